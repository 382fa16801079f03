import io
import json

import pytest

from flexledger.core.errors import InvalidInput
from flexledger.eventlog.models import Record
from flexledger.trades.formats import opportunities
from flexledger.trades.models import Opportunity
from tests.gateway import opportunity, upload

SHEET = (
    "ref,zone,product,opens_at,closes_at,accepts_at,start_date,end_date,availability_ceiling,utilisation_ceiling,"
    "expected_utilisation,days,start,end,target_mw\n"
    "T,DYN,dynamic,2026-02-01 09:00,2026-03-02 17:00,2026-03-09 "
    "17:00,2026-04-01,2026-04-30,20,500,0.1,Mon-Fri,16:00,18:00,1\n"
)
WEEK_AHEAD = {
    "term": "week-ahead",
    "start_date": "2026-04-13",
    "end_date": "2026-04-19",
    "accepts_at": "2026-04-09 12:00",
}


def window(*periods, **when):
    return {**when, "periods": [{"start": start, "end": end, "target_mw": "1"} for start, end in periods]}


def test_json_a_sheet_and_the_form_set_the_same_opportunity_and_a_repeat_changes_nothing(gateway):
    gateway.offer(opportunity())
    events = Record.objects.count()
    gateway.staff.load(Opportunity, SHEET)
    values = {name: value for name, value in opportunity().items() if name != "windows"}
    gateway.staff.do(
        Opportunity,
        "set_one",
        **values,
        direction="demand-down",
        term="long-term",
        periods="W1, , mon-fri, 16:00, 18:00, 0, 1, 1",
    )
    assert Record.objects.count() == events


def test_a_sheet_may_have_notes_and_slashes_in_its_times_but_no_other_unknown_column():
    def read(sheet):
        return opportunities.read_file(io.BytesIO(sheet.encode()))[0]

    noted = SHEET.replace("target_mw\n", "target_mw,Remarks\n").replace(",1\n", ",1,ask Jo\n")
    assert read(noted.replace("2026-02-01 09:00", "2026/02/01 9:00")) == read(SHEET)
    with pytest.raises(InvalidInput, match="'max_mwh' is unknown"):
        read(noted.replace("Remarks", "max_mwh"))


def test_a_sheet_may_leave_a_trades_cells_blank_after_its_first_row_but_not_change_them(gateway):
    gateway.staff.load(Opportunity, SHEET + "T,,,,,,,,,,,sat sun,08:00,24:00,2\n")
    assert [period.id for period in Opportunity.objects.get().terms.periods] == ["W1@16:00", "W1@08:00"]
    refusal = gateway.staff.refused(Opportunity, "load", file=upload(SHEET + "T,SEC,,,,,,,,,,sat,08:00,09:00,2\n"))
    assert "line 3, zone: differs from line 2" in refusal


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"product": "secure"}, "zone-products"),
        ({"zone": "NOWHERE"}, "unknown zone"),
        ({"closes_at": "2026-01-31 17:00"}, "trade-dates"),
        ({"opens_at": "2025-12-01 09:00", "closes_at": "2026-01-01 09:00"}, "already have closed"),
        ({"closes_at": "2026-10-25 01:30"}, "falls in a change of the clocks"),
        ({"start_date": "01/04/2026"}, "start_date: '01/04/2026' is not a date with the year first"),
        ({"closes_at": "2026-03-02"}, "closes_at: '2026-03-02' has no time of day"),
        ({"closes_at": "02/03/2026 17:00"}, "is not a time with the year first"),
        ({"availability_ceiling": None}, "needs an availability_ceiling"),
        ({"product": "sustain"}, "has no availability_ceiling"),
        ({"parameters": {"availability_price_per": "site"}}, "site-price"),
        ({"parameters": {"grace": "1"}}, "unknown flexible-power parameter"),
        ({"product": "scheduled-availability", "weekly": True}, "never confirmed weekly"),
        ({"term": "week-ahead"}, "from a Monday to its Sunday"),
        ({**WEEK_AHEAD, "closes_at": "2026-04-08 17:00"}, "must close when reduced prices do"),
        ({"windows": []}, "from 1 to 5,000 delivery periods"),
        ({"windows": [window(("16:00", "18:00"), months="jan")]}, "never falls between"),
        ({"windows": [window(("22:00", "02:00"))]}, "crosses midnight"),
        ({"windows": [window(("16:10", "18:00"))]}, "on the half hour"),
        (
            {"windows": [window(("16:00", "18:00")), window(("17:30", "19:00"), days="fri")]},
            "windows[1].periods[0]: overlaps",
        ),
        (
            {"windows": [{"periods": [{"start": "16:00", "end": "17:00", "target_mw": "1", "maximum_mw": "0.5"}]}]},
            "in that order",
        ),
    ],
)
def test_one_bad_opportunity_refuses_the_whole_file_naming_its_place_and_rule(gateway, changes, message):
    content = json.dumps([opportunity("GOOD"), opportunity(**changes)])
    refusal = gateway.staff.refused(Opportunity, "load", file=upload(content))
    assert message in refusal
    assert refusal.startswith("opportunities[1]")
    assert not Opportunity.objects.exists()


def test_an_opportunity_can_be_changed_until_it_opens(gateway):
    gateway.offer(opportunity())
    lower = json.dumps([opportunity(utilisation_ceiling="400")])
    asked = gateway.staff.attempt(Opportunity, "load", file=upload(lower)).context["unlikely"]
    gateway.staff.do(Opportunity, "load", file=upload(lower), confirmed=asked.answer)
    assert Opportunity.objects.get().terms.utilisation_ceiling_e4 == 4_000_000
    gateway.at("2026-02-01 09:00")
    assert "trade-opened" in gateway.staff.refused(Opportunity, "load", file=upload(SHEET))


def test_a_zone_has_one_competition_a_week(gateway):
    week = {**WEEK_AHEAD, "closes_at": "2026-04-09 00:00"}
    gateway.offer(opportunity("A", **week))
    assert "A is already this zone's" in gateway.staff.refused(
        Opportunity, "load", file=upload(json.dumps([opportunity("B", **week)]))
    )


def test_one_cancelled_before_it_was_signposted_is_never_shown(gateway):
    north = gateway.account("north")
    gateway.staff.do(gateway.offer(opportunity()), "cancel", reason="A mistake")
    gateway.at("2026-02-02 09:00")
    assert north.get("opportunities/")["results"] == []
