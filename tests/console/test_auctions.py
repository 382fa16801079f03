"""Auctions as a market officer runs them. It is noon on Sunday 1 March 2026, and the next gate is for Tuesday."""

import csv
import io
import re
from dataclasses import replace
from datetime import date

import pytest
from django.contrib.auth.models import Group, User

from flexledger.auctions.models import Auction, Bid, Market, ZoneNeed
from flexledger.auctions.queries.zones import write_zones, zones_named
from flexledger.background import kinds
from flexledger.console.auctions import day_page
from flexledger.core.errors import InvalidInput
from flexledger.registry.models import Zone
from flexledger.trades.models import Award
from tests import auctioning
from tests.auctioning import DAY, minute
from tests.console.form_pages import Page
from tests.gateway import Staff, upload

pytestmark = pytest.mark.once

TUESDAY = "/admin/auctions/auction/day/?market=DA&day=2026-03-03"
EVENING = {"start": "16:00", "end": "19:00", "power_w": "500"}


def member(role):
    User.objects.create_user(role, is_staff=True).groups.add(Group.objects.get(name=role))
    return Staff(role)


def words(staff, url):
    answer = staff.get(url)
    assert answer.status_code == 200
    return Page(staff, answer).words


def needs():
    rows = ZoneNeed.in_force().select_related("zone")
    return {(row.zone.ref, start): need.power_w for row in rows for start, need in row.half_hours.items()}


def downloaded(staff):
    answer = staff.get(staff.url(auctioning.auction(), "export"))
    return list(csv.reader(io.StringIO(answer.getvalue().decode("utf-8-sig"))))


@pytest.fixture
def market(traders):
    return auctioning.market(zones=["DYN", "SEC"])


@pytest.fixture
def bidding(gateway, market):
    """From 17:00 to 18:00, DYN needs 1,000 kW and SEC 250. North will win 600 kW at £100 and South 400 at £200."""
    auctioning.need(1_000)
    auctioning.need(250, zone="SEC")
    gateway.at("2026-03-02 10:30")

    def bid():
        auctioning.bid(gateway.north, {"17:00-18:00": [(600, 100)]}, ref="northern")
        auctioning.standing_bid(gateway.south, {"17:00-18:00": [(700, 200), (100, 600)]}, ref="southern")

    return bid


ZONES = [
    Zone(ref="ESA-1", name="Abbey, north", type="lv"),
    Zone(ref="ESA-2", name="Mill", type="lv"),
    Zone(ref="H,1", name="Mill", type="secure"),
    Zone(ref="H2", name="Harbour", type="secure"),
]


@pytest.mark.parametrize(
    ("typed", "refs"),
    [
        ("All", ["ESA-1", "ESA-2", "H,1", "H2"]),
        ("all lv; harbour", ["ESA-1", "ESA-2", "H2"]),
        ("esa-*", ["ESA-1", "ESA-2"]),
        ("Abbey, north\r\nH2\tHarbour\r\n\r\n", ["ESA-1", "H2"]),
        (write_zones(["H,1", "H2"]), ["H,1", "H2"]),
    ],
)
def test_zones_are_named_as_people_type_or_paste_them(typed, refs):
    assert zones_named(typed, ZONES, what="these") == refs


@pytest.mark.parametrize(
    ("typed", "cause"),
    [("H2, X*", "matches none of these"), ("mill", "could be ESA-2 or H,1"), (" , ", "at least one")],
)
def test_a_zone_that_is_unknown_or_in_doubt_is_refused(typed, cause):
    with pytest.raises(InvalidInput, match=cause):
        zones_named(typed, ZONES, what="these")


