"""Storing a book through the operations that any other contract goes through."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Any, TypeVar

from flexledger.baselines.operations.supplied import supply_baselines
from flexledger.core.calendar import Span
from flexledger.core.errors import InvalidInput, Problem, quote
from flexledger.core.text import count
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.operations.recorded import record_instructions, record_unavailability
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.drafts import Draft, DraftsRefused
from flexledger.portal.book import stacking
from flexledger.portal.book.places import named
from flexledger.portal.book.reading import Book, read_book
from flexledger.registry.models import Provider, Unit, Zone
from flexledger.registry.operations.asset_import import import_assets
from flexledger.registry.operations.records import define_zones, register_providers, register_units
from flexledger.trades.models import Award, GroupMember
from flexledger.trades.operations.awards import make_awards

D = TypeVar("D", bound=Draft)


@dataclass(frozen=True)
class Imported:
    new: dict[str, int]
    """How many of each kind of record the portal did not have."""
    cautions: list[Problem]

    @property
    def summary(self) -> str:
        return ", ".join(count(number, kind) for kind, number in self.new.items() if number) or "nothing new"


def stored_refs() -> dict[str, Collection[str]]:
    models: dict[str, Any] = {"provider": Provider, "zone": Zone, "unit": Unit}
    return {kind: set(model.objects.values_list("ref", flat=True)) for kind, model in models.items()}


def import_book(*, document: object, by: Actor, now: datetime) -> Imported:
    """All or nothing. A book may repeat or add to what is stored, but not change it.

    `read_book` checks the document, so `checked` has nothing to add.
    """
    stored = stored_refs()
    try:
        imported = store_book(read_book(document, stored=stored), stored=stored, by=by, now=now)
    except InvalidInput as refusal:
        refusal.problems = [named(problem, document) for problem in refusal.problems]
        raise
    return Imported(imported.new, [named(caution, document) for caution in imported.cautions])


def _store_assets(book: Book, units: Collection[str], by: Actor, now: datetime) -> int:
    """Members for all past time would change what a unit's stored awards were checked and settled against."""
    try:
        new = import_assets(records={ref: own for ref, own in book.assets.items() if ref in units}, by=by, now=now)
    except InvalidInput as refusal:
        book.problems += refusal.problems
        return 0
    in_awards = GroupMember.objects.filter(unit_id__among=list(new)).order_by("-id")
    for unit, award in dict(in_awards.values_list("unit__ref", "group__award__ref")).items():
        cause = f"unit {quote(unit)} is already in award {quote(award)}, so its provider must add its assets"
        book.problems.append(Problem(book.assets[unit][0][0], cause, "unit-in-award"))
    return sum(new.values())


def store_book(book: Book, *, stored: dict[str, Collection[str]], by: Actor, now: datetime) -> Imported:
    new = {}

    def store(kind: str, operation: Callable[..., int], drafts: Iterable[D]) -> Sequence[D]:
        """Go on with whatever the operation accepts, so that one refusal can name the problems of every step."""
        remaining = list(drafts)
        while True:
            try:
                new[kind] = operation(drafts=remaining, by=by, now=now)
                return remaining
            except DraftsRefused as refusal:
                book.problems += refusal.problems
                refused = {draft.place for draft in refusal.drafts}  # They may be tidied copies of ours.
                remaining = [draft for draft in remaining if draft.place not in refused]

    with log.locked(log.MARKET):
        providers = {*stored["provider"], *(d.ref for d in store("provider", register_providers, book.providers))}
        zones = {*stored["zone"], *(d.ref for d in store("zone", define_zones, book.zones))}
        placed = (d for d in book.units if d.provider in providers and d.zone in zones)
        units = {*stored["unit"], *(d.ref for d in store("unit", register_units, placed))}
        new["asset"] = _store_assets(book, units, by, now)
        store("baseline", partial(supply_baselines, source="book"), (d for d in book.baselines if d.unit in units))
        zones.add("")
        grouped = (d for d in book.awards if units.issuperset(d.units) and (d.zone or "") in zones)
        firsts = {"first_award_id": Award.objects.next_id(), "first_event_id": Instruction.objects.next_id()}
        awards = {d.ref: d for d in store("award", make_awards, grouped)}
        events = stacking.merged([d for d in book.instructions if d.award in awards], book.cautions)
        store("event", record_instructions, events)
        if terms := [d.term for d in awards.values() if d.term]:
            during = Span(min(term.start for term in terms), max(term.end for term in terms))
            places = {ref: d.place for ref, d in awards.items()}
            book.problems += stacking.events_in_others_windows(places, during=during, **firsts)
        store("notice", record_unavailability, (d for d in book.notices if d.award in awards))
        if book.problems:
            raise InvalidInput(book.problems)
    return Imported(new, book.cautions)
