"""Judging a proving test, by NIE's event performance factor."""

from contextlib import suppress
from datetime import datetime
from fractions import Fraction

from flexledger.core.calendar import london_text
from flexledger.core.errors import Refusal, broken
from flexledger.core.inputs import checked
from flexledger.core.numbers import format_ratio
from flexledger.dispatch.events.availability import ProvingTestDecided
from flexledger.dispatch.models import ProvingTest
from flexledger.dispatch.queries.assessed import assessed_parts_of
from flexledger.dispatch.queries.doubts import is_in_doubt
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry import queries as registry
from flexledger.rules.payments.proving import measure
from flexledger.settlement import cases

WAITING = ProvingTest.Outcome.WAITING


def readings_due_at(test: ProvingTest) -> datetime:
    return registry.parameters().readings_due_at(test.instruction.ends_at, registry.bank_holidays())


def _judged(test: ProvingTest, now: datetime) -> ProvingTestDecided:
    instruction, award = test.instruction, test.group.award
    if now < instruction.ends_at:
        raise broken("proving-test-running", f"it does not end until {london_text(instruction.ends_at)}")
    parts = assessed_parts_of([instruction])[instruction.id]
    if not parts:
        raise broken("proving-test-unsent", "it was not sent in time to be assessed; cancel it, and arrange another")
    market_position, readings_position = log.heads(log.MARKET, test.provider_id)
    found = measure(parts, cases.units_during(award, parts), award.scheme, award.parameters)
    return ProvingTestDecided(
        provider_id=test.provider_id,
        instruction_id=test.id,
        has_passed=found.factor >= Fraction(registry.parameters().proving_pass_percent, 100),
        delivery=format_ratio(found.delivery.as_integer_ratio()),
        event_factor=format_ratio(found.factor.as_integer_ratio()),
        missing_minutes=found.missing_minutes,
        market_position=market_position,
        readings_position=readings_position,
    )


@checked
def decide_test(*, test: ProvingTest, with_gaps: bool = False, by: Actor, now: datetime) -> ProvingTest:
    """A gap counts as no delivery, but could hide worse, so only staff can judge a test that has one."""
    with log.snapshot():
        test = ProvingTest.objects.select_related("instruction", "group__award").get(id=test.id)
        decision = _judged(test, now)
    if decision.missing_minutes and not with_gaps:
        raise broken("proving-test-gaps", f"{decision.missing_minutes:,} of its minutes lack a reading", "with_gaps")
    if decision.missing_minutes and not decision.has_passed and now < (due_at := readings_due_at(test)):
        raise broken("proving-test-gaps", f"it would fail, but readings may still come until {london_text(due_at)}")
    if not decision.has_passed and is_in_doubt(test.instruction):
        cause = "it would fail, but its start signal may not have arrived; rule on that from its event's page"
        raise broken("signal-in-doubt", cause)
    with log.locked(log.MARKET):
        if not ProvingTest.objects.filter(id=test.id, outcome=WAITING).exists():
            raise broken("proving-test-decided", "it has already been decided or cancelled")
        log.append([decision], by=by, at=now)
    return ProvingTest.objects.get(id=test.id)


def decide_complete_tests(*, by: Actor, now: datetime) -> None:
    """Those that have their readings and a baseline. The rest wait on the admin's home page."""
    for test in ProvingTest.objects.filter(outcome=WAITING, instruction__ends_at__lte=now).order_by("id"):
        with suppress(Refusal):
            decide_test(test=test, by=by, now=now)
