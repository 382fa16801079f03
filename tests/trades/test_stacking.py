"""Each kW is paid once."""

import pytest
from django.utils import timezone

from flexledger.dispatch.models import Instruction
from flexledger.eventlog import log
from flexledger.eventlog.models import Record
from flexledger.eventlog.operations import rebuild
from flexledger.registry.models import Unit, UnitChange
from flexledger.rules import schemes
from flexledger.trades.events import AcceptedWindow, AwardMade
from flexledger.trades.models import Award, AwardWeek, DispatchGroup
from flexledger.trades.operations.awards import cut_short
from tests import live, market
from tests.console.test_home import words
from tests.console.test_roles import member
from tests.gateway import asset, london, opportunity, rules
from tests.market import award, book, unit
from tests.portal.test_book import problems
from tests.rules.documents import event, window
from tests.trades.test_weeks import win

pytestmark = pytest.mark.django_db

OVERLAPS = "Awards that overlap on a unit"


def at(clock):
    return f"2023-07-03T{clock}:00Z"


def idle(ref, *units, **changes):
    return award(ref, *(units or ["north-1"]), **{"events": []} | changes)


def tranche(ref, *events, **changes):
    return idle(ref, stacked=True, events=list(events), **changes)


@pytest.mark.parametrize(("first", "second"), [(False, False), (True, False), (False, True)])
def test_a_book_cannot_sell_one_window_twice_unless_both_awards_are_stacked(first, second):
    marked = [{"stacked": True} if flag else {} for flag in (first, second)]
    [problem] = problems(book(awards=[idle("a", **marked[0]), idle("b", **marked[1])]))
    assert problem.startswith(
        f"awards[1] (award 'b'): unit 'north-1' is also in award 'a' for {at('16:00')} to {at('18:00')}"
    )


def test_a_later_book_cannot_sell_a_stored_window_again_even_in_a_larger_group():
    market.load(book(units=[unit("north-1", "north"), unit("north-2", "north")], awards=[idle("a")]))
    last_minute = [window(start=at("17:59"), end=at("19:00"))]
    assert "sold-twice" in problems({"awards": [idle("b", "north-2", "north-1", availability=last_minute)]})[0]
    market.load(
        {"awards": [idle("b", "north-2", "north-1", availability=[window(start=at("18:00"), end=at("19:00"))])]}
    )
    assert market.close()["north"]["total"] == "30.00"  # Two hours and then one, of 1 MW at £10.


def test_an_event_cannot_fall_in_another_awards_window_whichever_is_stored_first():
    called = award("called", "north-1", availability=[])
    assert "has an event of award 'called' in a window of award 'a'" in problems(book(awards=[idle("a"), called]))[0]
    market.load(book(awards=[called, idle("b", "south-1")]))
    assert "sold-twice" in problems({"awards": [idle("a")]})[0]
    assert "sold-twice" in problems({"awards": [award("late", "south-1", availability=[])]})[0]


def test_restore_may_overlap_another_award_but_not_restore():
    restore = {"scheme": "flexible-power-restore"}
    market.load(book(awards=[idle("a"), idle("r", **restore)]))
    assert "is also in award 'r'" in problems({"awards": [idle("s", **restore)]})[0]


def test_stacked_tranches_are_each_paid_and_their_overlapping_events_are_paid_as_one():
    a = tranche("a", event(dispatched_mw="0.6", price="100"), availability=[window(capacity_mw="0.6")])
    b = tranche("b", event(dispatched_mw="0.4", price="200"), availability=[window(capacity_mw="0.4")])
    [caution] = market.load(book(awards=[a, b])).cautions
    assert str(caution).startswith(f"awards[1].events[0] (award 'b', from {at('16:00')}): for")
    row = Instruction.objects.get()
    assert (row.award.ref, row.dispatched_w, row.price_e4) == ("a", 1_000_000, 1_400_000)
    market.send(market.half_hours("north-1"))
    # An hour of 0.6 MW and of 0.4 MW at £10, and 0.6 MWh at £100 with 0.4 MWh at £200.
    assert market.close()["north"] == {"availability": "10.00", "utilisation": "140.00", "total": "150.00"}
    events = Record.objects.count()
    for again in ([a, b], [b, a]):
        assert not any(market.load(book(awards=again)).new.values())
    assert Record.objects.count() == events


