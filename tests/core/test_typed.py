from contextlib import suppress
from datetime import UTC, date, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexledger.core import money, typed
from flexledger.core.calendar import LONDON, Month, date_text, from_minute, london_text, to_minute
from flexledger.core.errors import Unclear
from flexledger.core.inputs import typed_parser_of
from flexledger.core.values import CalendarMonth, Capacity, Pence, Price, Watts
from flexledger.curtailment.values import DiscountRate, SensitivityFactor
from flexledger.metering.files.columns.contents import kind_of_time
from flexledger.registry.values import Volts
from flexledger.rules.requirements import DAYS, MONTHS, Clock, ClockEnd, Days, Months
from flexledger.trades.values import UtilisationShare, Volume

JULY_1 = date(2027, 7, 1)


@pytest.mark.parametrize(
    "text",
    [
        *("01/07/2027 16:30", "1/7/27 4:30 PM", "1 July 2027, 4.30pm", "Thu 1st Jul 2027 at 16.30", "01.07.2027 1630"),
        *("16:30", "4:30pm today", "today 1630", "2027/7/1 16:30:00", "2027-07-01T15:30:00Z", "20270701T1530Z"),
        *("1 Jul 2027 16:30 BST", "1 Jul 2027 15:30 GMT", "'01-Jul-27\N{NO-BREAK SPACE}16:30 "),
    ],
)
def test_every_way_to_type_a_time_gives_the_same_instant(text):
    assert typed.typed_instant(text, today=JULY_1) == datetime(2027, 7, 1, 15, 30, tzinfo=UTC)


def test_the_end_of_a_day_noon_and_the_repeated_hour():
    assert typed.typed_instant("31/10/2027 24:00") == datetime(2027, 11, 1, tzinfo=UTC)
    assert typed.typed_instant("tomorrow 12 noon", today=JULY_1) == datetime(2027, 7, 2, 11, tzinfo=UTC)
    assert typed.typed_instant("31/10/2027 01:30 BST") == datetime(2027, 10, 31, 0, 30, tzinfo=UTC)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("22/03/2027", "has no time of day"),
        ("22 March 2027", "has no time of day"),
        ("22/03/2027 midnight", "start or the end of the day"),
        ("03/22/2027 17:00", "does not exist when read day-first"),
        ("30/02/2027 17:00", "does not exist$"),
        ("28/03/2027 01:30", "change of the clocks"),
        ("22 March 17:00", "is not a date and time"),
        ("17:00", "is not a date and time"),
        ("22/03/2027 13pm", "does not exist"),
        ("46468.708", "spreadsheet's count of days"),
    ],
)
def test_a_deadline_that_could_be_misread_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        typed.typed_instant(text, needs_time=True)


def test_a_date_may_carry_a_spreadsheets_midnight_but_no_other_time():
    assert (
        typed.typed_date("2027-07-01 00:00:00") == typed.typed_date("7/1/2027 12:00 AM", order="month-first") == JULY_1
    )
    with pytest.raises(ValueError, match="must be a whole day"):
        typed.typed_date("01/07/2027 16:00")