def test_two_forms_run_a_week_of_auctions_through_to_the_awards(gateway, traders):
    staff = member("Market")
    assert "no standing market yet" in words(staff, "/admin/auctions/auction/day/")
    staff.do(Market, "define", ref="DA", name="Evenings", zones="DYN, secure zone", days="weekdays", ceiling_e4="£300")
    market = Market.objects.get()
    assert (market.terms.zones, market.terms.publish_time, market.terms.gate_time) == (["DYN", "SEC"], 600, 720)
    page = Page(staff, staff.get(staff.url(market, "set_needs"))).send(zones="all", last_date="9/3/2026", **EVENING)
    assert "in 2 zones on 5 days from Tue 3 Mar 2026 to Mon 9 Mar 2026. 60 half hours changed" in page.words
    assert set(needs().values()) == {500_000}
    auctioning.standing_bid(gateway.north, {"16:00-19:00": [(400, 100)]})
    gateway.beat("2026-03-02 12:00")
    # 400 kW for 3 hours at £100 a MWh.
    assert "Tue 3 Mar 2026 Awarded 2 Mar 2026 10:00 GMT 2 Mar 2026 12:00 GMT 2 £120.00" in staff.read(market)
    for narrowed in (f"market__id__exact={market.id}", "market_ref=evenings"):
        assert staff.get(f"/admin/auctions/auction/?{narrowed}").context["cl"].result_count == 5
    friday = staff.get(TUESDAY.replace("03-03", "03-06")).context
    assert (friday["earlier"]["text"], friday["later"]["text"]) == ("Thu 5 Mar 2026", "Mon 9 Mar 2026")
    assert "does not run on a Saturday" in words(staff, TUESDAY.replace("03-03", "03-07"))
    assert "is not a date" in words(staff, TUESDAY.replace("03-03", "13-07"))


def test_the_form_that_changes_terms_keeps_all_that_was_not_touched(gateway, traders):
    changes = {"days": ["tue", "sat"], "least_bid_w": 10_500, "spend_limit_pence": 0, "gate_days_before": 0}
    market = auctioning.market(direction="demand-up", pricing="pay-as-clear", **changes)
    gateway.staff.do(market, "change_terms")
    assert Market.objects.get().terms == market.terms
    gateway.staff.do(market, "change_terms", zones="DYN, SEC", spend_limit="£1,500", direction="demand-down")
    terms = Market.objects.get().terms
    assert (terms.zones, terms.spend_limit_pence, terms.direction) == (["DYN", "SEC"], 150_000, "demand-up")
    assert "after the needs are published" in gateway.staff.refused(market, "change_terms", gate_days_before=2)
    assert "already a market" in gateway.staff.refused(Market, "define", ref="DA", name="X", zones="SEC", ceiling_e4=1)


def test_needs_are_changed_replaced_and_withdrawn(gateway, market):
    staff = gateway.staff
    staff.do(market, "set_needs", start="16:00", end="17:00", power_w="500")
    staff.do(market, "set_needs", zones="DYN", start="16:30", end="17:30", power_w="0.7 MW")
    staff.do(market, "set_needs", zones="SEC", start="23:30", end="00:00", power_w="100", replaces="on")
    staff.do(market, "withdraw_needs", zones="DYN", start="17:00")
    assert needs() == {
        ("DYN", minute("16:00")): 500_000,
        ("DYN", minute("16:30")): 700_000,
        ("SEC", minute("23:30")): 100_000,
    }
    staff.do(market, "withdraw_needs")
    assert needs() == {}


def test_needs_for_very_many_zones_and_days_are_left_to_a_worker(gateway, market, monkeypatch):
    monkeypatch.setattr(kinds, "SHEET", replace(kinds.SHEET, most=3))
    status = gateway.staff.do(market, "set_needs", last_date="4/3/2026", **EVENING)["Location"]
    gateway.beat()
    assert status.startswith("/admin/background/")
    assert "24 half hours changed" in words(gateway.staff, status)
    assert len(needs()) == 24


