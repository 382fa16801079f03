"""The baseline case as a document."""

from collections.abc import Callable
from datetime import date
from typing import Any, TypeVar

from msgspec.structs import replace

from flexledger.core.calendar import Span, format_instant, parse_date, parse_instant
from flexledger.core.documents import Fields
from flexledger.core.errors import InvalidInput
from flexledger.core.text import one_of
from flexledger.core.working_days import ENGLAND_AND_WALES, REGIONS
from flexledger.rules.assets import DIRECTIONS, PLANNING_PROFILE
from flexledger.rules.baselines import checks
from flexledger.rules.baselines.averages import as_recorded
from flexledger.rules.baselines.case import BY_ASSET, MAX_ASSETS, NGED_PLANNING_VALUES, SILENT_PERCENT, BaselineCase
from flexledger.rules.baselines.methods import METHODS, methods_of, parameters_of
from flexledger.rules.formats import baseline_parts as parts
from flexledger.rules.formats.series import read_series, write_metered, write_series
from flexledger.rules.parameters import whole

MAX_EVENTS = 20_000
MAX_LISTED = 5_000
"""Of planning values, of profiles, of nominations, and of holidays."""

_FIELDS = (
    *("method", "start", "end", "parameters", "history", "events", "assets", "direction", "holidays", "as_of"),
    *("windows", "planning_values", "profiles", "nominations", "instructed_at", "shape", "battery"),
    *("silent_percent", "added_holidays", "cancelled_holidays"),
)
_LABELS = ("ref", "title", "note", "provider", "zone", "unit")
# So that a settlement case's events can be pasted in.
_EVENT_LABELS = ("id", "ref", "note", "dispatched_mw", "price")

_parse_method = one_of([*METHODS, BY_ASSET], "method")
_parse_direction = one_of(DIRECTIONS, "direction")
_parse_region = one_of(REGIONS, "region")

T = TypeVar("T")


def read_baseline_case(document: object) -> BaselineCase:
    """With every parameter of its methods, so that a later change of default cannot alter it."""
    fields = Fields.root(document)
    fields.allow_only((*_FIELDS, *_LABELS))
    has_planning_values = parts.has(fields, "planning_values")
    case = BaselineCase(
        method=fields.required("method", _parse_method) or "",
        start=fields.required("start", parse_instant) or 0,
        end=fields.required("end", parse_instant) or 0,
        history=read_series(fields, "history"),
        events=_read_list(fields, "events", _read_event, MAX_EVENTS),
        assets=_read_list(fields, "assets", parts.read_asset, MAX_ASSETS),
        direction=fields.optional("direction", _parse_direction),
        region=fields.optional("holidays", _parse_region) or ENGLAND_AND_WALES,
        added_holidays=fields.optional("added_holidays", _parse_dates) or (),
        cancelled_holidays=fields.optional("cancelled_holidays", _parse_dates) or (),
        as_of=fields.optional("as_of", parse_date),
        windows=_read_object(fields, "windows", parts.read_windows),
        planning_values=_read_list(fields, "planning_values", parts.read_planning_value, MAX_LISTED)
        if has_planning_values
        else NGED_PLANNING_VALUES,
        profiles=_read_list(fields, "profiles", parts.read_profile, MAX_LISTED),
        nominations=_read_list(fields, "nominations", parts.read_nomination, MAX_LISTED),
        instructed_at=fields.optional("instructed_at", parse_instant),
        shape=read_series(fields, "shape") if parts.has(fields, "shape") else None,
        battery=_read_object(fields, "battery", parts.read_battery),
    )
    if (percent := fields.optional("silent_percent", whole(0, least=0, most=50).parse)) is not None:
        case = replace(case, silent_percent=int(percent))
    if both := set(case.added_holidays) & set(case.cancelled_holidays):
        fields.refuse(f"has {min(both)}, which is also in added_holidays", "cancelled_holidays")
    if case.method:
        case = _with_parameters(case, fields.child("parameters"))
    if problems := fields.problems or list(checks.problems(case)):
        raise InvalidInput(problems)
    return case


def _parse_dates(value: object) -> tuple[date, ...]:
    if not isinstance(value, list) or len(value) > MAX_LISTED:
        raise ValueError(f"must be a list of up to {MAX_LISTED:,} dates")
    return tuple(sorted(set(map(parse_date, value))))


def _with_parameters(case: BaselineCase, fields: Fields) -> BaselineCase:
    known = {name: parameter for method in methods_of(case) for name, parameter in method.parameters.items()}
    fields.allow_only(known, what=f"{case.method} parameter")
    read = {name: fields.optional(name, parameter.parse) for name, parameter in known.items()}
    given = as_recorded({name: value for name, value in read.items() if value is not None})
    return replace(case, parameters={name: given.get(name, parameter.default) for name, parameter in known.items()})


def _read_list(owner: Fields, name: str, read: Callable[[Fields], T | None], limit: int) -> tuple[T, ...]:
    if isinstance(items := owner.values.get(name), list) and len(items) > limit:
        owner.refuse(f"has more than the limit of {limit:,}", name)
        return ()
    return tuple(item for fields in owner.objects(name) if (item := read(fields)) is not None)


def _read_object(owner: Fields, name: str, read: Callable[[Fields], T | None]) -> T | None:
    fields = owner.child(name)
    return read(fields) if isinstance(owner.values.get(name), dict) else None


def _read_event(fields: Fields) -> Span | None:
    fields.allow_only(("start", "end", *_EVENT_LABELS))
    return parts.read_span(fields)


def write_baseline_case(case: BaselineCase) -> dict[str, Any]:
    """Everything that the case holds, with the defaults that it relies on spelt out."""
    document = parts.present(
        method=case.method,
        start=format_instant(case.start),
        end=format_instant(case.end),
        parameters=dict(parameters_of(case)),
        holidays=case.region,
        added_holidays=[day.isoformat() for day in case.added_holidays] or None,
        cancelled_holidays=[day.isoformat() for day in case.cancelled_holidays] or None,
        direction=case.direction,
        as_of=case.as_of and case.as_of.isoformat(),
        instructed_at=parts.write_instant(case.instructed_at),
        windows=case.windows and parts.write_windows(case.windows),
        battery=case.battery and parts.write_battery(case.battery),
        events=[{"start": format_instant(start), "end": format_instant(end)} for start, end in case.events] or None,
        assets=[parts.write_asset(asset) for asset in case.assets] or None,
        profiles=[parts.write_profile(profile) for profile in case.profiles] or None,
        nominations=[parts.write_nomination(nomination) for nomination in case.nominations] or None,
        shape=case.shape and write_series(case.shape),
        history=write_metered(case.history) or None,
        silent_percent=None if case.silent_percent == SILENT_PERCENT else case.silent_percent,
    )
    if METHODS[PLANNING_PROFILE] in methods_of(case) or tuple(case.planning_values) != NGED_PLANNING_VALUES:
        document["planning_values"] = [parts.write_planning_value(value) for value in case.planning_values]
    return document
