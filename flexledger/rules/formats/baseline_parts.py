"""The objects inside a baseline case's document."""

from collections.abc import Iterable
from datetime import date
from typing import Any

from flexledger.core.calendar import MINUTES_PER_DAY, Span, format_instant, parse_date, parse_instant
from flexledger.core.documents import Fields, parse_flag
from flexledger.core.errors import quote
from flexledger.core.power import format_kw, format_mw, parse_mw, parse_watts
from flexledger.core.text import one_of, parse_list, parse_text
from flexledger.rules.assets import METERING_POINTS, TECHNOLOGIES
from flexledger.rules.baselines.case import (
    ALL_DAYS,
    DAY_TYPES,
    HALF_HOUR,
    HALF_HOURS_PER_DAY,
    MAX_DAYS,
    SEASONS,
    Asset,
    Battery,
    Nomination,
    PlanningValue,
    ReferenceProfile,
    ServiceWindows,
)
from flexledger.rules.baselines.methods import METHODS
from flexledger.rules.formats.series import read_series, write_metered, write_series
from flexledger.rules.parameters import whole
from flexledger.rules.requirements import DAYS, format_clock, parse_clock, parse_days

parse_metering = one_of(METERING_POINTS, "metering point")
parse_technology = one_of(TECHNOLOGIES, "technology")
parse_season = one_of(SEASONS, "season")
parse_day_type = one_of(DAY_TYPES, "type of day")
_parse_method = one_of(METHODS, "method")
_parse_count = whole(1, least=1, most=10_000_000).parse


def has(fields: Fields, name: str) -> bool:
    return fields.values.get(name) is not None


def present(**values: object) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def write_instant(minute: int | None) -> str | None:
    return None if minute is None else format_instant(minute)


def _write_mw(watts: int | None) -> str | None:
    return None if watts is None else format_mw(watts)


def _parse_size(value: object) -> int:
    """Millionths: watts of MW, or watt hours of MWh."""
    if (size := parse_mw(value)) < 0:
        raise ValueError(f"{quote(value)} is negative; give the size")
    return size


def _check_order(fields: Fields, start: int | None, end: int | None) -> None:
    if start is not None and end is not None and end <= start:
        fields.refuse(f"its end, {format_instant(end)}, is not after its start, {format_instant(start)}")


def read_span(fields: Fields) -> Span | None:
    start, end = fields.required("start", parse_instant), fields.required("end", parse_instant)
    _check_order(fields, start, end)
    return None if start is None or end is None else Span(start, end)


def dates_fault(first: date | None, last: date | None) -> str:
    return f"{last} is before the first date, {first}" if first and last and last < first else ""


def _read_dates(fields: Fields, *, are_required: bool = False) -> tuple[date | None, date | None]:
    read = fields.required if are_required else fields.optional
    first, last = read("from", parse_date), read("to", parse_date)
    if cause := dates_fault(first, last):
        fields.refuse(cause, "to")
    return first, last


def _write_dates(first: date | None, last: date | None) -> dict[str, Any]:
    return present(**{"from": first and first.isoformat(), "to": last and last.isoformat()})


def read_asset(fields: Fields) -> Asset:
    kind, membership = ("technology", "metering", "capacity_mw", "property"), ("start", "end", "left_out")
    fields.allow_only(("ref", "note", "methods", "count", "history", *kind, *membership))
    asset = Asset(
        ref=fields.optional("ref", parse_text) or "",
        methods=fields.optional("methods", lambda value: tuple(map(_parse_method, parse_list(value)))) or (),
        technology=fields.optional("technology", parse_technology),
        metering=fields.optional("metering", parse_metering),
        capacity_w=fields.optional("capacity_mw", _parse_size),
        property=fields.optional("property", parse_text) or "",
        count=int(fields.optional("count", _parse_count) or 1),
        history=read_series(fields, "history") if has(fields, "history") else None,
        start=fields.optional("start", parse_instant),
        end=fields.optional("end", parse_instant),
        left_out=fields.optional("left_out", parse_text) or "",
    )
    _check_order(fields, asset.start, asset.end)
    return asset


def write_asset(asset: Asset) -> dict[str, Any]:
    return present(
        ref=asset.ref or None,
        methods=list(asset.methods) or None,
        technology=asset.technology,
        metering=asset.metering,
        capacity_mw=_write_mw(asset.capacity_w),
        property=asset.property or None,
        count=None if asset.count == 1 else asset.count,
        start=write_instant(asset.start),
        end=write_instant(asset.end),
        left_out=asset.left_out or None,
        history=asset.history and write_metered(asset.history),
    )


def read_windows(fields: Fields) -> ServiceWindows | None:
    fields.allow_only(("from", "to", "days", "start", "end", "bank_holidays"))
    first, last = _read_dates(fields, are_required=True)
    days = fields.required("days", parse_days)
    start, end = fields.required("start", parse_half_hour), fields.required("end", parse_clock)
    includes_bank_holidays = fields.optional("bank_holidays", parse_flag) is not False
    if first and last and (last - first).days >= MAX_DAYS:
        fields.refuse(f"covers more than the limit of {MAX_DAYS} days")
    if start is not None and start == end:
        fields.refuse("is the same as the start; a whole day is 00:00 to 24:00", "end")
    if not (first and last and days) or start is None or end is None:
        return None
    return ServiceWindows(first, last, tuple(days), start, end, includes_bank_holidays)


