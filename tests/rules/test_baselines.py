"""The baseline methods' rulings, one at a time, on figures small enough to check by eye."""

from datetime import UTC, date, datetime, timedelta
from fractions import Fraction

import numpy as np
import pytest

from flexledger.core.calendar import Month, Span
from flexledger.core.errors import Refusal, TooLarge
from flexledger.core.series import Run, Series
from flexledger.rules.assets import Kind, baseline_methods
from flexledger.rules.baselines import calculation
from flexledger.rules.baselines.case import (
    Asset,
    BaselineCase,
    Battery,
    Nomination,
    PlanningValue,
    ReferenceProfile,
    ServiceWindows,
)
from flexledger.rules.baselines.nominations import Accuracy, Compared, accuracy
from flexledger.rules.cycles import UpdateCycle
from tests.rules.baseline_reference import DAY, at

TUESDAY, SATURDAY = date(2025, 2, 18), date(2025, 2, 22)


def calculate(method, day=TUESDAY, **fields):
    return calculation.calculate(BaselineCase(method, at(day, 17), at(day, 18), **fields))


def watts(calculated):
    return [value for run in calculated.series.runs for value in run.values()]


def refusal(method, day=TUESDAY, **fields):
    with pytest.raises(Refusal) as raised:
        calculate(method, day, **fields)
    return raised.value.code, str(raised.value)


def daily(until, days, value=lambda day: -day.day):
    """By default each day imports its day of the month, in watts."""
    earlier = [until - back * DAY for back in range(days)]
    return Series(Run.of(at(day), at(day + DAY) - at(day), [value(day)]) for day in earlier)


def hour(day, start=12):
    return Span(at(day, start), at(day, start + 1))


def test_recent_history_names_the_days_it_used_and_why_it_passed_over_others():
    history = daily(date(2025, 4, 23), 60, lambda day: None if day == date(2025, 4, 15) else -day.day)
    events = [hour(date(2025, 4, 16)), hour(date(2025, 4, 1))]
    found = calculate("recent-history", date(2025, 4, 23), history=history, events=events)
    assert [day.day for day in found.days] == [3, 4, 7, 8, 9, 10, 11, 14, 17, 22]
    assert [(day.day, reason) for day, reason in found.days_left_out] == [
        (15, "missing-readings"),
        (16, "event"),
        (18, "bank-holiday"),
        (21, "bank-holiday"),
    ]
    assert watts(found) == [-11, -11]  # 105 / 10, away from zero


def test_a_non_working_day_uses_the_middle_two_of_four_and_never_a_clock_change():
    found = calculate("recent-history", date(2025, 4, 6), history=daily(date(2025, 4, 6), 30))
    assert found.days == (date(2025, 3, 22), date(2025, 3, 23))
    assert [(day.day, reason) for day, reason in found.days_left_out] == [
        (29, "low-total"),
        (30, "clock-change"),
        (5, "high-total"),
    ]


def test_five_working_days_are_enough_and_four_are_not():
    assert watts(calculate("recent-history", history=daily(TUESDAY, 8))) == [-13, -13]  # (11+12+13+14+17) / 5
    assert refusal("recent-history", history=daily(TUESDAY, 8), events=[hour(TUESDAY - DAY)]) == (
        "too-little-history",
        "too little history for 18 Feb 2025: the 60 days before it have 4 eligible working days, of the 5 needed "
        "(left out: 34 for missing-readings, 3 for bank-holiday, 1 for event)",
    )


@pytest.mark.parametrize(
    ("method", "day", "back"), [("recent-history", date(2025, 3, 14), 60), ("same-weekday", TUESDAY, 84)]
)
def test_the_last_day_of_the_look_back_counts_and_the_one_before_does_not(method, day, back):
    one = {"least_working_days": 1, "same_weekdays": 1}
    assert calculate(method, day, history=daily(day - back * DAY, 30), parameters=one).days == (day - back * DAY,)
    assert refusal(method, day, history=daily(day - (back + 1) * DAY, 30), parameters=one)[0] == "too-little-history"


def test_a_look_back_with_no_like_day_in_it_is_too_little_history():
    assert refusal("recent-history", SATURDAY, parameters={"lookback_days": 3})[0] == "too-little-history"


def test_bank_holidays_follow_the_region():
    day = date(2025, 3, 18)
    used = calculate("recent-history", day, history=daily(day, 30), region="northern-ireland")
    assert used.days_left_out == ((date(2025, 3, 17), "bank-holiday"),)


