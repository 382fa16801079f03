"""The simulation proves nothing unless a seed repeats itself and each check can fail."""

from unittest.mock import patch

import pytest
from django.db import transaction
from django.utils import timezone

from flexledger.auctions.operations import clearing as auction_clearing
from flexledger.curtailment.operations import charges
from flexledger.dispatch.delivery import faults
from flexledger.dispatch.models import Signal
from flexledger.dispatch.operations import instructions, requests
from flexledger.eventlog import log, readmodels, restores, triggers
from flexledger.eventlog.verification import LogDamaged
from flexledger.metering.operations.writing import Writer
from flexledger.rules import billing, clearing
from flexledger.rules.dispatch import outages
from flexledger.rules.schemes import curtailment
from flexledger.settlement import substitutes
from flexledger.settlement.events.billing import InvoiceIssued
from flexledger.settlement.models import Invoice
from flexledger.settlement.operations import awards, invoices, payments
from tests import tampering
from tests.simulation import checks
from tests.simulation.record import Violation
from tests.simulation.run import Run
from tests.simulation.seeds import named_seeds

pytestmark = pytest.mark.once

DAMAGE = [
    (checks.nothing_lost, "readings", "DELETE FROM metering_unitday"),
    (checks.nothing_twice, "instructions", "UPDATE dispatch_instruction SET dispatched_w = 2 * dispatched_w"),
    (
        checks.numbers_have_no_gaps,
        "series",
        "UPDATE settlement_invoice SET number = 'SB-000009' WHERE number = 'SB-000001'",
    ),
    (checks.money_adds_up, "VAT", "UPDATE settlement_invoice SET vat_pence = vat_pence + 1"),
    (checks.money_adds_up, "version", "UPDATE settlement_statement SET utilisation_pence = utilisation_pence + 1"),
    (checks.log_verifies, "hash", "UPDATE eventlog_event SET actor = 'someone' WHERE chain = 0 AND position = 9"),
    (checks.audit_agrees, "differences", "UPDATE eventlog_event SET actor = 'someone' WHERE position = 9"),
    (checks.rebuild_matches, "settlement_bill", "UPDATE settlement_bill SET is_deferred = NOT is_deferred"),
    (checks.the_chosen_bid_is_awarded, "awards", "UPDATE trades_award SET opportunity_id = NULL"),
    (checks.uncallable_time_is_unpaid, "called for", "UPDATE settlement_awardresult SET availability_pence = 100000"),
    (checks.unsent_signals_cost_nothing, "was due", "UPDATE settlement_awardresult SET availability_pence = 0"),
    (checks.silent_assets_cost_only_their_share, "found", "UPDATE settlement_awardresult SET utilisation_pence = 0"),
    (checks.silent_assets_cost_only_their_share, "wait", "UPDATE settlement_awardresult SET needs_review = FALSE"),
    (checks.nothing_lost_is_mistaken, "ids", "UPDATE dispatch_signal SET id = {lost} WHERE id = {last}"),
]


def test_a_seed_repeats_itself_and_each_check_notices_damage_to_what_it_left(clock):
    rare = {"trade", "choice by hand", "both providers", "fleet", "failure", "restore"}
    first, run = (Run(32, clock, features=rare).play() for _ in range(2))
    assert first.world.trace == run.world.trace
    ids = {"lost": max(run.record.lost_ids)[1], "last": Signal.objects.latest("id").id}
    for check, words, statement in DAMAGE:
        with transaction.atomic():
            tampering.lift_triggers()
            tampering.sql(statement.format(**ids))
            triggers.install()
            with pytest.raises(Violation, match=words):
                check(run.record)
            transaction.set_rollback(True)
    run.check()


def around(owner, name, bug):
    """The bug is given the real function first."""
    real = getattr(owner, name)
    return patch.object(owner, name, lambda *arguments, **options: bug(real, *arguments, **options))


def _twice(real, *arguments, **options):
    real(*arguments, **options)
    return real(*arguments, **options)


def _reads_the_clock(records):
    Invoice.objects.update(recorded_date=timezone.localdate())


