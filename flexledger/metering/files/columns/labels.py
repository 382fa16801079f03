"""The headings of a file with one day a row: period numbers such as `HH7`, or clock times such as `03:30`."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from flexledger.core.calendar import MINUTES_PER_DAY
from flexledger.core.errors import InvalidInput
from flexledger.core.text import squashed
from flexledger.metering.files.conventions import LENGTHS, MUST_LAST, Conventions, Stamp, agree, stored_as
from flexledger.rules.requirements import format_clock

PERIODS_IN_A_DAY = (46, 48, 50)
HOW_NUMBERED = "a day's half hours are numbered once each, from 1 to 48 or 50"

_CLOCK = r"([0-9]{1,2})[:.h_]([0-9]{2})(?::00)?(?: ?([ap])\.?m\b\.?)?"
_TIMED = re.compile(rf"([^0-9]*){_CLOCK}(?: ?(?:-|–|to) ?{_CLOCK})?([^0-9]*)", re.IGNORECASE)
_NUMBERED = re.compile(r"((?:[^0-9]|[mM]3\b)*)([0-9]{1,4})(?:\.0)?((?:[^0-9]|(?<=[mM])3)*)")
_FEWEST_NUMBERED = 12
"""Fewer are more likely to be phases or address lines."""


class _Label(NamedTuple):
    column: int
    mark: int
    length: int
    name: str


@dataclass(frozen=True)
class Run:
    """Columns whose headings differ only in their number or time."""

    name: str
    """What else the headings say, such as `kWh`."""
    is_timed: bool
    columns: list[int]
    marks: list[int]
    """Each column's period number, or its minutes past midnight."""
    lengths: frozenset[int] = frozenset()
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

    @property
    def is_whole_day(self) -> bool:
        """Whether they are every half hour in order, so that a row's values could also be read by position."""
        once = list(dict.fromkeys(self.marks))
        return once == sorted(once) and self.minutes == 30 and (len(once) == 48 or not self.is_timed)


def _minutes(hour: str, minute: str, half: str | None) -> int:
    return 60 * (int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)) + int(minute)


def find_runs(header: list[str]) -> list[Run]:
    found: dict[tuple[str, bool], list[_Label]] = defaultdict(list)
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
        found[squashed(name), match.re is _TIMED].append(_Label(index, mark, length, name.strip(" _-")))
    return [
        _run(labels, is_timed)
        for (_, is_timed), alike in found.items()
        for labels in _apart(alike)
        if len(labels) >= (3 if is_timed else _FEWEST_NUMBERED)
    ]


def _apart(labels: list[_Label]) -> Iterator[list[_Label]]:
    """Values and their flags may have the very same headings, one run after the other or turn about."""
    by_mark = defaultdict(list)
    for label in labels:
        by_mark[label.mark].append(label)
    is_repeated = len({len(same) for same in by_mark.values()}) == 1
    yield from map(list, zip(*by_mark.values(), strict=True)) if is_repeated else [labels]


def _run(labels: list[_Label], is_timed: bool) -> Run:
    marks = [label.mark for label in labels]
    if not is_timed and max(marks) >= 100 and all(mark % 100 < 60 for mark in marks):
        # Clock times with no colon: 30, 100, 130. Period numbers would have passed through 60.
        marks, is_timed = [mark // 100 * 60 + mark % 100 for mark in marks], True
    if marks[-2:] == [MINUTES_PER_DAY - 30, MINUTES_PER_DAY - 1]:
        marks[-1] = MINUTES_PER_DAY  # 23:59 stands for the day's end.
    lengths = frozenset(30 if label.length == 29 else label.length for label in labels) - {0}
    return Run(labels[0].name, is_timed, [label.column for label in labels], marks, lengths)


def read_labels(runs: list[Run], given: Conventions) -> Labels:
    run = runs[0]
    if not run.is_timed:
        if sorted(run.marks) != list(range(1, len(run.marks) + 1)) or len(run.marks) not in PERIODS_IN_A_DAY:
            span = f"from {min(run.marks)} to {max(run.marks)}"
            raise InvalidInput(f"has {len(run.marks):,} columns numbered {span}, but {HOW_NUMBERED}")
        agree("--minutes", "1 to 48", 30, given.minutes)
        return Labels(runs, run.marks, 30, "start")

    if max(run.marks) > MINUTES_PER_DAY:
        raise InvalidInput("has a column labelled with a time after 24:00")
    repeated = {mark for mark, times in Counter(run.marks).items() if times > 1}
    if len(run.marks) - len(set(run.marks)) > len(repeated) or any(not 60 <= mark <= 180 for mark in repeated):
        raise InvalidInput(f"has more than one column labelled {format_clock(min(repeated))}")
    steps = run.lengths or {min((b - a for a, b in pairwise(sorted(set(run.marks)))), default=0)}
    if len(steps) > 1 or (minutes := min(steps)) not in LENGTHS:
        raise InvalidInput(f"has columns of {max(steps):,} minutes, but {MUST_LAST}")
    shown = f"{format_clock(run.marks[0])} to {format_clock(run.marks[-1])}"
    agree("--minutes", shown, stored_as(minutes), given.minutes)
    stamp = agree("--stamp", shown, "start" if run.lengths else _stamp(run.marks, minutes), given.stamp)
    if {0, MINUTES_PER_DAY} <= set(run.marks):
        raise InvalidInput("has columns for both 00:00 and 24:00, and only one of them can be in the row's day")
    return Labels(runs, [mark or MINUTES_PER_DAY if stamp == "end" else mark for mark in run.marks], minutes, stamp)


def _stamp(marks: list[int], minutes: int) -> Stamp | None:
    """Only a whole day in order shows whether its 00:00 starts the day or ends it."""
    once, starts = list(dict.fromkeys(marks)), list(range(0, MINUTES_PER_DAY, minutes))
    if once == starts:
        return "start"
    return "end" if once == [*starts[1:], 0] or MINUTES_PER_DAY in once else None