def test_a_refused_day_is_named_once_and_no_other_day_is_set(gateway, market):
    said = gateway.staff.refused(market, "set_needs", first_date="2/3/2026", last_date="4/3/2026", **EVENING)
    assert (said.count("the gate for 2 Mar 2026 closed"), needs()) == (1, {})
    assert "before the first day" in gateway.staff.refused(market, "set_needs", last_date="1/3/2026", **EVENING)
    assert "after the start" in gateway.staff.refused(market, "set_needs", **EVENING | {"end": "15:00"})


def test_needs_keep_to_the_london_clock_and_to_a_gate_on_the_day(gateway, traders):
    market = auctioning.market(gate_days_before=0, gate_time=11 * 60 + 45)
    days = {"first_date": "28/3/2026", "last_date": "29/3/2026"}
    gateway.staff.do(market, "set_needs", **days, start="16:00", end="16:30", power_w="500", replaces="on")
    assert set(needs()) == {("DYN", minute("16:00", date(2026, 3, day))) for day in (28, 29)}
    assert "16:00 BST–16:30 BST 500" in words(gateway.staff, TUESDAY.replace("03-03", "03-29&zone=DYN"))
    assert "after the gate" in gateway.staff.refused(market, "set_needs", **days, **EVENING | {"start": "12:00"})
    gateway.staff.do(market, "withdraw_needs", **days)
    assert needs() == {}


def test_a_sheet_is_checked_and_then_stored_and_a_days_download_loads_again(gateway, market):
    staff = gateway.staff
    auctioning.need(9, "08:00", "08:30")
    sheet = upload("Zone,From,To,kW\nDYN,17:00,18:00,250\n")
    checked = Page(staff, staff.get(staff.url(market, "load"))).check(file=sheet, day="3/3/2026", replaces="on")
    assert "3 half hours would change" in checked.words
    assert needs() == {("DYN", minute("08:00")): 9_000}
    assert "3 half hours changed" in checked.send().words
    assert needs() == (loaded := {("DYN", minute(clock)): 250_000 for clock in ("17:00", "17:30")})
    text = "\n".join(map(",".join, downloaded(staff)))
    staff.do(market, "withdraw_needs")
    assert "Give the day" in staff.refused(market, "load", file=upload(text), replaces="on")
    staff.do(market, "load", file=upload(text))
    assert needs() == loaded


def test_no_page_changes_when_bids_arrive_before_the_gate(gateway, market, bidding):
    staff = gateway.staff
    urls = [TUESDAY, f"{TUESDAY}&zone=DYN", TUESDAY.replace("03-03", "03-04"), staff.url(market, "change"), "/admin/"]
    urls += ["/admin/auctions/auction/", "/admin/auctions/bid/", "/admin/auctions/market/"]

    def seen():
        return [*(words(staff, url) for url in urls), downloaded(staff)]

    before = seen()
    bidding()
    assert seen() == before
    assert "Bids Sealed" in before[0]
    assert staff.get(staff.url(Bid.objects.get(), "change"), follow=True).request["PATH_INFO"] == "/admin/"


def test_the_day_leads_to_half_hours_bids_with_their_reasons_and_awards(gateway, bidding, monkeypatch):
    staff = gateway.staff
    bidding()
    auctioning.gate(gateway)
    day = words(staff, TUESDAY)
    # 0.6 MWh at £100 and 0.4 at £200 cost £140.
    assert (
        "SEC Secure zone 0.250 0 0.000 0.000 0.250 – £0.00 DYN Dynamic zone 1.000 2 1.400 1.000 – 140.00 £140.00" in day
    )
    assert "Shortfall, MWh 0.250 In 1 zone Cost £140.00" in day
    assert "Secure zone" not in words(staff, f"{TUESDAY}&q=dynamic")
    zone = words(staff, f"{TUESDAY}&zone=DYN")
    assert "17:30–18:00 1,000 500.00 1,400 1,000 – 140.00 200.00" in zone
    assert "above this half hour's ceiling" in zone
    bid = auctioning.bid_of(gateway.south, "southern")
    assert bid.award.ref in zone
    assert re.search("700 kW at £200.00/MWh 100 kW at £600.00/MWh 300 kW not taken. .* 400 200.00", staff.read(bid))
    award = staff.read(bid.award)
    assert "Day ahead, 3 Mar 2026" in award
    assert "3 Mar 2026 17:00 GMT 3 Mar 2026 18:00 GMT 400 200.00 £80.00" in award
    assert downloaded(staff)[1] == ["DYN", "2026-03-03T17:00:00Z", "1000", "500", "1400", "1000", "0", "140", "200"]
    for address in set(re.findall(r'href="(/admin/\w+/\w+/\?[^"]+)"', staff.get(TUESDAY).text)):
        assert staff.get(address.replace("&amp;", "&")).context["cl"].result_count == 2
    monkeypatch.setattr(day_page, "ZONES_ON_A_PAGE", 1)
    second = words(staff, staff.get(f"{TUESDAY}&order=cost").context["next_page"])
    assert ("Secure zone" in second, "Dynamic zone" in second, "Cost £140.00" in second) == (True, False, True)