def write_windows(windows: ServiceWindows) -> dict[str, Any]:
    return {
        **_write_dates(windows.first_date, windows.last_date),
        "days": list(windows.days),
        "start": format_clock(windows.start),
        "end": format_clock(windows.end),
        "bank_holidays": windows.includes_bank_holidays,
    }


def read_planning_value(fields: Fields) -> PlanningValue | None:
    fields.allow_only(("metering", "season", "import_mw", "from", "to"))
    metering, season = fields.required("metering", parse_metering), fields.required("season", parse_season)
    import_w, dates = fields.required("import_mw", _parse_size), _read_dates(fields)
    return PlanningValue(metering, season, import_w, *dates) if metering and season and import_w is not None else None


def write_planning_value(value: PlanningValue) -> dict[str, Any]:
    figures = {"metering": value.metering, "season": value.season, "import_mw": format_mw(value.import_w)}
    return {**figures, **_write_dates(value.first_date, value.last_date)}


def read_profile(fields: Fields) -> ReferenceProfile | None:
    fields.allow_only(("technology", "mw", "from", "to", "days"))
    technology, dates = fields.required("technology", parse_technology), _read_dates(fields)
    days, watts = fields.optional("days", parse_day_type) or ALL_DAYS, fields.each("mw", parse_mw)
    if fields.is_sound and len(watts) != HALF_HOURS_PER_DAY:
        fields.refuse(f"must have a value for each of the {HALF_HOURS_PER_DAY} half hours, not {len(watts):,}", "mw")
    return ReferenceProfile(technology, tuple(watts), *dates, days) if technology else None


def write_profile(profile: ReferenceProfile) -> dict[str, Any]:
    return {
        "technology": profile.technology,
        **_write_dates(profile.first_date, profile.last_date),
        "days": profile.days,
        "mw": [format_mw(watts) for watts in profile.watts],
    }


def parse_half_hour(value: object) -> int:
    """The clock time at which a half hour starts."""
    if (minutes := parse_clock(value)) == MINUTES_PER_DAY:
        raise ValueError(f"{quote(value)} is the end of the day; the first half hour starts at 00:00")
    return minutes


def parse_signed_kw(value: object) -> int:
    return parse_watts(value, 1_000)


def read_template(rows: Iterable[Fields]) -> tuple[int | None, ...]:
    """A half hour that no row gives has no nomination."""
    week: list[int | None] = [None] * (len(DAYS) * HALF_HOURS_PER_DAY)
    for row in rows:
        row.allow_only(("day_of_week", "local_time", "power_kw"))
        days, clock = row.required("day_of_week", parse_days), row.required("local_time", parse_half_hour)
        watts = row.required("power_kw", parse_signed_kw)
        if days is None or clock is None or watts is None:
            continue
        for day in days:
            index = DAYS.index(day) * HALF_HOURS_PER_DAY + clock // HALF_HOUR
            if week[index] is not None:
                row.refuse(f"{day} {format_clock(clock)} is given twice")
            week[index] = watts
    return tuple(week)


def write_template(template: Iterable[int | None]) -> list[dict[str, str]]:
    return [
        {
            "day_of_week": DAYS[index // HALF_HOURS_PER_DAY],
            "local_time": format_clock(index % HALF_HOURS_PER_DAY * HALF_HOUR),
            "power_kw": format_kw(watts),
        }
        for index, watts in enumerate(template)
        if watts is not None
    ]


def read_nomination(fields: Fields) -> Nomination | None:
    forms = ("mw", "series", "template")
    fields.allow_only(("start", "end", "submitted_at", "due_at", "ref", "note", *forms))
    if sum(has(fields, form) for form in forms) != 1:
        fields.refuse("must have exactly one of mw, series and template")
    span = read_span(fields)
    nomination = Nomination(
        *(span or (0, 0)),
        value_w=fields.optional("mw", parse_mw),
        series=read_series(fields, "series") if has(fields, "series") else None,
        template=read_template(fields.objects("template")) if has(fields, "template") else None,
        submitted_at=fields.optional("submitted_at", parse_instant),
        due_at=fields.optional("due_at", parse_instant),
    )
    return nomination if span else None


def write_nomination(nomination: Nomination) -> dict[str, Any]:
    return present(
        start=format_instant(nomination.start),
        end=format_instant(nomination.end),
        submitted_at=write_instant(nomination.submitted_at),
        due_at=write_instant(nomination.due_at),
        mw=_write_mw(nomination.value_w),
        series=nomination.series and write_series(nomination.series),
        template=nomination.template and write_template(nomination.template),
    )


def read_battery(fields: Fields) -> Battery | None:
    fields.allow_only(("charge_mwh", "capacity_mwh"))
    charge_wh, capacity_wh = fields.required("charge_mwh", _parse_size), fields.required("capacity_mwh", _parse_size)
    if charge_wh is None or capacity_wh is None:
        return None
    battery = Battery(charge_wh, capacity_wh)
    for problem in battery.problems():
        fields.refuse(problem.cause, problem.place)
    return battery


def write_battery(battery: Battery) -> dict[str, str]:
    return {"charge_mwh": format_mw(battery.charge_wh), "capacity_mwh": format_mw(battery.capacity_wh)}
