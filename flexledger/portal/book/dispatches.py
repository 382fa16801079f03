"""Another platform's dispatches as a book: an award for each unit, product and month, and one more for each tranche."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import count
from typing import NamedTuple

from django.utils.text import slugify

from flexledger.baselines.operations.methods import MethodAssignment, assign_method
from flexledger.core.calendar import START_OF_TIME, Month, Span, format_instant, format_interval, from_minute
from flexledger.core.errors import Problem, quote
from flexledger.dispatch.events.imported import DispatchRow
from flexledger.dispatch.models import ImportedDispatch
from flexledger.dispatch.operations.recorded import InstructionDraft, record_imported_rows
from flexledger.dispatch.values import DISPATCH_SIGNS
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.portal.book.dispatch_file import PRODUCT_NAMES, FileRow
from flexledger.portal.book.loading import Imported, store_book, stored_refs
from flexledger.portal.book.reading import Book
from flexledger.registry.models import Provider, Unit, Zone
from flexledger.registry.operations.records import ProviderDraft, UnitDraft, ZoneDraft
from flexledger.rules import schemes, stacking
from flexledger.rules.payments.case import Utilisation, Window
from flexledger.trades.models import Award
from flexledger.trades.operations.awards import AwardDraft
from flexledger.trades.queries.awards import windows_by_award
from flexledger.trades.queries.overlaps import holdings_on

_LONGEST_STEM = 40
"""Of the unit's ref and of the product's name in an award's ref, which must stay within its own limit."""


class _Contract(NamedTuple):
    unit: str
    product: str
    month: Month

    @classmethod
    def of(cls, unit: str, row: DispatchRow) -> "_Contract":
        return cls(unit, row.product, Month.containing(from_minute(row.start)))


def import_dispatches(*, rows: Sequence[FileRow], baseline: str, minutes: int, by: Actor, now: datetime) -> Imported:
    """All or nothing. Rows that are already stored are passed over, so a file may repeat an earlier one."""
    method = MethodAssignment(method=baseline, from_date=START_OF_TIME.date(), reason="Given with its dispatches")
    during = Span(min(row.dispatch.start for row in rows), max(row.dispatch.end for row in rows))
    with log.locked(log.MARKET):
        book, stored = Book([]), stored_refs()
        units = {unit.ref: unit for unit in Unit.objects.select_related("provider", "zone").among("ref", _units(rows))}
        _add_units(book, rows, units, minutes)
        earlier = _stored_rows(units.values(), during)
        new, repeated = _told_apart(rows, earlier)
        book.problems += _sold_already(new, repeated, units, during)
        by_award = _add_awards(book, new, earlier)
        imported = store_book(book, stored=stored, by=by, now=now)
        record_imported_rows(rows=by_award, by=by, now=now)
        for unit in Unit.objects.order_by("id").among("ref", (draft.ref for draft in book.units)):
            assign_method(unit=unit, assignment=method, by=by, now=now)
    return Imported({"row": len(new), **imported.new}, imported.cautions)


def _units(rows: Iterable[FileRow]) -> set[str]:
    return {row.unit for row in rows}


def _refs_by_name(model: type[Provider] | type[Zone]) -> dict[str, str]:
    """A file's word for a stored record is its ref or, as in the portal's own export, a name that only it has."""
    pairs = list(model.objects.values_list("name", "ref"))
    times = Counter(name for name, _ in pairs)
    return {name: ref for name, ref in pairs if times[name] == 1} | {ref: ref for _, ref in pairs}


def _add_units(book: Book, rows: Sequence[FileRow], units: dict[str, Unit], minutes: int) -> None:
    """With whatever providers and zones they need. Nothing that is stored changes."""
    providers, zones = _refs_by_name(Provider), _refs_by_name(Zone)
    homes = {ref: (unit.provider.ref, unit.zone.ref, "as stored") for ref, unit in units.items()}
    for row in rows:
        if row.company not in providers:
            providers[row.company] = row.company
            book.providers.append(ProviderDraft(place=row.place, ref=row.company, name=row.company))
        if row.zone not in zones:
            zones[row.zone] = row.zone
            book.zones.append(ZoneDraft(place=row.place, ref=row.zone, name=row.zone))
        provider, zone = providers[row.company], zones[row.zone]
        if row.unit not in homes:
            homes[row.unit] = provider, zone, f"on {row.line}"
            book.units.append(UnitDraft(place=row.place, ref=row.unit, provider=provider, zone=zone, minutes=minutes))
        elif (home := homes[row.unit])[:2] != (provider, zone):
            cause = f"the unit belongs to {quote(home[0])} in zone {quote(home[1])} {home[2]}, and cannot move"
            book.problems.append(Problem(row.place, cause))


def _stored_rows(units: Iterable[Unit], during: Span) -> list[ImportedDispatch]:
    """Those of the same months."""
    first, last = (Month.containing(from_minute(minute)) for minute in during)
    rows = ImportedDispatch.objects.filter(starts_at__gte=first.starts_at, starts_at__lt=last.ends_at)
    return list(rows.filter(unit_id__among=[unit.id for unit in units]).select_related("unit", "award").order_by("id"))


def _identity(unit: str, row: DispatchRow) -> tuple[object, ...]:
    """What decides its payment. Rows have no ids, and a window that is repeated exactly is another tranche."""
    used = row.utilisation_w * DISPATCH_SIGNS[row.dispatch_type], row.utilisation_price_e4
    return unit, row.product, row.start, row.end, row.availability_w, row.availability_price_e4, *used