def test_half_hours_that_are_off_the_clock_are_shared_between_its_half_hours():
    history = Series([Run.of(at(TUESDAY - 30 * DAY) + 10, 30, [0, 30] * 24 * 30)])
    assert watts(calculate("recent-history", history=history)) == [10, 20]


def test_readings_that_are_a_strided_view_are_read_correctly():
    history = Series([Run(at(TUESDAY - 30 * DAY), 30, np.tile([-7, 99], 30 * 48)[::2])])
    assert watts(calculate("recent-history", history=history)) == [-7, -7]


@pytest.mark.parametrize(("events", "expected"), [([], -130), ([hour(TUESDAY, 9)], -100), ([hour(TUESDAY, 20)], -130)])
def test_the_same_day_adjustment_is_taken_before_the_days_first_event(events, expected):
    today = Run.of(at(TUESDAY), 60, [-100] * 13 + [-110, -130, -150, -999])
    history = Series([*daily(TUESDAY - DAY, 30, lambda day: -100).runs, today])
    found = calculate("recent-history", history=history, events=events, parameters={"same_day_adjustment": True})
    assert watts(found) == [expected, expected]


def test_a_gap_in_the_adjustments_hours_is_refused():
    assert refusal("recent-history", history=daily(TUESDAY - DAY, 30), parameters={"same_day_adjustment": True}) == (
        "too-little-history",
        "too little history: the same-day adjustment needs a reading for 2025-02-18T13:00:00Z",
    )


def test_the_four_week_average_drops_dispatched_minutes_and_keeps_the_rest_of_their_day():
    friday, monday = TUESDAY - 4 * DAY, TUESDAY - DAY
    history = Series(
        [Run.of(at(friday, 15), 300, [-50]), Run.of(at(monday, 15), 60, [-10, -999, None, -20, -30, -999])]
    )
    events = [hour(monday, 16), Span(at(friday), at(friday + DAY))]
    parameters = {"least_share": "0", "least_minutes": 180}
    found = calculate("four-week-average", history=history, events=events, parameters=parameters)
    assert (watts(found), found.days, found.days_left_out[-1]) == ([-20], (monday,), (friday, "event"))
    assert "have 180 minutes" in refusal("four-week-average", history=history, events=events)[1]


def test_prior_year_rounds_once_and_names_an_asset_with_a_gap():
    windows = ServiceWindows(date(2024, 2, 29), date(2024, 2, 29), ("tue",), 23 * 60, 60)
    start = at(date(2023, 2, 28), 23)
    a, b, c = (Asset(ref, history=Series([Run.of(start, 60, [0, w])])) for ref, w in (("a", 1), ("b", 1), ("c", None)))
    assert watts(calculate("prior-year", windows=windows, assets=[a, b])) == [1]
    assert (
        "asset 'c' has no reading for 2023-03-01T00:00:00Z" in refusal("prior-year", windows=windows, assets=[a, c])[1]
    )
    assert "asset 'd' has none" in refusal("prior-year", windows=windows, assets=[a, Asset("d")])[1]


def test_an_expired_profile_is_refused_with_its_date():
    old = [PlanningValue("asset", "winter", 1_441, last_date=date(2023, 3, 31))]
    assert refusal("planning-profile", assets=[Asset(metering="asset")], planning_values=old) == (
        "expired-profile",
        "no winter planning profile for asset metering is in force on 18 Feb 2025: the last expired after 31 Mar 2023",
    )


def test_elexons_table_sums_a_homes_assets_with_its_demand_once():
    def asset(technology, **fields):
        kind = Kind(technology, "domestic", "point-of-connection", "both")
        methods = baseline_methods("elexon", kind, "demand-up")
        return Asset(technology, methods, technology, kind.metering, 4_000, property="home", **fields)

    assets = [asset("solar", end=at(TUESDAY, 17) + 30), asset("battery"), asset("heat-pump"), asset("wind", end=1)]
    profiles = [ReferenceProfile("site-demand", (-300,) * 48), ReferenceProfile("heat-pump", (-1_000,) * 48)]
    found = calculate("by-asset", assets=assets, profiles=profiles, direction="demand-up")
    assert watts(found) == [4_000 - 1_300, -1_300]
    assert (found.assets, found.assets_left_out) == (("solar", "battery", "heat-pump"), (("wind", "not-in-unit"),))


