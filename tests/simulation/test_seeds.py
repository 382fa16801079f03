import traceback
from collections import Counter

import pytest

from tests.simulation.run import Run
from tests.simulation.seeds import named_seeds

USUAL_SEEDS = [17, 30, 36]
"""Between them they have every scheme that is simulated, a trade, curtailment and both ways of invoicing."""

IN_THE_USUAL_SEEDS = {
    *(f"award under {each}" for each in ("ena-2024", "elexon-2026", "flexible-power", "nie-flex", "peak-reduction")),
    *("award won in a trade", "event dispatched", "period curtailed", "webhook received", "payment recorded"),
    *("assets fell silent", "webhook could not leave", "database restored", "signal polled"),
    *("award won in an auction", "held result: approve"),
    *("self-billing invoice", "provider-invoice invoice"),
    *("request delayed", "job run twice", "job taken up after its lease"),
}
"""Only what is planned from the outset or is common, since a change to the product moves the rest."""

IN_A_HUNDRED = {
    *IN_THE_USUAL_SEEDS,
    *(
        f"{what} {fault}"
        for what in ("request with a key", "request with no key", "staff action", "task", "job")
        for fault in ("killed at a query", "killed before a commit", "killed after a commit", "overtaken")
    ),
    *(f"{what} repeated" for what in ("request with a key", "request with no key", "staff action")),
    *(f"event changed by {how}" for how in ("stop", "extend", "stand-down")),
    *(f"revision for {cause}" for cause in ("correction", "late", "after-invoice")),
    *("jobs left waiting", "webhook failed", "notice given", "unit stopped", "readings corrected", "query raised"),
    *("revision approved", "revision rejected", "statement reissued", "bill deferred", "event voided"),
    *(f"operator's {failure} failed" for failure in ("resolver", "route", "firewall")),
    *("start signal held up", "signal ruled unsent", "NIE notice rejected", "loser accepted by hand"),
    *("restore lost signals", "restore lost invoices", "restore lost a gate"),
    *("gate kept", "gate missed", "gate too late for a half hour", "standing bid entered"),
    *("gate in a pause", "held result: reject"),
    *("adjustment made by hand", "adjustment after an invoice", "self-billing credit-note", "sales sales-invoice"),
}


def passes(run, seed, *, shows_steps):
    try:
        run.play().check()
    except Exception:
        print(*(run.world.trace if shows_steps else ()), traceback.format_exc(limit=-4), sep="\n")
        print(f"Replay it with: SIMULATION_SEEDS={seed} ./run test tests/simulation/test_seeds.py\n", flush=True)
        return False
    return True


def test_no_seed_loses_a_write_pays_twice_or_leaves_money_that_does_not_add_up(clock):
    seeds, tally, failed = named_seeds() or USUAL_SEEDS, Counter(), []
    for seed in seeds:
        run = Run(seed, clock)
        failed += [] if passes(run, seed, shows_steps=len(seeds) == 1) else [seed]
        tally += run.world.tally
    print(f"{len(seeds)} seeds", *(f"{times:9,} {what}" for what, times in sorted(tally.items())), sep="\n")
    assert failed == []
    if seeds is USUAL_SEEDS:
        assert IN_THE_USUAL_SEEDS - set(tally) == set()
        assert any("killed" in what for what in tally)
    elif len(seeds) >= 100:
        assert IN_A_HUNDRED - set(tally) == set()


@pytest.mark.parametrize(("act", "seen"), [("pause", "gate in a pause"), ("reject", "held result: reject")])
@pytest.mark.alike
def test_an_auction_that_staff_stop_awards_nothing(clock, act, seen):
    run = Run(1, clock, features=("auction", act), is_small=True)
    run.play().check()
    assert (run.world.tally[seen], run.record.wins) == (1, [])
