"""The settlement case as a document."""

from typing import Any

from flexledger.core.calendar import Month
from flexledger.core.documents import Fields
from flexledger.core.errors import InvalidInput, quote
from flexledger.core.text import parse_ref
from flexledger.rules import schemes
from flexledger.rules.case import MAX_UNITS_IN_GROUP, Case, UnitPower
from flexledger.rules.formats import terms as terms_format
from flexledger.rules.formats.series import read_series, write_series

# These describe without affecting money, so that a book's award and units can be pasted into a case.
_LABELS = ("ref", "title", "note", "provider", "zone")


def read_case(document: object) -> Case:
    fields = Fields.root(document)
    fields.allow_only(("month", "units", *terms_format.FIELDS, *_LABELS))
    month = fields.required("month", Month.parse)
    terms = terms_format.read_terms(fields)
    units: dict[str, UnitPower] = {}
    for unit in fields.objects("units"):
        unit.allow_only(("baseline", "metered", "minutes", *_LABELS))
        ref = unit.required("ref", parse_ref)
        baseline, metered = read_series(unit, "baseline"), read_series(unit, "metered")
        if ref in units:
            unit.refuse(f"unit {quote(ref)} is listed twice", "ref")
        elif ref:
            units[ref] = UnitPower(ref, baseline, metered)
    if len(units) > MAX_UNITS_IN_GROUP:
        fields.refuse(f"has more than the limit of {MAX_UNITS_IN_GROUP:,} units", "units")
    if fields.problems or month is None or terms is None:
        raise InvalidInput(fields.problems)
    case = Case(month, terms, list(units.values()))
    if not units and schemes.named(terms.scheme).assessed(case):
        fields.refuse("is empty, so the month's events have no baseline and no readings", "units")
        raise InvalidInput(fields.problems)
    return case


def write_case(case: Case) -> dict[str, Any]:
    """With only the parts of each series that the month's payment depends on."""
    spans = [(u.start, u.end) for u in schemes.named(case.terms.scheme).assessed(case)]
    return {
        "month": str(case.month),
        **terms_format.write_terms(case.terms),
        "units": [
            {
                "ref": unit.ref,
                "baseline": write_series(unit.baseline.within(spans)),
                "metered": write_series(unit.metered.within(spans)),
            }
            for unit in case.units
        ],
    }