def test_a_units_history_cannot_stand_for_only_some_of_its_assets():
    history, other = daily(TUESDAY, 40, lambda day: -500), Asset("b", ("planning-profile",), metering="asset")
    assert "'a' has none" in refusal("by-asset", history=history, assets=[Asset("a", ("same-weekday",)), other])[1]
    own = Asset("a", ("same-weekday",), history=history)
    assert watts(calculate("by-asset", assets=[own, other])) == [-500 - 1_441]


def test_a_unit_with_no_assets_has_no_baseline():
    assert refusal("planning-profile") == ("no-assets", "the unit has no assets at 2025-02-18T17:00:00Z")


def test_a_sum_beyond_the_limit_of_power_is_refused_and_never_wraps():
    with pytest.raises(TooLarge):
        calculate("asset-capacity", direction="demand-up", assets=[Asset(capacity_w=10**11, count=10**7)] * 10)


def test_a_late_nomination_is_named_and_does_not_displace_one_in_time():
    span, due_at = hour(TUESDAY, 17), at(TUESDAY)
    late = Nomination(*span, value_w=-9, submitted_at=due_at, due_at=due_at)
    in_time = Nomination(*span, value_w=-5, submitted_at=due_at - 1, due_at=due_at)
    assert watts(calculate("nomination", nominations=[in_time, late])) == [-5]
    assert refusal("nomination", nominations=[late]) == (
        "missing-nomination",
        "no nomination covers 2025-02-18T17:00:00Z: "
        "the one submitted at 2025-02-18T00:00:00Z was not before its deadline, 2025-02-18T00:00:00Z",
    )


def test_ngeds_nominations_are_due_on_the_second_last_tuesday_for_the_next_first_monday():
    due_at = datetime(2023, 8, 22, 23, tzinfo=UTC)  # The end of Tuesday the 22nd, in summer time.
    assert (cycle := UpdateCycle.of(Month(2023, 8))).submit_by == due_at
    assert cycle.effective_at == datetime(2023, 9, 3, 23, tzinfo=UTC)
    assert UpdateCycle.taking(submitted_at=(sent := due_at - timedelta(seconds=1)), decided_at=sent) == cycle
    assert UpdateCycle.taking(submitted_at=due_at, decided_at=due_at).effective_at == datetime(
        2023, 10, 1, 23, tzinfo=UTC
    )


def test_elexons_example_of_accuracy():
    found = accuracy(map(Compared, (-30, 25, -10, 30, -20), (-50, 10, 10, 25, -15), (40, 50, 30, 50, 25)))
    assert found == (Fraction(15, 195), Fraction(65, 195))
    assert accuracy([]) is None


@pytest.mark.parametrize(
    ("net", "absolute", "expected"), [(10, 20, False), (11, 20, True), (-11, 20, True), (0, 21, True)]
)
def test_only_an_error_over_its_limit_opens_a_review(net, absolute, expected):
    limits = {"net_limit": Fraction(10, 100), "absolute_limit": Fraction(20, 100)}
    assert Accuracy(Fraction(net, 100), Fraction(absolute, 100)).needs_review(**limits) is expected


@pytest.mark.parametrize(("step", "expected"), [(30, 1), (60, 2)])
def test_a_reading_that_had_not_ended_by_the_instruction_is_not_observed(step, expected):
    # At 16:45 the half hour from 16:30 is unfinished, but an hour's value from 16:00 has a finished first half.
    history = Series([Run.of(at(TUESDAY, 17) - 2 * step, step, [1, 2])])
    assert watts(calculate("last-observation", history=history, instructed_at=at(TUESDAY, 17) - 15)) == [expected]


def test_a_reading_may_be_an_hour_old_and_no_more():
    oldest, stale = (Series([Run.of(at(TUESDAY, 16) - back, 1, [7])]) for back in (1, 2))
    assert watts(calculate("last-observation", history=oldest)) == [7]
    assert refusal("last-observation", history=stale)[0] == "too-little-history"


def test_a_battery_is_held_until_its_charge_runs_out():
    history = Series([Run.of(at(TUESDAY, 16), 60, [6_000])])
    found = calculate("last-observation", history=history, battery=Battery(250, 1_000))
    assert watts(found) == [6_000, 6_000, 3_000] + [0] * 57


@pytest.mark.parametrize(
    ("shape", "cause"), [([0, 1], "is zero at the last reading"), ([1], "no value for 2025-02-18T17")]
)
def test_a_shape_that_cannot_scale_the_reading_is_refused(shape, cause):
    history, shape = (Series([Run.of(at(TUESDAY, 16), 60, values)]) for values in ([5], shape))
    assert cause in refusal("last-observation", history=history, shape=shape)[1]
