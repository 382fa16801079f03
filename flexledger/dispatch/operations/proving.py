"""Arranging a proving test. Judging one needs a baseline, so `settlement` does that."""

from dataclasses import replace
from datetime import datetime, timedelta
from itertools import takewhile

from django.db.models import Max

from flexledger.core.calendar import MINUTES_PER_DAY, from_minute, london_text, next_minute
from flexledger.core.confirmation import UNCONFIRMED, Confirmed
from flexledger.core.errors import Problem, broken, refuse_if_any
from flexledger.core.inputs import checked
from flexledger.core.text import count
from flexledger.core.values import Reason, Remark
from flexledger.dispatch.events.availability import ProvingTestCancelled
from flexledger.dispatch.models import Instruction, ProvingTest
from flexledger.dispatch.operations.instructions import for_award, issue
from flexledger.dispatch.queries import groups, outages
from flexledger.dispatch.values import StartAndEnd
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry import queries as registry
from flexledger.registry.queries.qualification import while_barred
from flexledger.rules import schemes
from flexledger.rules.dispatch import limits
from flexledger.rules.dispatch.outages import UNPROVEN
from flexledger.rules.payments.case import Window
from flexledger.rules.payments.reductions import Level
from flexledger.rules.payments.scope import Stretch
from flexledger.rules.products import PRODUCTS, SHORTEST_RUN_MINUTES
from flexledger.trades.models import Award

Outcome = ProvingTest.Outcome

FAR_AHEAD = timedelta(days=90)
"""No other test can be arranged for the award while one waits."""


def _refuse_unless_due(award: Award, *, at_discretion: bool) -> None:
    tests = outages.tests_by_group([award.dispatch_group.id])[award.dispatch_group.id]
    if waiting := next((test for test in tests if test.outcome == Outcome.WAITING), None):
        raise broken("proving-test-waiting", f"the test {waiting} has yet to be decided")
    failures = len(list(takewhile(lambda test: test.outcome == Outcome.FAILED, reversed(tests))))
    if failures >= registry.parameters().proving_attempts and not at_discretion:
        cause = f"it has failed {count(failures, 'attempt')}, so another is at the operator's discretion"
        raise broken("proving-attempts", cause, "at_discretion")


@checked
def arrange_test(
    *,
    award: Award,
    period: StartAndEnd,
    at_discretion: bool = False,
    reason: Remark = "",
    confirmed: Confirmed = UNCONFIRMED,
    by: Actor,
    now: datetime,
) -> ProvingTest:
    """An unpaid instruction for the award's whole capacity, with its usual notice, in or out of its windows."""
    with log.locked(log.MARKET):
        award = groups.awards().get(id=award.id)
        watts = award.windows.aggregate(most=Max("capacity_w"))["most"]
        if not award.product or not watts:
            raise broken("no-product", "an award with no product or no capacity cannot be tested")
        if award.ends_at and from_minute(period.end) > award.ends_at:
            raise broken(
                "outside-award", f"must be within the award, which ends at {london_text(award.ends_at)}", "end"
            )
        refuse_if_any(while_barred(award.provider))
        _refuse_unless_due(award, at_discretion=at_discretion)
        if not SHORTEST_RUN_MINUTES <= period.end - period.start <= MINUTES_PER_DAY:
            raise broken("dispatch-period", "must be from 30 minutes to 24 hours after the start", "end")
        if (period.start % (step := schemes.named(award.scheme).step_minutes)) or period.end % step:
            raise broken("dispatch-period", f"must start and end on a multiple of {step} minutes", "start")
        out = outages.outages_by_group([award], Stretch(*period))[award.dispatch_group.id]
        group = replace(
            groups.groups_for([award], period)[award.id],
            windows=[Window(*period, watts, 0)],
            notice_minutes=PRODUCTS[award.product].notice_minutes or 0,
            unavailable=groups.blocking(award, [outage for outage in out if outage.cause != UNPROVEN]),
            barred=None,
        )
        found = limits.objections(group, period, watts, earliest=next_minute(now) + group.notice_minutes)
        refuse_if_any(Problem("", each.text, each.code) for each in found)
        if (starts_at := from_minute(period.start)) > now + FAR_AHEAD:
            cause = f"{london_text(starts_at)} is more than {FAR_AHEAD.days} days away"
            confirmed.require([Problem("start", cause, "dispatch-period")])
        draft = for_award(award, Instruction.Kind.PROVING, Level(*period, watts), price_e4=0, reason=reason)
        return ProvingTest.objects.get(id=issue([draft], by=by, now=now)[0].id)


@checked
def cancel_test(*, test: ProvingTest, reason: Reason, by: Actor, now: datetime) -> None:
    """For one that has ended but cannot fairly be judged. Standing down its instruction cancels any other."""
    with log.locked(log.MARKET):
        if not ProvingTest.objects.filter(id=test.id, outcome=Outcome.WAITING, instruction__ends_at__lte=now).exists():
            raise broken("proving-test-decided", "only a test that has ended, and is not yet judged, can be cancelled")
        event = ProvingTestCancelled(provider_id=test.provider_id, instruction_id=test.id, reason=reason)
        log.append([event], by=by, at=now)
