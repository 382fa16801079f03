"""A series as a document: a list of runs, `{"start", "minutes", "mw": [...]}`, with `null` for a gap."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from flexledger.core.calendar import END_OF_TIME, OUTSIDE_YEARS, format_instant, overlaps, parse_instant
from flexledger.core.documents import Fields, parse_whole
from flexledger.core.error_codes import is_error_code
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


def write_metered(series: Series) -> list[dict[str, Any]]:
    """A reading that counted must count offline too. So one that is spelt like an error code gets an exponent."""
    runs = write_series(series)
    for run in runs:
        run["mw"] = [f"{value}e0" if is_error_code(value) else value for value in run["mw"]]
    return runs


def _objects(owner: object, name: str) -> Iterator[dict[str, Any]]:
    listed = owner.get(name) if isinstance(owner, dict) else None
    return (each for each in (listed if isinstance(listed, list) else ()) if isinstance(each, dict))


def blank_error_codes(case: object) -> Counter[str]:
    """Make gaps of those in the metered series of a case that has yet to be read, and count each."""
    found = Counter[str]()
    for owner in (case, *_objects(case, "units"), *_objects(case, "assets")):
        for run in (*_objects(owner, "metered"), *_objects(owner, "history")):
            if isinstance(values := run.get("mw"), list) and any(map(is_error_code, values)):
                found.update(str(value) for value in values if is_error_code(value))
                run["mw"] = [None if is_error_code(value) else value for value in values]
    return found
