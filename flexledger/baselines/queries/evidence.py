"""The baseline cases behind what was in force, which `baseline` reproduces offline."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from flexledger.baselines.calculation.cases import CaseBuilder
from flexledger.baselines.queries import values
from flexledger.baselines.recipes import Part
from flexledger.core.calendar import Interval, Span, from_minute, intersect, london_text, merge, subtract
from flexledger.core.series import Series
from flexledger.registry.models import Unit
from flexledger.registry.queries.stays import with_leavers
from flexledger.rules.assets import NOMINATION
from flexledger.rules.baselines.case import BaselineCase, Nomination
from flexledger.rules.formats.baseline import write_baseline_case
from flexledger.rules.payments.substitutes import covered

Document = dict[str, Any]

_FROM_A_BOOK = "Not calculated: these values came in a book, and are given here as a nomination."
_FROM_STAFF = "Not calculated: staff set these values in an override, and they are given here as a nomination. Reason: "
_LESS_LEAVERS = "The share of any asset that left the unit after these values were given has been taken off."


def _as_nominations(unit: Unit, series: Series, spans: list[tuple[int, int]], note: str) -> Iterator[Document]:
    for span in intersect(spans, covered(series)):
        case = BaselineCase(NOMINATION, *span, nominations=[Nomination(*span, series=series.within([span]))])
        yield {"unit": unit.ref, "note": note, **write_baseline_case(case)}


def document_of(unit: Unit, number: int, part: Part, builder: CaseBuilder) -> Document:
    note = f"Version {number} of the day's calculated baseline."
    if part.recipe.members_until is not None:
        until = london_text(from_minute(part.recipe.members_until))
        note += f" Its assets changed, so its history before {until} is the sum of its present assets' readings."
    if leavers := part.recipe.leavers_note:
        note += f" {leavers}"
    return {"unit": unit.ref, "note": note, **write_baseline_case(builder.recorded(unit.id, part))}


def cases_behind(
    *, provider_id: int, needed: Mapping[int, Iterable[Interval]], as_of: int
) -> list[tuple[str, Document]]:
    """A file name's stem and a case for each baseline that was in force, at a market position, in the intervals.

    A calculated case covers all that it was calculated for, which may be more than is needed.
    """
    spans = {unit_id: own for unit_id, given in needed.items() if (own := merge((i.start, i.end) for i in given))}
    units = {unit.id: unit for unit in Unit.objects.owned_by(provider_id).among("id", spans)}
    if not units:
        return []
    during = Span(min(spans[key][0][0] for key in units), max(spans[key][-1][1] for key in units))
    found: dict[int, list[Document]] = defaultdict(list)
    overrides = values.overrides(during=during, as_of=as_of).reverse().among("unit_id", units)
    layers = [
        (row.unit_id, series, _FROM_STAFF + row.reason)
        for row, series in values.override_values(overrides, as_of=as_of)
    ]
    supplied = values.supplied(units, during=during, as_of=as_of, without_leavers=True)
    layers += [(key, series, _FROM_A_BOOK) for key, series in supplied.items()]
    have_leavers = with_leavers((key for key, _, _ in layers), as_of=as_of)
    for unit_id, series, note in layers:
        note = f"{_LESS_LEAVERS} {note}" if unit_id in have_leavers else note
        found[unit_id] += _as_nominations(units[unit_id], series, spans[unit_id], note)
        spans[unit_id] = subtract(spans[unit_id], covered(series))
    rows = values.versions(during=during, as_of=as_of).only("id").among("unit_id", units)
    parts = [
        (version, part)
        for version in values.events_of(rows)
        for part in version.parts
        if not part.cause and part.touches(spans[version.unit_id])
    ]
    builder = CaseBuilder(provider_id, [part.recipe for _, part in parts])
    for version, part in parts:
        found[version.unit_id].append(document_of(units[version.unit_id], version.number, part, builder))
    named: dict[str, Document] = {}
    for unit in sorted(units.values(), key=lambda unit: unit.ref):
        for document in sorted(found[unit.id], key=lambda document: document["start"]):
            named[_unused(_stem(unit.ref, document["start"]), named)] = document
    return list(named.items())


def _stem(ref: str, start: str) -> str:
    return f"{re.sub(r'[^a-z0-9_-]', '_', ref.lower())}-{re.sub(r'[-:]', '', start[:16])}Z"


def _unused(stem: str, taken: Mapping[str, object]) -> str:
    """Two refs can differ only in what a file name cannot hold."""
    name, number = stem, 1
    while name in taken:
        number += 1
        name = f"{stem}-{number}"
    return name
