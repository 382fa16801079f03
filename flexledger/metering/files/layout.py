"""Recognising a meter file's columns from their headings."""

import re
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

from flexledger.core.calendar import LONDON
from flexledger.core.errors import InvalidInput, Unclear, quote
from flexledger.core.text import squashed
from flexledger.metering.files import headings
from flexledger.metering.files.conventions import Conventions, Stamp
from flexledger.metering.files.headings import TIME_WORDS, agree, time_role, words
from flexledger.metering.files.known import completed, has_london_clocks, known_header
from flexledger.metering.files.labels import PERIODS_IN_A_DAY, Labels, Run, find_runs, read_labels

# In order of preference, and without spaces or punctuation.
_UNIT_HEADINGS = ("unit", "unitref", "unitid", "meterableunit", "meterableunitid", "muid", "flexibleunitid", "lclid")
_MPAN_HEADING = re.compile(r"(?:core|import|export)?(?:mpan|mprn|msid|meterpoint)(?:mprn|core|id|no|number|ref|s)?")
_SITE_HEADINGS = ("siteid", "siteref", "meternumber", "meterid")
_PERIOD_HEADINGS = ("settlementperiod", "settlementperiodid", "settlementperiodnumber", "sp", "period", "hh")
_LENGTH_HEADINGS = {"minutes", "duration", "durationminutes", "intervalminutes", "intervallength"}
_DESCRIBING_HEADINGS = {"readtype", "readingtype", "datatype", "type", "direction", "flow", "channel", "uom", "units"}
_DESCRIBING_HEADINGS |= {"measurementquantity", "measurementquantityid", "importexport", "unitofmeasure"}
_UTC_NAMES = ("UTC", "GMT", "Etc/UTC", "Etc/GMT")


def rate_header(cells: list[str]) -> int:
    """How much like a meter file's header this row is."""
    if sum(map(bool, cells)) < 2 or not _time_columns(cells, is_wide=len(cells) > 3)[1]:
        return 0
    if find_runs(cells):
        return 5
    has_data = any(re.fullmatch(r"[-+0-9][-+0-9.,:/ TZ]*", cell) for cell in cells)
    has_values = bool(headings.value_columns(cells)) or any(squashed(cell) in _PERIOD_HEADINGS for cell in cells)
    return 1 + has_values + 2 * (not has_data)


def is_header(cells: list[str]) -> bool:
    return rate_header(cells) >= 4


@dataclass(frozen=True, kw_only=True)
class Layout:
    header: list[str]
    unit_column: int | None
    mpan_column: int | None
    site_columns: list[int]
    """Columns that tell meters apart by some other name, which may be an MPAN."""
    time_columns: list[int]
    end_columns: list[int]
    """A second time, where the file gives both ends of each interval."""
    period_column: int | None
    labels: Labels | None
    """Where a row is a day."""
    value_columns: list[int]
    value_headings: list[str]
    """For each value column, without any label."""
    minutes_column: int | None
    describing_columns: list[int]
    """Columns whose cells may name the measure or the direction, as `Active Export Interval (kW)` does."""
    is_portals_own: bool
    conventions: Conventions
    """What the uploader and the headings say between them. `None` is still unknown."""
    usual_minutes: int | None
    notes: list[str]


def recognise(header: list[str], given: Conventions, *, by_period: bool = True) -> Layout:
    names, runs = [squashed(heading) for heading in header], _day_runs(header, given)
    role, found = _time_columns(header, is_wide=bool(runs))
    if not found or len(header) < 2:
        shown = ", ".join(map(quote, header[:12]))
        raise InvalidInput(f"has no header with a time column and a value column, such as unit,start,kw; found {shown}")
    time_columns = _date_and_time(header, found)
    ends = _with_role(header, "end")
    end_columns = _date_and_time(header, ends) if role == "start" and ends and not runs else []
    is_date = len(time_columns) == 1 and not end_columns and words(header[found[0]]) & TIME_WORDS <= {"date"}
    is_date &= role == "stamp"
    period_column = _column(header, _PERIOD_HEADINGS) if by_period and is_date and not runs else None
    unit_column = _column(header, _UNIT_HEADINGS)
    mpan_column = _mpan_column(header)
    known = known_header(names)
    given, notes = completed(given, known)

    labels = read_labels(runs, given) if runs else None
    if labels:
        value_columns = [index for run in labels.runs for index in run.columns]
        value_headings = [run.name for run in labels.runs for _ in run.columns]
        given = replace(given, stamp=labels.stamp, minutes=labels.minutes)
    else:
        taken = {unit_column, mpan_column, period_column, *time_columns, *end_columns}
        value_columns = _value_columns(header, given, taken=taken)
        value_headings = [header[index] for index in value_columns]
        if period_column is not None:
            given = replace(given, stamp="start", minutes=agree("--minutes", header[period_column], 30, given.minutes))
        else:
            given = _with_row_times(given, header[time_columns[-1]], role, value_headings[0], bool(end_columns))
    timed = [header[index] for index in (*time_columns[-1:], period_column) if index is not None]
    if labels:
        timed.append(labels.runs[0].name)
    is_numbered = period_column is not None or bool(labels and not labels.is_timed)
    return Layout(
        header=header,
        unit_column=unit_column,
        mpan_column=mpan_column,
        site_columns=[names.index(name) for name in _SITE_HEADINGS if name in names],
        time_columns=time_columns,
        end_columns=end_columns,
        period_column=period_column,
        labels=labels,
        value_columns=value_columns,
        value_headings=value_headings,
        minutes_column=next((index for index, name in enumerate(names) if name in _LENGTH_HEADINGS), None),
        describing_columns=[index for index, name in enumerate(names) if name in _DESCRIBING_HEADINGS],
        is_portals_own=(
            unit_column is not None
            and names[unit_column] == "unit"
            and [names[index] for index in time_columns] in (["start"], ["end"])
            and [names[index] for index in value_columns] in (["kw"], ["kwh"])
        ),
        conventions=replace(given, timezone=_timezone(timed, given.timezone, is_numbered=is_numbered)),
        usual_minutes=known.usual_minutes,
        notes=notes,
    )


