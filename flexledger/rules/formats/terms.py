"""The part that a settlement case and a book's award share: scheme, parameters, availability, notices and events."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

from flexledger.core.calendar import MINUTES_PER_DAY, Interval, Span, format_instant, overlaps, parse_instant
from flexledger.core.documents import Fields, parse_flag
from flexledger.core.errors import InvalidInput, Problem, quote
from flexledger.core.money import format_price, parse_price
from flexledger.core.power import format_mw, parse_mw, parse_unsigned_mw
from flexledger.rules import schemes
from flexledger.rules.payments.case import MAX_UTILISATION_MINUTES, Notice, Parameters, Terms, Utilisation, Window
from flexledger.rules.scheme import Scheme

FIELDS = ("scheme", "parameters", "availability", "unavailable", "events")

# The last three are labels, and are not kept.
_PERIOD_FIELDS = ("start", "end", "id", "ref", "note")
_SET_POINT_FIELDS = ("unpaid_mw", "set_point_mw")

T = TypeVar("T")


def read_terms(owner: Fields) -> Terms | None:
    """The terms, or `None` after adding a problem for everything that is wrong with them."""
    problems_before = len(owner.problems)
    scheme = owner.required("scheme", schemes.named)
    parameters = read_parameters(owner.child("parameters"), scheme) if scheme else {}
    windows = _read_list(owner, "availability", _read_window, may_overlap=False)
    notices = _read_list(owner, "unavailable", _read_notice, may_overlap=True)
    read_event = partial(_read_utilisation, is_set_point=scheme is not None and scheme.has_set_points)
    utilisations = _read_list(owner, "events", read_event, may_overlap=False)
    if scheme is None:
        return None
    places = list(utilisations)
    owner.problems += [Problem(places[i], cause) for i, cause in scheme.objections(list(utilisations.values()))]
    if len(owner.problems) > problems_before:
        return None
    return Terms(scheme.name, parameters, list(windows.values()), list(notices.values()), list(utilisations.values()))


def recorded_terms(document: dict[str, Any]) -> Terms:
    """From what `write_terms` gave."""
    fields = Fields.root(document)
    if (terms := read_terms(fields)) is None:
        raise InvalidInput(fields.problems)
    return terms


def read_parameters(fields: Fields, scheme: Scheme) -> Parameters:
    """Every parameter of the scheme, so that a later change of default cannot alter these terms."""
    fields.allow_only(scheme.parameters, what=f"{scheme.name} parameter")
    given = {name: fields.optional(name, parameter.parse) for name, parameter in scheme.parameters.items()}
    return {**scheme.defaults(), **{name: value for name, value in given.items() if value is not None}}


def cautions(terms: Terms) -> list[str]:
    """What is allowed but may surprise."""
    if terms.windows and not schemes.named(terms.scheme).pays_availability:
        return [f"{terms.scheme} has no availability payment, so the availability windows earn nothing"]
    return []


def _read_list(
    owner: Fields, name: str, read: Callable[[Fields, int, int], T | None], *, may_overlap: bool
) -> dict[str, T]:
    """The sound items by their places."""
    items, spans = {}, []
    for fields in owner.objects(name):
        start, end = fields.required("start", parse_instant), fields.required("end", parse_instant)
        if start is not None and end is not None:
            if end <= start:
                fields.refuse(f"its end, {format_instant(end)}, is not after its start, {format_instant(start)}")
            else:
                spans.append((Span(start, end), fields.place))
        # Whatever is wrong with the times, read the other fields, to name their problems too.
        item = read(fields, *((start, end) if start is not None and end is not None else (0, 0)))
        if item is not None and fields.is_sound:
            items[fields.place] = item
    if not may_overlap:
        owner.problems += [Problem(place, f"overlaps {other}") for place, other in overlaps(spans)]
    return items


def _parse_dispatched(value: object) -> int:
    watts = parse_mw(value)
    if not watts:
        raise ValueError(f"{quote(value)} is zero to the nearest watt, so no delivery could be measured against it")
    return watts


def _read_window(fields: Fields, start: int, end: int) -> Window | None:
    fields.allow_only((*_PERIOD_FIELDS, "capacity_mw", "price", "members_mw"))
    capacity_w, price_e4 = fields.required("capacity_mw", parse_unsigned_mw), fields.required("price", parse_price)
    members_w = fields.optional("members_mw", parse_unsigned_mw)
    return None if capacity_w is None or price_e4 is None else Window(start, end, capacity_w, price_e4, members_w)


def _read_notice(fields: Fields, start: int, end: int) -> Notice:
    fields.allow_only((*_PERIOD_FIELDS, "remaining_mw", "excuses"))
    excuses = fields.optional("excuses", parse_flag)
    return Notice(start, end, fields.optional("remaining_mw", parse_unsigned_mw), excuses is not False)


def _read_utilisation(fields: Fields, start: int, end: int, *, is_set_point: bool) -> Utilisation | None:
    fields.allow_only((*_PERIOD_FIELDS, "dispatched_mw", "price", *(_SET_POINT_FIELDS if is_set_point else ())))
    dispatched_w = fields.required("dispatched_mw", parse_mw if is_set_point else _parse_dispatched)
    price_e4 = fields.required("price", parse_price)
    unpaid_w = fields.optional("unpaid_mw", parse_unsigned_mw) if is_set_point else None
    set_point_w = fields.optional("set_point_mw", parse_mw) if is_set_point else None
    if end - start > MAX_UTILISATION_MINUTES:
        fields.refuse(f"lasts longer than the limit of {MAX_UTILISATION_MINUTES // MINUTES_PER_DAY} days")
    return (
        None
        if dispatched_w is None or price_e4 is None
        else Utilisation(start, end, dispatched_w, price_e4, unpaid_w or 0, set_point_w)
    )


def _write_window(window: Window) -> dict[str, str]:
    members = {} if window.members_w is None else {"members_mw": format_mw(window.members_w)}
    return {"capacity_mw": format_mw(window.capacity_w), "price": format_price(window.price_e4), **members}


def _write_utilisation(u: Utilisation) -> dict[str, str]:
    unpaid = {"unpaid_mw": format_mw(u.unpaid_w)} if u.unpaid_w else {}
    set_point = {} if u.set_point_w is None else {"set_point_mw": format_mw(u.set_point_w)}
    return {"dispatched_mw": format_mw(u.dispatched_w), "price": format_price(u.price_e4), **unpaid, **set_point}


def _write_notice(notice: Notice) -> dict[str, Any]:
    remaining = {} if notice.remaining_w is None else {"remaining_mw": format_mw(notice.remaining_w)}
    return remaining if notice.excuses else {**remaining, "excuses": False}


def _write_list(items: Sequence[Interval], write: Callable[[Any], dict[str, Any]]) -> list[dict[str, Any]]:
    return [{"start": format_instant(item.start), "end": format_instant(item.end), **write(item)} for item in items]


def write_terms(terms: Terms) -> dict[str, Any]:
    return {
        "scheme": terms.scheme,
        "parameters": dict(terms.parameters),
        "availability": _write_list(terms.windows, _write_window),
        "unavailable": _write_list(terms.notices, _write_notice),
        "events": _write_list(terms.utilisations, _write_utilisation),
    }