def _told_apart(
    rows: Sequence[FileRow], earlier: Sequence[ImportedDispatch]
) -> tuple[list[FileRow], list[ImportedDispatch]]:
    """The file's new rows, and the stored ones that it repeats."""
    unmatched, new, repeated = defaultdict(list), [], []
    for each in earlier:
        unmatched[_identity(each.unit.ref, each.as_row())].append(each)
    for row in rows:
        if same := unmatched.get(_identity(row.unit, row.dispatch)):
            repeated.append(same.pop())
        else:
            new.append(row)
    return new, repeated


def _sold_already(
    new: Sequence[FileRow], repeated: Sequence[ImportedDispatch], units: dict[str, Unit], during: Span
) -> Iterator[Problem]:
    """A window is a further tranche only beside those that the file has too. Otherwise it may be an amended one."""
    in_file, others = {(each.award_id, each.start) for each in repeated if each.availability_w}, defaultdict(list)
    for award_id, holding in holdings_on((unit.id for unit in units.values()), during=during).items():
        for window in holding.windows:
            for unit_id in () if (award_id, window.start) in in_file else holding.unit_ids:
                others[unit_id].append((window, holding))
    for row in new:
        dispatch, scheme = row.dispatch, PRODUCT_NAMES[row.dispatch.product].scheme
        for window, holding in others[units[row.unit].id] if dispatch.availability_w and row.unit in units else ():
            overlaps = window.start < dispatch.end and dispatch.start < window.end
            if overlaps and not stacking.may_overlap(scheme, holding.scheme):
                cause = (
                    f"award {quote(holding.ref)} already has availability for {format_interval(window)} that is not in "
                    "this file; a stored row cannot be changed, and a further tranche must come with the others"
                )
                yield Problem(row.place, cause, "sold-twice")
                break


def _tranches(rows: Sequence[FileRow]) -> list[list[FileRow]]:
    """Each window goes in the first that has room for it, whatever the file's order. The first has the other rows."""

    def order(row: FileRow) -> tuple[int, ...]:
        each = row.dispatch
        return each.start, -each.end, -each.availability_w, -each.availability_price_e4

    tranches: list[list[FileRow]] = [[]]
    for row in sorted((row for row in rows if row.dispatch.availability_w), key=order):
        room = next((own for own in tranches if not own or own[-1].dispatch.end <= row.dispatch.start), None)
        if room is None:
            tranches.append(room := [])
        room.append(row)
    tranches[0] += (row for row in rows if not row.dispatch.availability_w)
    return tranches


def _place(row: FileRow, award: str) -> str:
    return f"{row.line} (award {quote(award)}, from {format_instant(row.dispatch.start)})"


def _draft(contract: _Contract, ref: str, rows: Sequence[FileRow]) -> AwardDraft:
    """It has no product, so the portal never dispatches it. It is stacked, since a later file may add a tranche."""
    product, own = PRODUCT_NAMES[contract.product], [row.dispatch for row in rows]
    scheme = schemes.named(product.scheme)
    return AwardDraft(
        place=_place(rows[0], ref),
        ref=ref,
        units=[contract.unit],
        scheme=scheme.name,
        parameters={**scheme.defaults(), **product.parameters},
        windows=[Window(d.start, d.end, d.availability_w, d.availability_price_e4) for d in own if d.availability_w],
        term=Span(min(d.start for d in own), max(d.end for d in own)),
        is_stacked=True,
    )


def _add_awards(
    book: Book, new: Sequence[FileRow], earlier: Sequence[ImportedDispatch]
) -> dict[str, list[DispatchRow]]:
    """Gives each award's rows. Events with no windows join their month's stored award, which is settled as a whole."""
    firsts = {_Contract.of(each.unit.ref, each.as_row()): each.award for each in reversed(earlier)}
    windows, taken = windows_by_award(a.id for a in firsts.values()), set(Award.objects.values_list("ref", flat=True))
    by_contract, by_award = defaultdict(list), {}
    for row in new:
        by_contract[_Contract.of(row.unit, row.dispatch)].append(row)
    # An event that overlaps another goes to the award that was stored first, where it must count against availability.
    for contract in sorted(by_contract, key=lambda c: (not PRODUCT_NAMES[c.product].pays_availability, c)):
        stem = f"{contract.unit[:_LONGEST_STEM]}-{slugify(contract.product)[:_LONGEST_STEM]}-{contract.month}"
        free = (ref for number in count(1) if (ref := stem if number == 1 else f"{stem}-{number}") not in taken)
        old = firsts.get(contract)
        for tranche in _tranches(by_contract[contract]):
            if old and not any(row.dispatch.availability_w for row in tranche):
                draft = replace(_draft(contract, old.ref, tranche), parameters=old.parameters, windows=windows[old.id])
            else:
                draft = _draft(contract, next(free), tranche)
                book.cautions += _cautions(draft, old)
            taken.add(draft.ref)
            book.awards.append(draft)
            book.instructions += _instructions(draft.ref, tranche)
            by_award[draft.ref] = [row.dispatch for row in tranche]
    return by_award


def _cautions(draft: AwardDraft, old: Award | None) -> Iterator[Problem]:
    if draft.windows and not schemes.named(draft.scheme).pays_availability:
        yield Problem(draft.place, f"{draft.scheme} has no availability payment, so the availability earns nothing")
    elif old:
        yield Problem(draft.place, f"is settled apart from {quote(old.ref)}, which has the month's earlier rows")


def _instructions(award: str, rows: Sequence[FileRow]) -> Iterator[InstructionDraft]:
    for row in rows:
        if watts := (each := row.dispatch).utilisation_w * DISPATCH_SIGNS[each.dispatch_type]:
            utilisation = Utilisation(each.start, each.end, watts, each.utilisation_price_e4)
            yield InstructionDraft(place=_place(row, award), award=award, utilisation=utilisation)
