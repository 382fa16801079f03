from datetime import date, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexledger.core.calendar import LONDON, Month, intersect
from flexledger.rules import schemes
from flexledger.rules.assets import Kind, baseline_methods
from flexledger.rules.cycles import UpdateCycle
from flexledger.rules.identifiers import parse_meter_points
from flexledger.rules.products import PRODUCTS
from flexledger.rules.requirements import DAYS, MONTHS, DeliveryPeriod, occurrences, parse_days, parse_months

POC = "point-of-connection"


@pytest.mark.parametrize(
    ("table", "scale", "metering", "technology", "down", "up"),
    [
        ("nged", "commercial", POC, "diesel", "zero", "zero"),
        ("nged", "commercial", "asset", "battery", "asset-capacity", "asset-capacity"),
        ("nged", "commercial", "asset", "heat-pump", "nomination", "nomination"),
        ("nged", "domestic", "asset", "ev-charger", "planning-profile", "planning-profile"),
        ("nged", "domestic", "asset", "battery", "planning-profile", "planning-profile"),
        ("nged", "domestic", "asset", "solar", "zero", "zero"),
        ("nged", "domestic", POC, "solar", "planning-profile", "planning-profile"),
        ("elexon", "domestic", "asset", "solar", "zero", "asset-capacity"),
        ("elexon", "domestic", "asset", "battery", "zero", "zero"),
        ("elexon", "commercial", "asset", "battery", "zero", "zero"),
        ("elexon", "domestic", "asset", "heat-pump", "fixed-reference", "fixed-reference"),
        ("elexon", "domestic", POC, "solar", "zero fixed-reference", "asset-capacity fixed-reference"),
        ("elexon", "domestic", POC, "site-demand", "fixed-reference", "fixed-reference"),
        ("elexon", "commercial", "asset", "wind", "zero", "nomination"),
        ("elexon", "commercial", POC, "battery", "nomination", "nomination"),
        ("elexon", "commercial", "asset", "site-demand", "nomination", "nomination"),
    ],
)
def test_each_row_of_the_baseline_tables(table, scale, metering, technology, down, up):
    kind = Kind(technology, scale, metering, "both")
    assert [" ".join(baseline_methods(table, kind, way)) for way in ("demand-down", "demand-up")] == [down, up]


@given(st.integers(2020, 2040), st.integers(1, 12))
def test_the_update_cycle_falls_on_the_days_that_a_calendar_shows(year, number):
    days = [date(year, number, 1) + timedelta(days=offset) for offset in range(45)]
    tuesdays = [day for day in days if day.month == number and day.weekday() == 1]
    monday = next(day for day in days if day.month != number and day.weekday() == 0)
    cycle = UpdateCycle.of(Month(year, number))
    last_minutes = [at.astimezone(LONDON) - timedelta(minutes=1) for at in (cycle.submit_by, cycle.decide_by)]
    assert [f"{at:%F %R}" for at in last_minutes] == [f"{day} 23:59" for day in tuesdays[-2:]]
    assert f"{cycle.effective_at.astimezone(LONDON):%F %R}" == f"{monday} 00:00"


@pytest.mark.parametrize(("day", "hours"), [(date(2026, 3, 29), 23), (date(2026, 10, 25), 25), (date(2026, 7, 1), 24)])
def test_a_days_half_hours_cover_it_once_whatever_the_clocks_do(day, hours):
    periods = [
        DeliveryPeriod("W", list(MONTHS), list(DAYS), start, start + 30, 0, 1, 1) for start in range(0, 1440, 30)
    ]
    minutes = [minute for spans in occurrences(periods, day, day).values() for span in spans for minute in range(*span)]
    assert minutes == list(range(minutes[0], minutes[0] + hours * 60))


def test_days_and_months_may_be_lists_or_ranges_that_wrap():
    assert parse_months("November to Feb") == ["jan", "feb", "nov", "dec"]
    assert parse_days(["Sat", "mon - wed"]) == parse_days("mon tue; wednesday, sat") == ["mon", "tue", "wed", "sat"]


def test_a_full_mpan_reduces_to_its_core():
    assert parse_meter_points("S 01 801 100 22 0001 2345 671", are_mprns=False) == ("2200012345671",)


@pytest.mark.parametrize("product", PRODUCTS.values(), ids=PRODUCTS)
def test_every_product_names_a_scheme_that_can_pay_it(product):
    scheme = schemes.named(product.scheme)
    assert product.parameters.keys() <= scheme.parameters.keys()
    assert scheme.pays_availability or not product.pays_availability


spans = st.lists(st.tuples(st.integers(0, 30), st.integers(1, 8)).map(lambda pair: (pair[0], sum(pair))), max_size=5)


@given(spans, spans)
def test_spans_intersect_as_their_minutes_do(ours, theirs):
    def minutes(found):
        return [minute for span in found for minute in range(*span)]

    assert minutes(intersect(ours, theirs)) == sorted(set(minutes(ours)) & set(minutes(theirs)))
