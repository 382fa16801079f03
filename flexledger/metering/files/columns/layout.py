"""Where a meter file has its times and its values, and what its headings say of them."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from zoneinfo import ZoneInfo

from flexledger.core.calendar import LONDON, MINUTES_PER_DAY
from flexledger.core.errors import InvalidInput, Refusal
from flexledger.core.text import squashed
from flexledger.metering.files.columns.header import Header
from flexledger.metering.files.columns.headings import hints_at_a_total, said_by, says_utc, words
from flexledger.metering.files.columns.known import KnownHeader, completed, has_london_clocks, known_header
from flexledger.metering.files.columns.labels import Labels, read_labels
from flexledger.metering.files.columns.others import find_others, worth_reading
from flexledger.metering.files.columns.times import find_times
from flexledger.metering.files.columns.values import find_day_runs, find_values
from flexledger.metering.files.conventions import Conventions, Stamp, agree
from flexledger.metering.files.roles import VALUES, Role

_UTC_NAMES = ("UTC", "GMT", "Etc/UTC", "Etc/GMT")


@dataclass(frozen=True, kw_only=True)
class Layout:
    header: Header
    time_columns: list[int]
    end_columns: list[int]
    """A second time, where the file gives both ends of each interval."""
    labels: Labels | None
    """Where a row is a day."""
    value_columns: list[int]
    value_headings: list[str]
    """For each value column, spare ones included, without any label."""
    spare_columns: list[int]
    """Where the autumn day's last two values are, in a row that runs on past 48 headings."""
    stride: int
    """Cells for each half hour, if a whole day's values are evenly spaced; otherwise 0."""
    conventions: Conventions
    """What the uploader and the headings say between them. `None` is still unknown."""
    known: KnownHeader
    notes: list[str]

    @cached_property
    def other_columns(self) -> list[int]:
        """Those that are read to judge the rows. A spare value may have its flag beside it."""
        spare_flags = [index + 1 for index in self.spare_columns if self.stride > 1]
        return list(dict.fromkeys(worth_reading(self.header) + spare_flags))

    @cached_property
    def hints_at_a_total(self) -> bool:
        return any(map(hints_at_a_total, self.value_headings))

    @cached_property
    def says_intervals(self) -> bool:
        """A register is read at an instant, so its file seldom speaks of an interval."""
        has_lengths = self.labels or self.header.having(Role.START, Role.PERIOD, Role.MINUTES)
        is_in_words = words(self.value_headings[0]) & {"interval", "hh", "half"}
        return bool(has_lengths or is_in_words or self.known.name or self.is_portals_own)

    @property
    def is_portals_own(self) -> bool:
        def names(indexes: list[int]) -> list[str]:
            return [squashed(self.header.headings[index]) for index in indexes]

        others = names([*self.header.having(Role.UNIT, Role.ASSET), *self.header.free()])
        return (
            bool({"unit", "asset"} & set(others))
            and names(self.time_columns) in (["start"], ["end"])
            and names(self.value_columns) in (["kw"], ["kwh"])
        )


def find_layout(header: Header, given: Conventions) -> Layout:
    try:
        header.name_columns(given)
        return _recognise(header, given)
    except Refusal:
        # Whoever names the columns starts from all that the portal can tell.
        with suppress(Refusal):
            find_times(header, is_wide=bool(header.runs))
        if not header.runs:
            with suppress(Refusal):
                find_values(header, given)
        find_others(header, {}, given)
        raise