@pytest.fixture
def held(gateway, market, bidding):
    gateway.staff.do(market, "change_terms", spend_limit="100")
    bidding()
    return auctioning.gate(gateway)


def test_a_result_that_waits_is_a_task_until_it_is_approved(gateway, held):
    staff = member("Market")
    # The signal for 17:00 needs 15 minutes, and the scheduler half a minute.
    assert re.search("Auction results to approve or reject In 28 hours 3 Mar 2026 16:44 GMT", words(staff, "/admin/"))
    assert "Approve it by 3 Mar 2026 16:44 GMT to buy all of it. It lapses at 3 Mar 2026 17:14" in staff.read(held)
    gateway.at("2026-03-03 16:50")
    assert "less will be bought than is shown" in words(staff, "/admin/auctions/auction/day/")
    staff.do(held, "approve")
    gateway.beat()
    assert "Cost £70.00" in staff.read(held)
    assert Award.objects.filter(auction_id=held.id).count() == 2
    assert "Auction results" not in words(staff, "/admin/")
    assert "not waiting for staff" in staff.refused(held, "reject", reason="Too late")


def test_a_rejected_result_is_never_shown_as_bought(gateway, held):
    gateway.staff.do(held, "reject", reason="Too dear")
    for _ in ("before the worker", "after it"):
        page = words(gateway.staff, TUESDAY)
        assert "nothing was bought. The reason: Too dear" in page
        assert not re.search("Bought|To buy", page)
        gateway.beat()
    assert not Award.objects.exists()


def test_the_control_room_sees_needs_and_awards_but_nothing_of_bids(gateway, held):
    control = member("Control")

    def seen():
        pages = [TUESDAY, f"{TUESDAY}&zone=DYN", *(control.url(award, "change") for award in Award.objects.all())]
        return " ".join([*(words(control, url) for url in pages), str(downloaded(control))])

    assert not re.search("northern|southern|ffered|1.400|To buy|accepted_kw|140", seen())
    gateway.staff.do(held, "approve")
    gateway.beat()
    assert not re.search("northern|southern|ffered|1.400", seen())
    assert "Bought, MWh 1.000" in seen()
    assert control.get("/admin/auctions/bid/").status_code == 403


def test_a_paused_market_is_a_task_and_its_gate_buys_nothing(gateway, market, bidding):
    staff = gateway.staff
    bidding()
    staff.do(market, "pause", reason="A fault in the forecast")
    assert "Paused auction markets" in words(staff, "/admin/")
    assert "Unless it is resumed by 2 Mar 2026 12:00 GMT" in words(staff, TUESDAY)
    auctioning.gate(gateway)
    staff.do(market, "resume")
    assert "cancelled and nothing was bought" in staff.read(Auction.objects.get(day=DAY))
    assert re.search("Resumed .* Paused .* A fault in the forecast", staff.read(market))
    assert not Award.objects.exists()
