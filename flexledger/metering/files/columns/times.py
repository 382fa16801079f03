"""Which columns say when each reading was."""

from flexledger.core.text import squashed
from flexledger.metering.files.columns.header import Header
from flexledger.metering.files.columns.headings import (
    NOT_THE_READINGS_TIME,
    TIME_WORDS,
    is_period,
    says_utc,
    time_role,
    words,
)
from flexledger.metering.files.roles import Role

_ROLES = (Role.START, Role.END, Role.TIME, Role.DATE)
_LENGTH_HEADINGS = ("minutes", "duration", "durationminutes", "intervalminutes", "intervallength")


def _part(header: Header, index: int) -> str:
    """`date`, `clock` or `instant`: by its cells or, where they do not show it, by its heading."""
    kind, own = header.contents[index].kind_of_time, words(header.headings[index]) & TIME_WORDS
    if header.named.get(index) == Role.DATE:
        return "date"
    if kind and kind != "midnight":
        return kind
    if own == {"date"} or (not own and time_role(header.headings[index]) in (None, Role.TIME)):
        return "instant" if index in header.named else "date"
    are_short = all(len(text) <= 8 for text in header.contents[index].texts)
    return "clock" if own == {"time"} and not kind and are_short else "instant"


def _candidates(header: Header, *, needs_clock: bool) -> dict[int, Role]:
    """Those that a person named, or else that their headings show, or else their cells; and any part that they lack."""
    free = [index for index in header.free() if not header.run_of(index) or needs_clock]
    named = {index: header.roles[index] for index in header.having(*_ROLES)}
    by_heading = {index: role for index in free if (role := time_role(header.headings[index]))}
    by_contents = {
        index: Role.TIME
        for index in free
        if header.contents[index].kind_of_time and not words(header.headings[index]) & NOT_THE_READINGS_TIME
    }
    # "Time band" holds no times. But a column of times that cannot be read is better refused row by row.
    likely = {index: role for index, role in by_heading.items() if _has_digits(header, index)}
    found: dict[int, Role] = {}
    for tier in (named, likely, by_contents, by_heading):
        parts = {_part(header, index) for index in found}
        if not parts:
            found = tier
        elif parts == {"clock"} or (parts == {"date"} and needs_clock):
            lacking = "date" if parts == {"clock"} else "clock"
            found = {index: role for index, role in tier.items() if _part(header, index) == lacking} | found
    return found


def _has_digits(header: Header, index: int) -> bool:
    return any(map(str.isdigit, "".join(header.contents[index].texts[:3])))


def _whole_time(header: Header, found: dict[int, Role], edge: Role) -> list[int]:
    """One column that holds it all, or a date's column and a clock's. A start and an end may share a date."""
    own = [index for index, role in found.items() if role == edge or (edge, role) == (Role.TIME, Role.DATE)]
    shared = [index for index, role in found.items() if role in (Role.TIME, Role.DATE)]

    def those(part: str) -> list[int]:
        return [i for i in own if _part(header, i) == part] or [i for i in shared if _part(header, i) == part]

    instants = [index for index in own if _part(header, index) == "instant"]
    # A count of seconds, or a time in UTC, is the same instant everywhere, which a local time beside it may not be.
    instants = (
        [index for index in instants if words(header.headings[index]) & {"epoch", "unix"}]
        or [index for index in instants if says_utc(header.says(index))]
        or instants
    )
    if len(instants) == 1:
        return instants
    if own and not instants and len(those("date")) == len(those("clock")) == 1:
        return those("date") + those("clock")
    if len(own) > 1:
        raise header.ask(f"has several time columns ({header.shown(own)})", "the right one as start, end or time")
    return own


def find_times(header: Header, *, is_wide: bool) -> tuple[list[int], list[int]]:
    """The columns of each row's time and, if it gives both ends, those of its end. For a range they are the same."""
    found = _candidates(header, needs_clock=not is_wide and not header.having(Role.PERIOD))
    edge = next((edge for edge in (Role.START, Role.END) if edge in found.values()), Role.TIME)
    times = _whole_time(header, found, edge)
    if not times:
        shown = header.shown(range(len(header.headings)))
        raise header.ask(f"has no column of dates or times among {shown}", "it as start, end, time or date")
    ends = _whole_time(header, found, Role.END) if edge == Role.START and not is_wide else []
    if header.contents[times[-1]].has_ranges and not is_wide:
        edge, ends = Role.START, times
    for columns, role in ((ends, Role.END), (times, edge)):
        header.take(role, columns)
        header.take(Role.DATE, (i for i in columns if _part(header, i) == "date" and (len(columns) > 1 or is_wide)))
    if not is_wide:
        _find_lengths_and_periods(header, times if not ends else [])
    return times, ends


def _find_lengths_and_periods(header: Header, times: list[int]) -> None:
    free = [index for index in header.free() if not header.contents[index].kind_of_time]
    if not header.having(Role.MINUTES):
        header.take(Role.MINUTES, [i for i in free if squashed(header.headings[i]) in _LENGTH_HEADINGS][:1])
    if not header.having(Role.PERIOD) and len(times) == 1 and _part(header, times[0]) == "date":
        by_heading = sorted((i for i in free if is_period(header.headings[i])), key=lambda i: -len(header.headings[i]))
        by_contents = [i for i in free if header.contents[i].has_periods]
        if by_heading:
            header.take(Role.PERIOD, by_heading[:1])
        elif len(by_contents) == 1 < len(free):  # The only column that is left must be the readings.
            header.take(Role.PERIOD, by_contents)
    if header.having(Role.PERIOD):
        header.take(Role.DATE, times)