def test_stacked_events_that_partly_overlap_are_cut_at_their_edges():
    later = event(start=at("16:30"), end=at("17:30"), dispatched_mw="2", price="50")
    market.load(book(awards=[tranche("a", event()), tranche("b", later)]))
    found = [(i.award.ref, f"{i.starts_at:%H:%M}", i.dispatched_w, i.price_e4) for i in Instruction.objects.all()]
    assert sorted(found) == [
        ("a", "16:00", 1_000_000, 1_000_000),
        ("a", "16:30", 3_000_000, 666_667),  # (£100 + 2 × £50) ÷ 3
        ("b", "17:00", 2_000_000, 500_000),
    ]


def test_stacked_events_that_cannot_become_one_are_refused():
    one_at_a_time = "can follow only one instruction at a time"
    opposed = [tranche("a", event()), tranche("b", event(dispatched_mw="-1"))]
    assert one_at_a_time in problems(book(awards=opposed))[0]
    market.load(book(awards=[tranche("a", event())]))
    assert one_at_a_time in problems({"awards": [tranche("b", event())]})[0]


def test_a_later_book_may_mark_a_stored_award_as_stacked_and_the_first_book_still_changes_nothing():
    market.load(first := book(awards=[idle("a")]))
    assert "sold-twice" in problems({"awards": [tranche("b")]})[0]
    market.load({"awards": [tranche("a"), tranche("b")]})
    before = Record.objects.count(), market.read_model_rows()
    market.load(first)
    rebuild()
    assert (Record.objects.count(), market.read_model_rows()) == before


def april(ref, units, mw, **changes):
    return live.award(ref, units=units, windows=[live.window(mw=mw)], **{"stacked": True} | changes)


def load(*awards):
    return market.load({"awards": list(awards)}, now=timezone.now())


def test_tranches_may_not_together_pass_the_capacity_of_their_units_assets(gateway, traders):
    north = traders[0]
    one, two = [north.unit], [north.unit, gateway.unit(north, "second")]
    load(april("a", one, "0.6"))
    assert "add up to 1001 kW, and their units have 1000 kW" in problems({"awards": [april("b", one, "0.401")]})[0]
    assert "2001 kW" in problems({"awards": [april("b", one, "0.4"), april("c", two, "1.001")]})[0]
    load(april("b", one, "0.4"), april("c", two, "1"))
    gateway.beat("2026-05-01 06:00")
    assert north.get("statements/2026-04/")["total"] == "80.00"  # Four hours of 2 MW at £10.


def test_an_asset_cannot_leave_tranches_with_less_than_they_sold(gateway, traders):
    north = traders[0]
    north.ok("post", "assets/", asset("more", 7))
    north.ok("post", f"units/{north.unit}/change/", {"add": ["more"]})
    gateway.approve_change(north.unit)
    load(april("a", [north.unit], "1"), april("b", [north.unit], "1"))
    assert rules(north.call("delete", "assets/more/")) == ["installed-capacity"]
    north.ok("post", f"units/{north.unit}/change/", {"remove": ["more"]})
    assert "add up to 2000 kW" in gateway.staff.refused(UnitChange.objects.get(state="waiting"), "approve")


def test_two_scheduled_awards_cannot_be_stacked_in_time_to_come(gateway, traders):
    both = [april(ref, [traders[0].unit], "0.5", product="sustain") for ref in "ab"]
    assert "both are scheduled" in problems({"awards": both})[0]


def test_a_book_cannot_sell_what_a_weekly_award_may_yet_declare(gateway, traders):
    north = win(gateway, traders[0], weekly=True)
    assert "is also in award 'T-1'" in problems({"awards": [live.award("b", units=[north.unit])]})[0]


def test_a_response_loses_its_place_to_a_book_that_is_loaded_before_it_is_confirmed(gateway, traders):
    north, trade = traders[0], gateway.offer(opportunity())
    north.bid("T", north.unit)
    gateway.beat(trade.closes_at)
    load(april("b", [north.unit], "0.1"))
    assert "proposal-outdated" in gateway.staff.refused(trade, "confirm")