@pytest.mark.parametrize(
    ("kind", "texts", "value"),
    [
        (Price, ["£1,329.50", "1329.5", "£ 1,329.50/MWh", "1,329.50 per MWh", "£1329.50 /MW/h"], 13_295_000),
        (Pence, ["-£1,250", "£-1250.00", "(£1,250.00)", "\N{MINUS SIGN}1,250"], -125_000),
        (Watts, ["1.5", "1.5MW", "1,500 kW", "15e-1"], 1_500_000),
        (Capacity, ["1,500", "1500kw", "1.5 MW"], 1_500_000),
        (Volume, ["2 GWh", "2,000"], 2_000_000_000),
        (Volts, ["0.4kV", "400 V"], 400),
        (UtilisationShare, ["10%", "10.0 %", ".1"], "0.1"),
        (SensitivityFactor, ["85%", "0.85"], 850_000),
        (DiscountRate, ["3.5%", "3.5"], "3.5"),
        (CalendarMonth, ["2027-07", "July 2027", "Jul-2027", "07/2027", "2027/7"], Month(2027, 7)),
        (Clock, ["4pm", "4 P.M.", "16.00", "1600", "16:00:00", "1899-12-31 16:00:00"], 960),
        (ClockEnd, ["24:00", "00:00", "midnight", "12am", "23:59", "1900-01-01 00:00:00"], 1_440),
        (
            Days,
            ["weekdays", "Every weekday", "Mon – Fri", "Mondays to Fridays", "Mon, Tues, Weds, Thurs & Fri"],
            [*DAYS[:5]],
        ),
        (Days, ["Weekends", "Sat/Sun", "Sat. and Sun."], ["sat", "sun"]),
        (Days, ["all", "every day", "daily", "weekdays and weekends"], [*DAYS]),
        (Months, ["All year", "Sept through August"], [*MONTHS]),
    ],
)
def test_a_value_is_taken_as_people_type_it(kind, texts, value):
    assert [typed_parser_of(kind)(text) for text in texts] == [value] * len(texts)


@pytest.mark.parametrize(
    ("kind", "texts"),
    [
        (Price, ["12,5", "0,125", "1.329,50", "50p", "£5k", "€20", "$20", "£0.50/kWh", "10%", "-£5", "1 2"]),
        (Pence, ["-£-5", "(-5)", "5-", "£1.005"]),
        (Watts, ["£5", "1 MWh", "1 MVA"]),
        (UtilisationShare, ["10", "110%"]),
        (CalendarMonth, ["Jan 26", "13/2027", "July"]),
        (Clock, ["16", "16.5", "4", "16:15", "16:00Z", "2027-07-01 16:00", "0.6667"]),
        (Days, ["working days", "all but sunday", "weekdays except fri", "t"]),
    ],
)
def test_a_value_that_may_mean_something_else_is_refused(kind, texts):
    for text in texts:
        with pytest.raises(ValueError, match=r" is not | has more than "):
            typed_parser_of(kind)(text)


def test_settings_take_percentages_and_refuse_a_name_given_twice():
    assert typed.settings("grace_factor=10%; on = Yes, n=0,1") == {"grace_factor": "0.10", "on": True, "n": "0,1"}
    with pytest.raises(ValueError, match="'n' is given twice"):
        typed.settings("n=1; n=2")


PIECES = [
    *"0123456789/-.:, +£%()tz²٣\0",
    "2027",
    "2199",
    "12",
    "31",
    "24:00",
    "pm",
    "jan",
    "bst",
    "kw",
    "e9",
    "today",
    "=",
]
KINDS = (Price, Pence, Watts, UtilisationShare, CalendarMonth, Clock, Days, typed.typed_date, typed.typed_instant)


@settings(derandomize=True, max_examples=400, deadline=None)
@given(st.lists(st.sampled_from(PIECES), max_size=14).map("".join) | st.text(max_size=20))
def test_any_text_is_read_or_refused(text):
    assert kind_of_time(text) in ("date", "clock", "instant", None)
    with suppress(Unclear):
        typed.date_order([text])
    for kind in (*KINDS, typed.settings):
        with suppress(ValueError):
            assert typed_parser_of(kind)(text) is not None


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.integers(15_778_080, 68_000_000), st.integers(-(10**11), 10**11), st.integers(0, 10**10))
def test_what_the_portal_shows_can_be_typed_back(minute, pence, price_e4):
    at = from_minute(minute)  # From 2000 to 2099.
    local = at.astimezone(LONDON)
    assert to_minute(typed.typed_instant(london_text(at))) == minute
    for form, order in (("%d/%m/%y", "day-first"), ("%m/%d/%Y", "month-first"), ("%y-%m-%d", "year-first")):
        assert typed.typed_instant(local.strftime(f"{form} %I:%M %p %z"), order=order) == at
    assert typed.typed_date(date_text(local.date())) == local.date()
    assert typed_parser_of(Pence)(money.pounds(pence)) == pence
    assert typed_parser_of(Price)(f"£{money.price_text(price_e4)}/MWh") == price_e4
