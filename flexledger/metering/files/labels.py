"""The headings of a file with one day a row: period numbers such as `HH7`, or clock times such as `03:30`."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import pairwise

from flexledger.core.calendar import MINUTES_PER_DAY
from flexledger.core.errors import InvalidInput, Unclear, quote
from flexledger.core.power import RESOLUTIONS
from flexledger.core.text import squashed
from flexledger.metering.files import headings
from flexledger.metering.files.conventions import Conventions, Stamp
from flexledger.rules.requirements import format_clock

PERIODS_IN_A_DAY = (46, 48, 50)

_CLOCK = r"([0-9]{1,2}):([0-9]{2})(?::00)?(?: ?([ap])\.?m\b\.?)?"
_TIMED = re.compile(rf"([^0-9]*){_CLOCK}(?: ?(?:-|–|to) ?{_CLOCK})?([^0-9]*)", re.IGNORECASE)
_NUMBERED = re.compile(r"([^0-9]*)([0-9]{1,4})(?:\.0)?([^0-9]*)")
_FLAG_WORDS = {"dq", "est", "estimated", "ind", "indicator", "code", "column", "unnamed"}
_FEWEST_NUMBERED = 12
"""Fewer are more likely to be phases or address lines."""


@dataclass(frozen=True)
class Run:
    """Columns whose headings differ only in their number or time."""

    name: str
    """What else the headings say, such as `kWh`."""
    is_timed: bool
    columns: list[int]
    marks: list[int]
    """Each column's period number, or its minutes past midnight."""
    lengths: set[int]
    """Of labels that give both ends."""


@dataclass(frozen=True)
class Labels:
    runs: list[Run]
    """One, or an import run and an export run with the same marks."""
    marks: list[int]
    minutes: int
    stamp: Stamp | None

    @property
    def is_timed(self) -> bool:
        return self.runs[0].is_timed


def _minutes(hour: str, minute: str, half: str | None) -> int:
    return 60 * (int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)) + int(minute)


def find_runs(header: list[str]) -> list[Run]:
    runs: dict[tuple[str, bool], list[tuple[int, int, int, str]]] = defaultdict(list)
    for index, heading in enumerate(header):
        length = 0
        if match := _TIMED.fullmatch(heading):
            name, mark = f"{match[1]} {match[8]}", _minutes(match[2], match[3], match[4])
            if match[5]:
                length = (_minutes(match[5], match[6], match[7]) - mark) % MINUTES_PER_DAY
        elif match := _NUMBERED.fullmatch(heading):
            name, mark = f"{match[1]} {match[3]}", int(match[2])
        else:
            continue
        if headings.could_hold_readings(name) and not headings.words(name) & _FLAG_WORDS:
            runs[squashed(name), match.re is _TIMED].append((index, mark, length, name.strip(" _-")))
    return [
        Run(found[0][3], is_timed, [f[0] for f in found], [f[1] for f in found], {f[2] for f in found} - {0})
        for (_, is_timed), found in runs.items()
        if len(found) >= (3 if is_timed else _FEWEST_NUMBERED)
    ]


def read_labels(runs: list[Run], given: Conventions) -> Labels:
    runs = _choose(runs, given)
    run = runs[0]
    if not run.is_timed:
        if sorted(run.marks) != list(range(1, len(run.marks) + 1)) or len(run.marks) not in PERIODS_IN_A_DAY:
            raise InvalidInput(
                f"has {len(run.marks):,} columns numbered from {min(run.marks)} to {max(run.marks)}, but a day's "
                "half hours are numbered once each, from 1 to 48 or 50"
            )
        headings.agree("--minutes", "1 to 48", 30, given.minutes)
        return Labels(runs, run.marks, 30, "start")

    if max(run.marks) > MINUTES_PER_DAY:
        raise InvalidInput("has a column labelled with a time after 24:00")
    repeated = {mark for mark, times in Counter(run.marks).items() if times > 1}
    if len(run.marks) - len(set(run.marks)) > len(repeated) or any(not 60 <= mark <= 180 for mark in repeated):
        raise InvalidInput(f"has more than one column labelled {format_clock(min(repeated))}")
    steps = run.lengths or {min((b - a for a, b in pairwise(sorted(set(run.marks)))), default=0)}
    if len(steps) > 1 or (minutes := min(steps)) not in RESOLUTIONS:
        raise InvalidInput(f"has columns of {max(steps):,} minutes, but a reading must last 1 or 30")
    shown = f"{format_clock(run.marks[0])} to {format_clock(run.marks[-1])}"
    headings.agree("--minutes", shown, minutes, given.minutes)
    stamp = headings.agree("--stamp", shown, "start" if run.lengths else _stamp(run.marks, minutes), given.stamp)
    if {0, MINUTES_PER_DAY} <= set(run.marks):
        raise InvalidInput("has columns for both 00:00 and 24:00, and only one of them can be in the row's day")
    return Labels(runs, [mark or MINUTES_PER_DAY if stamp == "end" else mark for mark in run.marks], minutes, stamp)


def _choose(runs: list[Run], given: Conventions) -> list[Run]:
    if len(runs) == 1:
        return runs
    if named := [run for run in runs if given.column and squashed(run.name) == squashed(given.column)]:
        return named[:1]
    said = [headings.said_by_heading(run.name) for run in runs]
    if len(runs) == 2 and {each.positive for each in said} == {"import", "export"} and runs[0].marks == runs[1].marks:
        return runs
    names = ", ".join(quote(run.name) for run in runs[:12])
    raise Unclear(f"does not show which columns hold the readings ({names}); give --column with one of those")


def _stamp(marks: list[int], minutes: int) -> Stamp | None:
    """Only a whole day in order shows whether its 00:00 starts the day or ends it."""
    once, starts = list(dict.fromkeys(marks)), list(range(0, MINUTES_PER_DAY, minutes))
    if once == starts:
        return "start"
    return "end" if once == [*starts[1:], 0] or MINUTES_PER_DAY in once else None
