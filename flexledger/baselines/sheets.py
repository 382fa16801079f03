"""The sheets that people load: planning profiles, fixed references, an override's values and a nomination's."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import cache, partial
from typing import BinaryIO

from flexledger.baselines.operations.nominations import NewNomination
from flexledger.baselines.operations.profiles import NEGATIVE_IMPORT, ProfileDraft
from flexledger.core import typed
from flexledger.core.calendar import overlaps, to_minute
from flexledger.core.dates import DateOrder
from flexledger.core.errors import InvalidInput, Problem, quote
from flexledger.core.inputs import typed_parser_of
from flexledger.core.series import Run, Series
from flexledger.core.tables.column_uses import ColumnUse
from flexledger.core.tables.decimals import DecimalMark
from flexledger.core.tables.headings import NOTES
from flexledger.core.tables.sheets import Layout, Row, Sheet, read_sheet
from flexledger.core.text import parse_ref
from flexledger.core.values import Watts
from flexledger.rules import asset_words
from flexledger.rules.assets import FIXED_REFERENCE, PLANNING_PROFILE
from flexledger.rules.baselines.case import ALL_DAYS, HALF_HOUR, HALF_HOURS_PER_DAY
from flexledger.rules.formats import baseline_parts as parts
from flexledger.rules.requirements import format_clock

_PLANNING = ("metering", "season", "import_kw", "from", "to")
_REFERENCE = ("technology", "local_time", "import_kw", "from", "to")
_VALUES = ("start", "end", "mw")
_WEEK, _SERIES = ("day_of_week", "local_time", "power_kw"), ("start", "end", "power_kw")

_ALIASES = {
    **dict.fromkeys(("from date", "valid from", "start date"), "from"),
    **dict.fromkeys(("to date", "valid to", "end date"), "to"),
    **dict.fromkeys(("metering point", "metering location"), "metering"),
    "technology type": "technology",
    "start time": "local_time",
    "day type": "days",
}
_NOMINATION_ALIASES = {
    **dict.fromkeys(("kW", "MW"), "power_kw"),
    **dict.fromkeys(("day", "days"), "day_of_week"),
    "time": "local_time",
    "from": "start",
    "to": "end",
    "unit ref": "unit",
}


def _layout(required: Sequence[str], *optional: str, numeric: str) -> Layout:
    columns = (*required, *optional)
    aliases = {heading: name for heading, name in _ALIASES.items() if name in columns}
    return Layout(columns, required, numeric=[numeric], ignored=NOTES, aliases=aliases, strict=True)


LAYOUTS = {
    PLANNING_PROFILE: _layout(_PLANNING, numeric="import_kw"),
    FIXED_REFERENCE: _layout(_REFERENCE, "days", numeric="import_kw"),
}


def _rows(sheet: Sheet) -> Iterator[Row]:
    """Refuses the file once every row has been read, if any was bad."""
    yield from sheet.rows()
    if sheet.problems:
        raise InvalidInput(sheet.problems)


def _dates(row: Row, order: DateOrder) -> tuple[date, date] | None:
    first, last = (row.required(name, partial(typed.typed_date, order=order)) for name in ("from", "to"))
    if cause := parts.dates_fault(first, last):
        row.refuse(cause, "to")
    return (first, last) if first and last else None


def _parse_kw(value: object) -> int:
    return parts.parse_signed_kw(typed.kilowatts(str(value)))


def _parse_import(value: object) -> int:
    if (watts := _parse_kw(value)) < 0:
        raise ValueError(f"{quote(value)} {NEGATIVE_IMPORT}")
    return watts


def read_profiles(
    file: BinaryIO, *, method: str, decimal: DecimalMark | None, dates: DateOrder | None = None
) -> tuple[list[ProfileDraft], list[ColumnUse]]:
    sheet = read_sheet(file, LAYOUTS[method], decimal=decimal)
    order = dates or typed.date_order(sheet.columns["from"] + sheet.columns["to"])
    read = _planning_profiles if method == PLANNING_PROFILE else _fixed_references
    return read(sheet, order), sheet.uses


def _planning_profiles(sheet: Sheet, order: DateOrder) -> list[ProfileDraft]:
    found: dict[tuple[str, date, date], dict[str, list[int]]] = defaultdict(dict)
    for row in _rows(sheet):
        metering, season = (
            row.required("metering", asset_words.parse_metering),
            row.required("season", parts.parse_season),
        )
        watts, dates = row.required("import_kw", _parse_import), _dates(row, order)
        if metering and season and dates and watts is not None:
            if season in (seasons := found[metering, *dates]):
                row.refuse(f"{season} is given twice for {metering} metering and these dates")
            seasons[season] = [watts]
    return [ProfileDraft(PLANNING_PROFILE, *key, watts) for key, watts in found.items()]


def _fixed_references(sheet: Sheet, order: DateOrder) -> list[ProfileDraft]:
    found: dict[tuple[str, date, date], dict[str, dict[int, int]]] = defaultdict(lambda: defaultdict(dict))
    for row in _rows(sheet):
        technology, dates = row.required("technology", asset_words.parse_technology), _dates(row, order)
        days, clock = row.optional("days", parts.parse_day_type), row.required("local_time", parts.parse_half_hour)
        watts = row.required("import_kw", _parse_kw)
        if technology and dates and clock is not None and watts is not None and row.is_sound:
            if clock in (profile := found[technology, *dates][days or ALL_DAYS]):
                row.refuse(f"{format_clock(clock)} is given twice for {technology} on these days and dates")
            profile[clock] = -watts
    clocks, drafts, problems = range(0, HALF_HOURS_PER_DAY * HALF_HOUR, HALF_HOUR), [], []
    for (technology, first, last), by_days in found.items():
        for days, profile in by_days.items():
            if absent := [format_clock(clock) for clock in clocks if clock not in profile]:
                more = f", nor for {len(absent) - 1} more" if absent[1:] else ""
                place = f"{technology}, {days} days, from {first} to {last}"
                problems.append(Problem(place, f"has no row for the half hour from {absent[0]}{more}"))
        watts_by_days = {days: [profile.get(clock, 0) for clock in clocks] for days, profile in by_days.items()}
        drafts.append(ProfileDraft(FIXED_REFERENCE, technology, first, last, watts_by_days))
    if problems:
        raise InvalidInput(problems)
    return drafts


def read_values(
    file: BinaryIO, *, decimal: DecimalMark | None, dates: DateOrder | None = None
) -> tuple[Series, list[ColumnUse]]:
    sheet = read_sheet(file, _layout(_VALUES, numeric="mw"), decimal=decimal)
    return _series(sheet, "mw", typed_parser_of(Watts), dates), sheet.uses


def _nomination_sheet(file: BinaryIO, layout: Layout, decimal: DecimalMark | None) -> Sheet:
    aliases = {heading: name for heading, name in _NOMINATION_ALIASES.items() if name in layout.columns}
    return read_sheet(file, replace(layout, aliases=aliases), decimal=decimal)


def read_shape(
    file: BinaryIO, *, sign: int, decimal: DecimalMark | None, dates: DateOrder | None
) -> tuple[Series, list[ColumnUse]]:
    sheet = _nomination_sheet(file, _layout(_SERIES, numeric="power_kw"), decimal)
    if not (shape := _series(sheet, "power_kw", lambda kw: sign * _parse_kw(kw), dates)).runs:
        raise InvalidInput("has no rows")
    return shape, sheet.uses


def read_nominations(
    file: BinaryIO, *, is_weekly: bool, sign: int, usual_ref: str, decimal: DecimalMark | None, dates: DateOrder | None
) -> tuple[dict[str, NewNomination], list[ColumnUse]]:
    """By each row's unit or, if it names none, by `usual_ref`. `sign` is -1 if the sheet has import as positive."""
    needed = _WEEK if is_weekly else _SERIES
    layout = (
        _layout(needed, "unit", numeric="power_kw") if usual_ref else _layout(("unit", *needed), numeric="power_kw")
    )
    sheet, found = _nomination_sheet(file, layout, decimal), {}
    if not is_weekly:
        dates = dates or typed.date_order(sheet.columns["start"] + sheet.columns["end"])
    for ref, own in _by_unit(sheet, usual_ref):
        try:
            if is_weekly:
                week = parts.read_template(_rows(own))
                found[ref] = NewNomination(template=[watts and sign * watts for watts in week])
            else:
                found[ref] = NewNomination(series=_series(own, "power_kw", lambda kw: sign * _parse_kw(kw), dates))
        except InvalidInput as refusal:
            sheet.problems.extend(refusal.problems)
    if sheet.problems or not found:
        raise InvalidInput(sheet.problems or "has no rows")
    return found, sheet.uses


