"""Change the selection, from the form to the awards, each provider's outcome, the export and the statement."""

import csv
import io
import random
from fractions import Fraction
from unittest.mock import patch

import pytest
from django.db import transaction
from msgspec.structs import replace

from flexledger.trades.models import Award, Response
from flexledger.trades.operations import proposals
from tests.commands import run
from tests.console.test_home import words
from tests.console.test_roles import member
from tests.gateway import opportunity
from tests.trades.test_weeks import WEEK, enter, win

pytestmark = pytest.mark.once

MORNING, EVENING = "W1@08:00", "W1@16:00"
MISSED = "Accepted by hand, but not awarded"


def key(ref):
    return f"r{Response.objects.get(provider__ref=ref, state='submitted').id}"


def weekdays(*periods):
    return [{"days": "mon-fri", "periods": [{"start": a, "end": b, **sizes} for a, b, sizes in periods]}]


def close(gateway, traders, **changes):
    """North ranks at 10 + 20 and south at 15 + 20, so north alone wins."""
    trade, is_fixed = gateway.offer(opportunity(**changes)), changes.get("pricing") == "fixed"
    for api, price in zip(traders, ("10", "15"), strict=True):
        prices = {"availability_price": None, "utilisation_price": None} if is_fixed else {"availability_price": price}
        assert api.bid("T", api.unit, **prices).status_code == 200
    gateway.beat(trade.closes_at)
    return trade


def swap(gateway, trade):
    gateway.staff.do(trade, "change_selection", accept=[key("south")], reject=[key("north")], reason="Network works")


@pytest.mark.parametrize(
    ("pricing", "total"), [("pay-as-clear", "660.00"), ("pay-as-bid", "660.00"), ("fixed", "880.00")]
)
def test_a_response_accepted_by_hand_is_awarded_and_paid(gateway, traders, pricing, total):
    north, south = traders
    swap(gateway, trade := close(gateway, traders, pricing=pricing))
    gateway.staff.do(trade, "confirm")
    assert [api.get("opportunities/T/responses/main/")["state"] for api in traders] == ["lost", "won"]
    assert MISSED not in gateway.staff.read(trade) + words(gateway.staff)
    gateway.beat("2026-05-01 06:00")
    assert south.get("statements/2026-04/")["total"] == total  # 44 hours of 1 MW at its £15, or the fixed £20.
    assert north.get("awards/")["results"] == []


def test_a_response_accepted_by_hand_in_the_juc_is_awarded_and_paid(gateway, traders):
    north, south = win(gateway, traders[0]), traders[1]
    gateway.at("2026-04-08 09:00")
    north.ok("put", f"{WEEK}price/", {"utilisation_price": "160"})  # It wins the weekdays, and south the weekend.
    gateway.beat((trade := enter(gateway, south)).closes_at)
    monday = {"accept": [key("south")], "reject": [f"a{Award.objects.get().id}"], "periods": "W1@16:00 2026-04-13"}
    gateway.staff.do(trade, "change_selection", **monday, reason="Outage")
    gateway.staff.do(trade, "confirm")
    assert (north.get(WEEK)["juc_periods_won"], north.get(WEEK)["juc_periods_lost"]) == (4, 1)
    gateway.beat("2026-05-01 06:00")
    assert south.get("statements/2026-04/")["total"] == "12.00"  # Three days of two hours, 1 MW at £2.


def test_a_long_term_award_accepted_by_hand_in_the_juc_is_told_that_it_won(gateway, traders):
    north, south = win(gateway, traders[0]), traders[1]
    gateway.at("2026-04-08 09:00")
    gateway.beat((trade := enter(gateway, south)).closes_at)
    monday = {"accept": [f"a{Award.objects.get().id}"], "reject": [key("south")], "periods": "W1@16:00 2026-04-13"}
    gateway.staff.do(trade, "change_selection", **monday, reason="Outage")
    gateway.staff.do(trade, "confirm")
    assert (north.get(WEEK)["juc_periods_won"], len(south.get("awards/J-1/availability/")["results"])) == (1, 6)


