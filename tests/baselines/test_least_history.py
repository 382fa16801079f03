"""The three- and four-week averages need half of the minutes that were not dispatched, and five hours."""

import pytest

from tests.baselines.zone import mw_of, offline

WEEKDAYS = {
    "four-week-average": [f"2025-02-{day:02d}" for week in (3, 10, 17, 24) for day in range(week, week + 5)],
    "three-week-average": [f"2025-02-{day:02d}" for week in (3, 10, 17) for day in range(week, week + 5)],
}


def case(method, minutes, *, dispatched=(), **more):
    """With so many minutes of peak readings, from the first weekday on."""
    lengths = [min(300, minutes - start) for start in range(0, minutes, 300)]
    return {
        "method": method,
        "start": "2025-03-03T16:00:00Z",
        "end": "2025-03-03T16:30:00Z",
        "history": [
            {"start": f"{day}T15:00:00Z", "minutes": length, "mw": ["-1"]}
            for day, length in zip(WEEKDAYS[method], lengths, strict=False)
        ],
        "events": [{"start": start, "end": "2025-03-01T00:00:00Z"} for start in dispatched],
        **more,
    }


@pytest.mark.parametrize(
    ("method", "dispatched", "least"),
    [
        ("four-week-average", (), 20 * 300 // 2),
        ("three-week-average", (), 15 * 300 // 2),
        ("four-week-average", ["2025-02-10T15:01:00Z"], 751),  # Half of five days and a minute, rounded up.
        ("three-week-average", ["2025-02-04T16:00:00Z"], 300),  # Half of six hours is under five.
    ],
)
def test_an_average_is_refused_one_minute_short_of_the_least_history(method, dispatched, least):
    assert mw_of(offline(case(method, least, dispatched=dispatched))) == ["-1"]
    refusal = offline(case(method, least - 1, dispatched=dispatched))
    assert f"have {least - 1:,} minutes with a reading and no event; {method} needs {least:,}" in refusal


def test_evidence_that_was_downloaded_before_the_rule_still_gives_its_baseline():
    spelt_out = {"average_days": 28, "peak_start": "15:00", "peak_end": "20:00", "least_minutes": 1}
    assert mw_of(offline(case("four-week-average", 1, parameters=spelt_out))) == ["-1"]
    assert "needs 3,000" in offline(case("four-week-average", 1, parameters={"least_minutes": 1}))
