import re
from html import unescape

from flexledger.dispatch.queries.silence import silent_meters
from flexledger.registry.models import ParameterChange
from tests.console.test_roles import member
from tests.gateway import PQQ, london, opportunity


def words(staff, page="/admin/"):
    content = staff.get(page).text.partition('id="content"')[2]
    return unescape(" ".join(re.sub(r"<[^>]*>", " ", content).split()))


def test_an_empty_market_says_that_nothing_waits(admin_client):
    assert "Nothing needs you at the moment." in words(admin_client)


def test_each_role_is_shown_its_own_work_with_the_nearest_deadline_first(gateway, traders):
    trade = gateway.offer(opportunity())
    traders[0].bid("T", traders[0].unit)
    traders[1].ok("post", f"units/{traders[1].unit}/change/", {"remove": ["unit"]})
    gateway.beat(trade.closes_at)
    gateway.at("2026-03-09 14:00")
    market = words(member("Market"))
    # March's changes are decided by the end of its last Tuesday, the 31st.
    assert re.search(
        r"Trades to confirm In 3 hours 9 Mar 2026 17:00 GMT 6 days ago 1 "
        r"Changes to units In 22 days 1 Apr 2026 00:00 BST",
        market,
    )
    assert "1 deadline today" in market
    assert "Trades to confirm" not in words(member("Control"))
    gateway.at("2026-03-09 17:30")
    assert "Trades to confirm 30 minutes late" in words(member("Auditor"))


def test_a_terminated_providers_questionnaire_no_longer_waits_for_a_decision(gateway):
    north, staff = gateway.account("north"), gateway.staff
    north.ok("put", "qualification/pin/", {"name": "North Ltd"})
    north.ok("put", "qualification/pqq/", PQQ | {"discretionary_exclusion_applies": True})
    assert "Questionnaires to decide" in words(staff)
    staff.do(north.record, "terminate", reason="Excluded")
    assert "Questionnaires to decide" not in words(staff)
    assert "Decide the questionnaire" not in staff.read(north.record)


def test_a_meter_is_silent_once_it_is_needed_within_a_day_and_until_it_sends_again(gateway, traders):
    north, _ = traders
    gateway.offer(opportunity())
    north.bid("T", north.unit)
    gateway.confirm("T")

    def silent(when):
        gateway.at(when)
        return [(meter.needed_at, meter.last_at) for meter in silent_meters(now=london(when))]

    first_window = london("2026-04-01 16:00")
    assert silent("2026-03-31 15:59") == []
    assert silent("2026-03-31 23:00") == [(first_window, None)]
    north.send_readings(north.unit)
    assert silent("2026-03-31 23:29") == []
    assert silent("2026-04-01 16:30") == [(first_window, london("2026-03-31 23:00"))]
    assert "North Ltd Dynamic zone 17 hours ago Now" in words(gateway.staff, "/admin/silent-meters/")
    assert "Silent meters 30 minutes late" in words(gateway.staff)
    gateway.staff.do(ParameterChange, "set_parameters", silent_minutes=1_440, reason="Daily files")
    assert silent("2026-04-01 16:30") == []