def _day_runs(header: list[str], given: Conventions) -> list[Run]:
    """Beside a column of readings, numbered columns that do not make a day are something else, such as cells."""
    runs = find_runs(header)
    labelled = {index for run in runs for index in run.columns}
    others = ["" if index in labelled or "total" in words(heading) else heading for index, heading in enumerate(header)]
    has_readings = given.column is not None or bool(headings.value_columns(others))
    return [run for run in runs if not has_readings or run.is_timed or len(run.columns) in PERIODS_IN_A_DAY]


def _with_role(header: list[str], role: str) -> list[int]:
    return [index for index, heading in enumerate(header) if time_role(heading) == role]


def _time_columns(header: list[str], *, is_wide: bool) -> tuple[str, list[int]]:
    for role in ("start", "end", "stamp"):
        # A label such as "HH ending 00:30" or "Time 00:30" is a reading's heading.
        if found := [i for i in _with_role(header, role) if not (is_wide and _is_label(header, i))]:
            # A count of seconds is the same instant everywhere, which the date beside it may not be.
            return role, [index for index in found if words(header[index]) & {"epoch", "unix"}] or found
    days = ("settlementday", "day") if is_wide else ("settlementday",)
    return "stamp", [index for index, heading in enumerate(header) if squashed(heading) in days]


def _is_label(header: list[str], index: int) -> bool:
    return len(header) > 12 and bool(re.search(r"[0-9]:[0-9]{2}", header[index])) and "date" not in words(header[index])


def _column(header: list[str], choices: tuple[str, ...]) -> int | None:
    names = [squashed(heading) for heading in header]
    index = next((names.index(name) for name in choices if name in names), None)
    if index is not None and names.count(names[index]) > 1:
        raise InvalidInput(f"has two columns headed {quote(header[index])}")
    return index


def _mpan_column(header: list[str]) -> int | None:
    found = [index for index, heading in enumerate(header) if _MPAN_HEADING.fullmatch(squashed(heading))]
    if len(found) > 1:
        raise Unclear(f"has several meter point columns: {', '.join(quote(header[i]) for i in found)}; keep only one")
    return found[0] if found else None


def _with_row_times(given: Conventions, time: str, role: str, value: str, has_both_ends: bool) -> Conventions:
    stamps: dict[str, Stamp] = {"start": "start", "end": "end"}
    return replace(
        given,
        stamp="start" if has_both_ends else agree("--stamp", time, stamps.get(role), given.stamp),
        minutes=agree("--minutes", value, 30 if words(value) & {"hh", "half"} else None, given.minutes),
    )


def _timezone(timed: list[str], given: ZoneInfo | None, *, is_numbered: bool) -> ZoneInfo | None:
    for heading in filter(headings.says_utc, timed):
        agree("--timezone", heading, "UTC", given.key if given and given.key not in _UTC_NAMES else None)
        return ZoneInfo("UTC")
    for heading in (heading for heading in timed if is_numbered and "settlement" in words(heading)):
        agree("--timezone", heading, LONDON.key, given.key if given and not has_london_clocks(given.key) else None)
        return LONDON
    return given


def _date_and_time(header: list[str], found: list[int]) -> list[int]:
    """One column that holds the whole time, or a date column and a time column."""

    def only(word: str, among: list[int]) -> list[int]:
        return [index for index in among if words(header[index]) & TIME_WORDS == {word}]

    dates, times = only("date", found) or only("date", _with_role(header, "stamp")), only("time", found)
    if len(dates) == len(times) == 1 and set(found) <= {*dates, *times}:
        return [*dates, *times]
    if len(found) > 1:
        raise Unclear(f"has several time columns: {', '.join(quote(header[i]) for i in found)}; keep only one")
    return found


def _value_columns(header: list[str], given: Conventions, *, taken: set[int | None]) -> list[int]:
    """One column, or one for import and one for export."""
    if given.column is not None:
        found = [index for index, heading in enumerate(header) if squashed(heading) == squashed(given.column)]
        if not found:
            raise Unclear(f"has no column {quote(given.column)}, which --column names")
    else:
        is_free = [index not in taken and squashed(h) not in _DESCRIBING_HEADINGS for index, h in enumerate(header)]
        free = [heading if is_free[index] else "" for index, heading in enumerate(header)]
        found = headings.value_columns(free)
        others = [index for index, heading in enumerate(free) if heading]
        if not found and len(others) == 1 and headings.could_hold_readings(header[others[0]]):
            found = others
        if len(found) == 2 and {headings.said_by_heading(header[i]).positive for i in found} == {"import", "export"}:
            return found
    if len(found) != 1:
        shown = ", ".join(quote(header[index]) for index in found or range(min(len(header), 12)))
        raise Unclear(f"does not show which column holds the readings ({shown}); give --column HEADING")
    return found
