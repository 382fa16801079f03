"""A series as a document: a list of runs, `{"start", "minutes", "mw": [...]}`, with `null` for a gap."""

from typing import Any

from flexledger.core.calendar import END_OF_TIME, OUTSIDE_YEARS, format_instant, overlaps, parse_instant
from flexledger.core.documents import Fields, parse_whole
from flexledger.core.errors import Problem
from flexledger.core.power import format_mw, parse_mw
from flexledger.core.series import Run, Series


def parse_minutes(value: object) -> int:
    minutes = parse_whole(value)
    if minutes < 1:
        raise ValueError("must be 1 or more")
    if minutes > END_OF_TIME:
        raise ValueError(OUTSIDE_YEARS)
    return minutes


def read_series(owner: Fields, name: str) -> Series:
    runs = []
    for fields in owner.objects(name):
        fields.allow_only(("start", "minutes", "mw"))
        start, minutes = fields.required("start", parse_instant), fields.required("minutes", parse_minutes)
        watts = fields.each("mw", lambda value: None if value is None else parse_mw(value))
        if start is None or minutes is None or not fields.is_sound:
            continue
        run = Run.of(start, minutes, watts)
        if run.end > END_OF_TIME:
            fields.refuse(f"has an end that {OUTSIDE_YEARS}")
        elif watts:
            runs.append((run, fields.place))
    clashes = [Problem(place, f"overlaps {other}") for place, other in overlaps(runs)]
    owner.problems += clashes
    return Series(() if clashes else (run for run, _ in runs))


def write_series(series: Series) -> list[dict[str, Any]]:
    return [
        {
            "start": format_instant(run.start),
            "minutes": run.minutes,
            "mw": [None if watts is None else format_mw(watts) for watts in run.values()],
        }
        for run in series.runs
    ]