def store_unchecked(ref, unit_ref, start, end, watts=1_000_000):
    """As the first release stored an award from a book."""
    held, times = Unit.objects.get(ref=unit_ref), {"starts_at": london(start), "ends_at": london(end)}
    made = AwardMade(
        provider_id=held.provider_id,
        award_id=Award.objects.next_id(),
        ref=ref,
        zone_id=held.zone_id,
        scheme="ena-2024",
        parameters=schemes.named("ena-2024").defaults(),
        dispatch_group_id=DispatchGroup.objects.next_id(),
        unit_ids=[held.id],
        windows=[AcceptedWindow(**times, capacity_w=watts, price_e4=100_000)],
        **times,
    )
    with log.locked(log.MARKET):
        log.append([made], by=market.BY, at=timezone.now())
    return Award.objects.get(ref=ref)


def pair(api, watts=1_000_000):
    return [store_unchecked(ref, api.unit, "2026-04-07 16:00", "2026-04-07 20:00", watts) for ref in ("one", "two")]


def test_staff_are_shown_a_stored_overlap_until_it_has_passed_and_they_resolve_it(gateway, traders):
    (one, two), staff = pair(traders[0]), member("Market")
    store_unchecked("after", traders[0].unit, "2026-04-07 20:00", "2026-04-07 21:00")
    shown = f"one two {traders[0].unit} 7 Apr 2026 16:00 BST 7 Apr 2026 20:00 BST 4"
    assert shown in words(staff)
    assert "after" not in words(staff).partition(OVERLAPS)[2]
    assert f"two one {traders[0].unit}" in staff.read(two)
    events = Record.objects.count()
    load(
        *(
            {"ref": r, "units": [traders[0].unit], "scheme": "ena-2024", "availability": [live.window()]}
            for r in ("one", "two")
        )
    )
    assert Record.objects.count() == events
    assert "end one of them" in staff.refused(one, "resolve", other_id=two.id, reason="Never mind")
    assert "2000 kW" in staff.refused(one, "resolve", other_id=two.id, are_stacked="on", reason="Tranches")
    gateway.at("2026-04-07 20:00")
    staff.do(two, "resolve", other_id=one.id, reason="Taken back in April")
    assert OVERLAPS not in words(staff) + staff.read(one)
    assert "Taken back in April" in staff.read(one)


def test_a_stored_overlap_goes_when_its_awards_are_marked_as_stacked_or_one_is_ended(gateway, traders):
    one, two = pair(traders[0], watts=500_000)
    gateway.staff.do(one, "resolve", other_id=two.id, are_stacked="on", reason="Tranches")
    assert "Stacked tranche Yes" in gateway.staff.read(two)
    assert OVERLAPS not in words(gateway.staff)
    third = store_unchecked("three", traders[0].unit, "2026-04-07 19:00", "2026-04-07 22:00")
    assert OVERLAPS in words(gateway.staff)
    cut_short(award=third, ends_at=third.starts_at, reason="A copy", by=market.BY, now=timezone.now())
    assert OVERLAPS not in words(gateway.staff)


def test_weekly_acceptance_does_not_pay_for_time_that_a_stored_award_already_has(gateway, traders):
    north = win(gateway, traders[0], weekly=True)
    store_unchecked("old", north.unit, "2026-04-13 17:00", "2026-04-13 18:00")
    gateway.beat("2026-04-09 09:00")
    week = AwardWeek.objects.get(monday="2026-04-13")
    assert "already sold in award old for 13 Apr 2026 17:00" in gateway.staff.refused(week, "accept")
    gateway.staff.do(week, "accept", days="mon", end="17:00")
    gateway.beat("2026-05-01 06:00")
    assert north.get("statements/2026-04/")["total"] == "20.00"  # An hour under each, of 1 MW at £10.


def test_a_bill_is_not_invoiced_while_two_of_its_awards_pay_for_the_same_time(gateway, traders):
    def blockers():
        return [each["rule"] for each in traders[0].get("bills/2026-04/")["blockers"]]

    one, two = pair(traders[0], watts=500_000)
    gateway.beat("2026-05-01 06:00")
    assert "awards-overlap" in blockers()
    gateway.staff.do(one, "resolve", other_id=two.id, are_stacked="on", reason="Tranches")
    assert "awards-overlap" not in blockers()