BUGS = {
    "a selection made by hand is ignored": (
        checks.the_chosen_bid_is_awarded,
        patch.object(clearing, "assess", lambda trade, selection: clearing.clear(trade)),
    ),
    "a late gate awards time that has begun": (
        checks.the_auction_awards_what_the_rule_says,
        patch.object(auction_clearing, "first_signallable", lambda now: 0),
    ),
    "a restored unit is paid at once": (
        checks.uncallable_time_is_unpaid,
        around(outages, "of_stop", lambda real, *span, notice_minutes: real(*span, notice_minutes=0)),
    ),
    "a rejected notice costs nothing": (
        checks.uncallable_time_is_unpaid,
        around(
            outages, "of_rejected", lambda real, notice, **more: real(notice, **more | {"notice_minutes": -(10**6)})
        ),
    ),
    "every failed webhook is the provider's fault": (
        checks.unsent_signals_cost_nothing,
        patch.object(faults, "whose", lambda *_: faults.Fault.PROVIDERS),
    ),
    "a silent asset cancels its unit": (
        checks.silent_assets_cost_only_their_share,
        patch.object(substitutes, "find", lambda *_, **__: {}),
    ),
    "ids go on from the backup": (
        checks.nothing_lost_is_mistaken,
        patch.object(readmodels, "restored_at_position", lambda: 0),
    ),
    "invoicing does not wait after a restore": (
        checks.nothing_lost_is_mistaken,
        patch.object(restores, "unchecked", lambda check: []),
    ),
    "a retry undoes a correction": (
        checks.nothing_lost,
        around(
            Writer, "write_readings", lambda real, *given, **more: real(*given, **more | {"is_retry": lambda: False})
        ),
    ),
    "an idempotency key is ignored": (checks.nothing_twice, patch.object(requests, "once", lambda act, **_: act())),
    "an instruction is issued twice": (checks.nothing_twice, around(instructions, "issue", _twice)),
    "a repeated payment is recorded": (checks.nothing_twice, patch.object(payments, "_is_recorded", lambda *_: False)),
    "a number is skipped": (checks.numbers_have_no_gaps, around(invoices, "next_serial", lambda real, k: real(k) + 1)),
    "VAT is rounded down": (
        checks.money_adds_up,
        patch.object(billing, "vat_pence", lambda net, *, percent: net * percent // 100),
    ),
    "an adjustment is made twice": (checks.money_adds_up, around(awards, "make_adjustment", _twice)),
    "a charge is left off its invoice": (checks.money_adds_up, patch.dict(charges.KINDS, clear=True, fee="Fee")),
    "a hash leaves out its predecessor": (
        checks.log_verifies,
        around(log, "digest", lambda real, record, previous: real(record, b"")),
    ),
    "the close pays a penny too much": (
        checks.audit_agrees,
        around(curtailment, "round_half_away", lambda real, *ratio: real(*ratio) + 1),
    ),
    "a projection reads the clock": (
        checks.rebuild_matches,
        patch.dict(
            readmodels._projections, {InvoiceIssued: [*readmodels._projections[InvoiceIssued], _reads_the_clock]}
        ),
    ),
}


MARKETS = {
    "a selection made by hand is ignored": (0, "trade", "choice by hand"),
    "a late gate awards time that has begun": (2, "auction"),
    "a restored unit is paid at once": (5, "outage"),
    "a rejected notice costs nothing": (14, "outage"),
    "every failed webhook is the provider's fault": (3, "failure", "both providers"),
    "a silent asset cancels its unit": (2, "fleet"),
    "ids go on from the backup": (0, "restore", "April"),
    "invoicing does not wait after a restore": (9, "restore"),
    "a retry undoes a correction": (0, "correction", "both providers", "April"),
    "an idempotency key is ignored": (2, "query", "both providers", "April"),
    "an instruction is issued twice": (0,),
    "a repeated payment is recorded": (9,),
    "a number is skipped": (0,),
    "VAT is rounded down": (6,),
    "an adjustment is made twice": (1, "April", "correction"),
    "a charge is left off its invoice": (0, "constraint"),
    "a hash leaves out its predecessor": (0,),
    "the close pays a penny too much": (0, "constraint"),
    "a projection reads the clock": (4, "April"),
}
"""For each bug, a seed that is known to catch it, and the only features that its market needs."""


@pytest.mark.parametrize("name", BUGS)
def test_a_bug_that_is_planted_in_the_product_is_caught_by_its_own_check(clock, name):
    check, bug = BUGS[name]
    kind, (known_seed, *features) = checks.CHECKS[check], MARKETS[name]

    def is_caught(seed):
        run = Run(seed, clock, features=features, is_small=True)
        try:
            with bug:
                run.play()
            check(run.record)
        except Violation as violation:
            print(f"{name}, seed {seed}: {violation}"[:200])
            return violation.check == kind
        except LogDamaged:  # The market's own backup checks the log before the simulation does.
            return check is checks.log_verifies
        return False

    # A change to the product moves a seed's faults, so others are tried before the check is blamed.
    assert is_caught(known_seed) or any(map(is_caught, named_seeds() or range(200)))
