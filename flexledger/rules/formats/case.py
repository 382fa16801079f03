"""The settlement case as a document."""

from typing import Any

from flexledger.core import values
from flexledger.core.calendar import Month, format_instant, overlaps, parse_instant, subtract
from flexledger.core.documents import Fields, parse_whole
from flexledger.core.errors import InvalidInput, Problem, quote
from flexledger.core.power import format_mw, parse_mw, parse_unsigned_mw
from flexledger.core.series import GAP, Series
from flexledger.core.text import parse_ref
from flexledger.rules import schemes
from flexledger.rules.formats import terms as terms_format
from flexledger.rules.formats.series import read_series, write_metered, write_series
from flexledger.rules.payments import substitutes
from flexledger.rules.payments.case import (
    MAX_UNITS_IN_GROUP,
    MAX_UTILISATION_MINUTES,
    SILENT_REVIEW_PERCENT,
    Case,
    Silence,
    Substitutes,
    UnitPower,
)

# These describe without affecting money, so that a book's award and units can be pasted into a case.
_LABELS = ("ref", "title", "note", "provider", "zone")


def read_case(document: object) -> Case:
    fields = Fields.root(document)
    fields.allow_only(("month", "units", "silent_review_percent", *terms_format.FIELDS, *_LABELS))
    month = fields.required("month", Month.parse)
    terms = terms_format.read_terms(fields)
    units: dict[str, UnitPower] = {}
    for unit in fields.objects("units"):
        unit.allow_only(("baseline", "metered", "silent", "estimated", "minutes", *_LABELS))
        ref = unit.required("ref", parse_ref)
        baseline, metered = read_series(unit, "baseline"), read_series(unit, "metered")
        silences, estimates = _read_silences(unit, metered), read_series(unit, "estimated")
        if ref in units:
            unit.refuse(f"unit {quote(ref)} is listed twice", "ref")
        elif ref:
            units[ref] = _unit(ref, baseline, metered, silences, estimates)
    percent = fields.optional("silent_review_percent", values.whole(0, 100).parse)
    if len(units) > MAX_UNITS_IN_GROUP:
        fields.refuse(f"has more than the limit of {MAX_UNITS_IN_GROUP:,} units", "units")
    if fields.problems or month is None or terms is None:
        raise InvalidInput(fields.problems)
    case = Case(month, terms, list(units.values()), SILENT_REVIEW_PERCENT if percent is None else percent)
    if not units and schemes.named(terms.scheme).assessed(case):
        fields.refuse("is empty, so the month's events have no baseline and no readings", "units")
        raise InvalidInput(fields.problems)
    return case


def _read_silences(unit: Fields, metered: Series) -> list[Silence]:
    found = []
    for fields in unit.objects("silent"):
        fields.allow_only(("start", "end", "assets", "capacity_mw", "unit_capacity_mw", "baseline_mw"))
        start, end = (fields.required(name, parse_instant) for name in ("start", "end"))
        part, whole = (fields.required(name, parse_unsigned_mw) for name in ("capacity_mw", "unit_capacity_mw"))
        assets, own = fields.optional("assets", parse_whole), fields.optional("baseline_mw", parse_mw)
        if start is None or end is None or part is None or whole is None or not fields.is_sound:
            continue
        if not 0 < end - start <= MAX_UTILISATION_MINUTES:
            fields.refuse("must end after it starts, and within 31 days")
        elif not 0 < part <= whole:
            fields.refuse("must be above zero, and no more than unit_capacity_mw", "capacity_mw")
        elif metered.by_minute(start, end).min() == GAP:
            fields.refuse("needs a metered value throughout, which is the sum of the assets that reported")
        else:
            found.append((Silence(start, end, assets or 1, part, whole, own), fields.place))
    clashes = [Problem(place, f"overlaps {other}") for place, other in overlaps(found)]
    unit.problems += clashes
    return [] if clashes else sorted((silence for silence, _ in found), key=lambda silence: silence.start)


def _unit(ref: str, baseline: Series, metered: Series, silences: list[Silence], estimates: Series) -> UnitPower:
    given = Substitutes(silences=silences)
    if estimates.runs:
        complete = subtract(substitutes.covered(metered), substitutes.silent_spans(given))
        given = Substitutes(
            silences=silences, estimates=estimates.within(subtract(substitutes.covered(estimates), complete))
        )
    return substitutes.unit_power(ref, baseline, metered, given)


def _write_silence(silence: Silence) -> dict[str, Any]:
    return {
        "start": format_instant(silence.start),
        "end": format_instant(silence.end),
        "assets": silence.assets,
        "capacity_mw": format_mw(silence.capacity_w),
        "unit_capacity_mw": format_mw(silence.unit_capacity_w),
        **({} if silence.baseline_w is None else {"baseline_mw": format_mw(silence.baseline_w)}),
    }


def _write_unit(unit: UnitPower, spans: list[tuple[int, int]]) -> dict[str, Any]:
    own = substitutes.within(unit.substitutes, spans)
    stand_ins = {"silent": list(map(_write_silence, own.silences)), "estimated": write_series(own.estimates)}
    return {
        "ref": unit.ref,
        "baseline": write_series(unit.baseline.within(spans)),
        "metered": write_metered(substitutes.readings_of(unit).within(spans)),
        **{name: found for name, found in stand_ins.items() if found},
    }


def write_case(case: Case) -> dict[str, Any]:
    """With only the parts of each series that the month's payment depends on."""
    spans = [(u.start, u.end) for u in schemes.named(case.terms.scheme).assessed(case)]
    is_usual = case.silent_review_percent == SILENT_REVIEW_PERCENT
    return {
        "month": str(case.month),
        **terms_format.write_terms(case.terms),
        **({} if is_usual else {"silent_review_percent": case.silent_review_percent}),
        "units": [_write_unit(unit, spans) for unit in case.units],
    }