def _by_unit(sheet: Sheet, usual_ref: str) -> Iterator[tuple[str, Sheet]]:
    indexes, names = defaultdict(list), sheet.columns.keys() - {"unit"}
    for index, row in enumerate(sheet.rows()):
        if ref := row.optional("unit", parse_ref) or usual_ref if usual_ref else row.required("unit", parse_ref):
            indexes[ref].append(index)
    for ref, own in indexes.items():
        columns = {name: [sheet.columns[name][index] for index in own] for name in names}
        yield ref, Sheet([sheet.places[index] for index in own], columns, [], [])


def _series(sheet: Sheet, column: str, parse_power: Callable[[object], int], dates: DateOrder | None) -> Series:
    runs = []
    order = dates or typed.date_order(sheet.columns["start"] + sheet.columns["end"])
    # Spreadsheets drop the time from midnight. With no times at all, an end could as well be the last whole day.
    has_times = any(":" in cell for cell in sheet.columns["start"] + sheet.columns["end"])

    @cache  # A row starts as the last one ends.
    def minute(value: object, *, needs_time: bool = False) -> int:
        return to_minute(typed.typed_instant(value, order=order, needs_time=needs_time))

    parse_end = minute if has_times else partial(minute, needs_time=True)
    for row in _rows(sheet):
        start, end = row.required("start", minute), row.required("end", parse_end)
        watts = row.required(column, parse_power)
        if start is not None and end is not None and end <= start:
            row.refuse("must be after the start", "end")
        elif start is not None and end is not None and watts is not None:
            runs.append((Run.of(start, end - start, [watts]), row.place))
    if clashes := [Problem(place, f"overlaps {other}") for place, other in overlaps(runs)]:
        raise InvalidInput(clashes)
    return _joined(Series(run for run, _ in runs))


def _joined(series: Series) -> Series:
    """Rows of one length that follow each other make one run."""
    runs: list[tuple[int, int, list[int]]] = []
    for run in series.runs:
        start, minutes, watts = runs[-1] if runs else (0, 0, [])
        if (start + minutes * len(watts), minutes) == (run.start, run.minutes):
            watts.append(int(run.watts[0]))
        else:
            runs.append((run.start, run.minutes, run.watts.tolist()))
    return Series(Run.of(*run) for run in runs)
