from datetime import date

import pytest

from flexledger.core.dates import prove_order, read_date, read_time
from flexledger.core.errors import Unclear
from flexledger.metering.files.columns.contents import kind_of_time


@pytest.mark.parametrize(
    ("text", "order"),
    [
        *(("13/01/26", "day-first"), ("1/13/26", "month-first"), ("26-01-13", "year-first")),
        *(("13-jan-26", None), ("26-jan-13", "year-first"), ("2026-jan-13", None), ("jan 13th, 2026", None)),
        *(("tuesday, 13th of january 2026", "month-first"), ("2026-01-13", "month-first"), ("20260113", None)),
    ],
)
def test_every_spelling_gives_the_same_date(text, order):
    assert read_date(text, order) == date(2026, 1, 13)


def test_a_date_that_contradicts_the_order_is_refused():
    with pytest.raises(ValueError, match="does not exist when read year-first"):
        read_date("13/01/2026", "year-first")


@pytest.mark.parametrize(
    ("dates", "order"),
    [
        (["01/02/2026", "13/02/2026"], "day-first"),
        (["01/02/2026", "02/13/2026", "45/45/2026"], "month-first"),
        (["15/02/37"], "day-first"),
        (["37-02-15"], "year-first"),
        (["9/2/26", "13/2/26"], "day-first"),
        (["13/01/2026", "14/01/26"], "day-first"),
    ],
)
def test_dates_prove_their_order_between_them(dates, order):
    assert prove_order(dates) == order


@pytest.mark.parametrize(
    ("dates", "offered"),
    [
        (["01/02/2026"], "--dates day-first or --dates month-first"),
        (["01/02/03"], "--dates day-first or --dates month-first or --dates year-first"),
        (["26-01-13", "26-01-14"], "--dates day-first or --dates year-first"),
        (["26-02-28", "26-02-30"], "--dates day-first"),
        (["13/01/2026", "01/13/2026"], "--dates day-first or --dates month-first"),
    ],
)
def test_unclear_dates_are_offered_only_the_orders_in_which_they_exist(dates, offered):
    with pytest.raises(Unclear, match=f"; give {offered}$"):
        prove_order(dates)


def test_times_of_day_on_either_clock():
    assert {read_time(text) for text in ("16:30", "4:30pm", "4.30 p.m.", "16:30:00.000")} == {(990, None)}
    assert [read_time(text) for text in ("12am", "12 pm", "4pm bst", "24:00-05:30")] == [
        *((0, None), (720, None), (960, 60), (1440, -330))
    ]


@pytest.mark.parametrize(
    ("kind", "texts"),
    [
        ("date", ["2026-01-13", "01/13/2026", "26-01-13", "Tue 13 Jan 2026", "31/02/2026"]),
        ("clock", ["00:30", "4 PM", "24:00:00", "17:00Z"]),
        ("instant", ["2026-01-13T17:00:00.000+01:00", "13/01/26 5:00 PM", "20260113T1700Z", "17:00 13 Jan 2026"]),
        (None, ["", "20260113", "1768323600", "16.30", "12-34-56", "1.2.3", "Total", "meter 12:30", "12 amps 2026"]),
    ],
)
def test_a_cell_is_known_as_a_date_or_a_time_by_its_look(kind, texts):
    assert [kind_of_time(text) for text in texts] == [kind] * len(texts)