@pytest.mark.parametrize("pricing", ["pay-as-clear", "pay-as-bid", "fixed"])
def test_for_any_selection_the_page_the_awards_the_outcomes_and_the_export_agree(gateway, traders, pricing):
    hours, targets = {MORNING: 22, EVENING: 44}, {MORNING: 500, EVENING: 900}
    sizes = [{"target_mw": str(kw / 1_000), "maximum_mw": "3"} for kw in targets.values()]
    windows = weekdays(("08:00", "09:00", sizes[0]), ("16:00", "18:00", sizes[1]))
    trade, (north, south) = gateway.offer(opportunity(pricing=pricing, windows=windows)), traders
    # By ref: the provider, unit, kW and availability price. Each asks £200/MWh.
    bids = {"a": (north, north.unit, 300, 4), "b": (south, south.unit, 500, 9)}
    bids |= {"c": (north, gateway.unit(north, "c"), 700, 13), "d": (south, gateway.unit(south, "d"), 200, 17)}
    for ref, (api, unit, kw, price) in bids.items():
        prices = {"availability_price": None, "utilisation_price": None} if pricing == "fixed" else {}
        assert api.bid("T", unit, ref, **{"capacity_kw": kw, "availability_price": price} | prices).status_code == 200
    gateway.beat(trade.closes_at)
    keys = {response.ref: f"r{response.id}" for response in Response.objects.all()}

    def play(draw):
        chosen = {period: {ref for ref in bids if draw.random() < 0.5} for period in hours}
        for period, refs in chosen.items():
            ticks = {"accept": [keys[ref] for ref in refs], "reject": [keys[ref] for ref in bids.keys() - refs]}
            gateway.staff.do(trade, "change_selection", **ticks, periods=period, reason="Drawn")
        gateway.staff.do(trade, "confirm")
        page, winners = gateway.staff.read(trade), set().union(*chosen.values())
        export = list(csv.DictReader(io.StringIO(run("export_results").lstrip("\ufeff"))))
        dearest, cost = max((bids[ref][3] for ref in winners), default=0), Fraction()
        assert Award.objects.count() == len(winners)
        for (ref, (api, unit, kw, asked)), row in zip(bids.items(), export, strict=True):
            won = [period for period in hours if ref in chosen[period]]
            paid = {"pay-as-clear": dearest, "pay-as-bid": asked, "fixed": 20}[pricing]
            outcome = api.get(f"opportunities/T/responses/{ref}/")
            assert (outcome["state"], outcome["accepted_kw"]) == ("won" if won else "lost", dict.fromkeys(won, str(kw)))
            assert sorted(p for each in outcome["lost"] for p in each["periods"]) == sorted(hours.keys() - won)
            assert f"Ltd: {ref} {'Accepted' if won else 'Not accepted'} " in page
            assert row["Trade Outcome"] == ["Rejected", "Partly accepted", "Accepted"][len(won)]
            assert row["Awarded Availability Price [£/MW/h]"] == (str(paid) if won else "")
            if won:
                assert api.get(f"awards/{outcome['award']}/")["dispatch_group"]["units"] == [unit]
                found = Award.objects.get(ref=outcome["award"]).windows.all()
                assert {(w.capacity_w, w.price_e4) for w in found} == {(kw * 1_000, paid * 10_000)}
                assert sum(w.end - w.start for w in found) == 60 * sum(map(hours.get, won))
                cost += Fraction(kw, 1_000) * sum(map(hours.get, won)) * (paid + (50 if pricing == "fixed" else 20))
        met = sum(hours[p] * min(targets[p], sum(bids[ref][2] for ref in chosen[p])) for p in hours)
        assert f"Target met {100 * met // sum(hours[p] * targets[p] for p in hours)}%" in page
        assert f"Expected cost £{float(cost):,.2f}" in page
        assert MISSED not in page

    for seed in range(5):
        with transaction.atomic():
            play(random.Random(f"{pricing} {seed}"))
            transaction.set_rollback(True)


def as_first_released():
    """Only a period whose reason is `accepted` counts as won, and nothing checks the proposal."""

    def outcome(entry, clearing):
        won, lost, prices = {}, {}, clearing.prices.get(entry.key)
        for period, code in clearing.reasons[entry.key].items():
            if code == "accepted":
                won[period] = clearing.accepted_w[period][entry.key]
            else:
                lost.setdefault(code, []).append(period)
        paid = {name: getattr(prices, name, None) for name in ("availability_price_e4", "utilisation_price_e4")}
        return replace(entry, accepted_w=won, lost=lost, **paid)

    return patch.multiple(proposals, _with_outcome=outcome, missed_in=lambda *_: [], create=True)


def test_staff_are_shown_a_confirmed_trade_that_missed_an_award_until_they_resolve_it(gateway, traders):
    trade, market = close(gateway, traders), member("Market")
    with as_first_released():
        swap(gateway, trade)
        gateway.staff.do(trade, "confirm")
    assert not Award.objects.exists()
    assert "T South Ltd: main" in words(market).partition(MISSED)[2]
    page = market.read(trade)
    assert "South Ltd: main Yes W1@16:00 1000 15 200" in page
    assert "load it as an award in a book" in page
    assert "Target met Overstated" in page
    assert MISSED not in words(control := member("Control")) + control.read(trade)
    market.do(trade, "resolve", reason="Agreed by letter")
    assert MISSED not in words(market)
    assert "Resolved: Agreed by letter" in market.read(trade)
    assert "missed-awards" in market.refused(trade, "resolve", reason="Again")


@pytest.mark.parametrize("rejected", [[], ["north"]], ids=["beyond-the-target", "in-place-of-another"])
def test_a_winner_that_missed_only_some_periods_is_shown_too(gateway, traders, rejected):
    windows = weekdays(
        ("08:00", "09:00", {"target_mw": "1", "maximum_mw": "2"}), ("16:00", "18:00", {"target_mw": "2"})
    )
    trade = close(gateway, traders, windows=windows)
    with as_first_released():
        ticks = {"accept": [key("south")], "reject": list(map(key, rejected))}
        gateway.staff.do(trade, "change_selection", **ticks, periods=MORNING, reason="More")
        gateway.staff.do(trade, "confirm")
    assert MISSED in words(gateway.staff)
    assert f"South Ltd: main Perhaps: it won other periods {MORNING}" in gateway.staff.read(trade)


def test_a_stored_proposal_that_would_miss_an_award_cannot_be_confirmed(gateway, traders):
    trade = close(gateway, traders)
    with as_first_released():
        swap(gateway, trade)
    assert "proposal-incomplete" in gateway.staff.refused(trade, "confirm")
    assert "This proposal cannot be confirmed" in gateway.staff.read(trade)
    gateway.staff.do(trade, "clear_again", reason="As advised")
    swap(gateway, trade)
    gateway.staff.do(trade, "confirm")
    assert Award.objects.get().provider.ref == "south"