def _recognise(header: Header, given: Conventions) -> Layout:
    if header.is_missing and not header.having(*VALUES):
        raise header.ask("has no header", "its columns by number, such as 1=mpan, 2=start, 3=value")
    known = known_header([squashed(heading) for heading in header.headings])
    given, notes = completed(given, known)
    runs = find_day_runs(header, given)
    times, ends = find_times(header, is_wide=bool(runs))
    values = [index for run in runs for index in run.columns] or find_values(header, given)
    header.refuse_readings_above([values[0], *times])
    named = {index: _value_heading(header, index) for index in [run.columns[0] for run in runs] or values}
    value_headings = [named[run.columns[0]] for run in runs for _ in run.columns] or list(named.values())

    labels, period = read_labels(runs, given) if runs else None, header.only(Role.PERIOD)
    timed = [header.says(index) for index in (times[-1], period) if index is not None]
    if labels:
        _refuse_a_lost_label(header, labels)
        given = replace(given, stamp=labels.stamp)
        timed.append(labels.runs[0].name)
    elif period is not None:
        given = replace(given, stamp="start", minutes=agree("--minutes", header.headings[period], 30, given.minutes))
    else:
        given = _with_row_times(given, header, times, value_headings[0], has_both_ends=bool(ends))
    zones = (index for index in header.free() if squashed(header.headings[index]) in ("timezone", "tz"))
    timed += ["BST" for index in zones if "BST" in header.contents[index].texts]
    is_numbered = period is not None or bool(labels and not labels.is_timed)
    strides = {later - earlier for earlier, later in pairwise(values)}
    stride = strides.pop() if labels and len(runs) == len(strides) == 1 and labels.is_whole_day else 0
    spare = [values[-1] + stride, values[-1] + 2 * stride] if stride and len(values) == 48 else []
    return Layout(
        header=header,
        time_columns=times,
        end_columns=ends,
        labels=labels,
        value_columns=values,
        value_headings=value_headings + value_headings[: len(spare)],
        spare_columns=spare,
        stride=stride,
        conventions=replace(given, timezone=_timezone(timed, given.timezone, is_numbered=is_numbered)),
        known=known,
        notes=notes,
    )


def _refuse_a_lost_label(header: Header, labels: Labels) -> None:
    """A day may be given in part. But numbers next to such a run are likely to be one of its own, mislabelled."""
    if len(set(labels.marks)) * labels.minutes == MINUTES_PER_DAY or not labels.is_timed:
        return
    for index in header.free():
        contents, is_total = header.contents[index], "total" in words(header.headings[index])
        is_beside = any(run.columns[0] - 1 <= index <= run.columns[-1] + 1 for run in labels.runs)
        if is_beside and contents.has_numbers and not (is_total or contents.has_mpans or header.run_of(index)):
            cause = f"has numbers under {header.shown([index])}, among a day's readings, but that is not a time"
            raise InvalidInput(f"{cause}; correct the heading")


def _value_heading(header: Header, index: int) -> str:
    """A direction that a person gave counts as if the heading had it."""
    heading, role = header.says_of_values(index), header.named.get(index)
    if role not in (Role.IMPORT, Role.EXPORT):
        return heading
    stated = said_by(heading).positive
    agree("--columns", heading, stated, role.value)
    return heading if stated else f"{heading} ({role})"


def _with_row_times(
    given: Conventions, header: Header, times: list[int], value: str, *, has_both_ends: bool
) -> Conventions:
    stamps: dict[Role, Stamp] = {Role.START: "start", Role.END: "end"}
    heading, role = header.headings[times[-1]], header.roles[times[-1]]
    stated = "start" if has_both_ends else agree("--stamp", heading, stamps.get(role), given.stamp)
    return replace(
        given,
        # A register is read at an instant, and holds all that came before.
        stamp=stated or ("end" if given.readings == "running-total" else None),
        minutes=agree("--minutes", value, 30 if words(value) & {"hh", "half"} else None, given.minutes),
    )


def _timezone(timed: list[str], given: ZoneInfo | None, *, is_numbered: bool) -> ZoneInfo | None:
    for heading in filter(says_utc, timed):
        agree("--timezone", heading, "UTC", given.key if given and given.key not in _UTC_NAMES else None)
        return ZoneInfo("UTC")
    for heading in (heading for heading in timed if words(heading) & {"bst", "gmt", "utc"} == {"bst"}):
        agree("--timezone", heading, "BST", given.key if given and given.key in _UTC_NAMES else None)
    for heading in (heading for heading in timed if is_numbered and words(heading) & {"settlement", "sett"}):
        agree("--timezone", heading, LONDON.key, given.key if given and not has_london_clocks(given.key) else None)
        return LONDON
    return given
