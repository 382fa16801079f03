"""Dispatches as a table, with the columns of UK Power Networks' published dispatches, and three more."""

import heapq
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from django.db.models import Exists, OuterRef, QuerySet
from msgspec.structs import replace

from flexledger.core.calendar import LONDON, Month, from_minute, to_minute
from flexledger.core.lists import chunks
from flexledger.core.money import format_price
from flexledger.core.numbers import format_ratio
from flexledger.core.power import WATTS_PER_MW, format_mw
from flexledger.dispatch.events.imported import DispatchRow
from flexledger.dispatch.models import ImportedDispatch, Instruction, Signal
from flexledger.dispatch.queries import instructions
from flexledger.registry.queries.units import MemberHistory, Members
from flexledger.rules.assets import GENERATION
from flexledger.rules.identifiers import group_ref
from flexledger.rules.payments.case import Window
from flexledger.rules.payments.scope import Stretch
from flexledger.rules.products import PRODUCTS
from flexledger.trades.models import Award
from flexledger.trades.queries import awards as trades

OWN_COLUMNS = ("instruction_id", "status", "award")
HEADER = (
    *("company_name", "fu_id", "zone", "product", "start_time_local", "end_time_local"),
    *("availability_mw_req", "utilisation_mw_req", "availability_price", "utilisation_price"),
    *("availability_mwh_req", "utilisation_mwh_req", "technology", "dispatch_type", "hours_requested"),
    *("dispatch_method", "start_time_utc", "end_time_utc", "time_utc", *OWN_COLUMNS),
)
_ROWS_AT_ONCE = 2_000
_WITHOUT_SIGNAL = {"recorded": "", "scheduled": "schedule", "telephone": "telephone"}


class Line(NamedTuple):
    company: str
    units: str
    award: Award
    dispatch: DispatchRow
    instruction: Instruction | None

    @property
    def is_curtailment(self) -> bool:
        return self.instruction is not None and self.instruction.kind == Instruction.Kind.CURTAILMENT


def dispatches(months: Sequence[Month], *, provider_id: int | None = None, now: datetime) -> Iterator[list[str]]:
    return (cells(line, now) for month in months for line in lines_in(month, provider_id=provider_id))


def lines_in(month: Month | Stretch, *, provider_id: int | None = None) -> Iterator[Line]:
    """Paid instructions that were neither stood down nor ruled unsent, and imported rows, in order of time."""
    own = {} if provider_id is None else {"provider_id": provider_id}
    live = _instructed(instructed_in(month, **own), month)
    yield from heapq.merge(live, imported_in(month, **own), key=lambda line: line.dispatch.start)


def _paid_in(month: Month | Stretch, **own: int) -> QuerySet[Instruction]:
    rows: QuerySet[Instruction] = (instructions.starting_in(month) & instructions.payable()).filter(**own)
    return rows.exclude(dispatched_w=0).order_by("starts_at", "id")


def instructed_in(month: Month | Stretch, **own: int) -> QuerySet[Instruction]:
    """Without those that were made from imported rows."""
    return _paid_in(month, **own).exclude(_is_imported(), kind=Instruction.Kind.RECORDED)


def imported_in(month: Month | Stretch, **own: int) -> Iterator[Line]:
    rows = ImportedDispatch.objects.filter(starts_at__gte=month.starts_at, starts_at__lt=month.ends_at, **own)
    return _imported(rows, _paid_in(month, **own))


def _is_imported() -> Exists:
    at = OuterRef("starts_at")
    rows = ImportedDispatch.objects.filter(starts_at__lte=at, ends_at__gt=at, utilisation_w__gt=0)
    return Exists(rows.filter(unit__dispatch_groups=OuterRef("group_id")))


def _imported(rows: QuerySet[ImportedDispatch], paid: QuerySet[Instruction]) -> Iterator[Line]:
    """As they came, unless staff have since ended the award early."""
    found = list(rows.select_related("provider", "unit", "award__zone").order_by("starts_at", "id"))
    if not found:
        return
    recorded = paid.filter(kind=Instruction.Kind.RECORDED, group__award_id__among={row.award_id for row in found})
    units = {row.award_id: row.unit_id for row in found}
    # Rows that overlap were cut at each other's edges, so an instruction starts where each row does.
    events = {(units[each.group.award_id], each.start): each for each in recorded.select_related("group") if each.group}
    for row in found:
        dispatch, event = row.as_row(), events.get((row.unit_id, row.start)) if row.utilisation_w else None
        if not event and row.award.ends_at and row.award.ends_at < row.ends_at:
            dispatch = replace(dispatch, end=to_minute(row.award.ends_at), availability_wh=None)
        if event or (not row.utilisation_w and dispatch.start < dispatch.end):
            yield Line(row.provider.name, row.unit.ref, row.award, dispatch, event)


def _instructed(every: QuerySet[Instruction], month: Month | Stretch) -> Iterator[Line]:
    for rows in chunks(list(every.select_related("provider", "group__award__zone")), _ROWS_AT_ONCE):
        award_ids = {row.award.id for row in rows if row.award}
        windows, units = trades.windows_by_award(award_ids, month=month), trades.units_by_award(award_ids)
        firsts = Signal.objects.filter(version=1, cause=Signal.Cause.ISSUED)
        methods = {
            signal.instruction_id: signal.method for signal in firsts.among("instruction_id", (r.id for r in rows))
        }
        unit_ids = {award_id: [unit.id for unit in own] for award_id, own in units.items()}
        names = {award_id: group_ref(unit.ref for unit in own) for award_id, own in units.items()}
        history = MemberHistory([*set().union(*unit_ids.values())], rows[0].starts_at, rows[-1].ends_at)
        for row in rows:
            if not row.award:
                continue
            members = [each for key in unit_ids.get(row.award.id, []) for each in history.of(key, row.starts_at)]
            window = next((w for w in windows[row.award.id] if w.start <= row.start < w.end), None)
            dispatch = _as_row(row, window, members, methods.get(row.id) or _WITHOUT_SIGNAL.get(row.kind, ""))
            yield Line(row.provider.name, names[row.award.id], row.award, dispatch, row)


def _dispatch_type(row: Instruction, members: Sequence[Members]) -> str:
    if members and all(each.kind.category == GENERATION for each in members):
        return "generation_turn_up" if row.dispatched_w > 0 else "generation_turn_down"
    return "demand_turn_down" if row.dispatched_w > 0 else "demand_turn_up"


def _as_row(row: Instruction, window: Window | None, members: Sequence[Members], method: str) -> DispatchRow:
    assert row.award
    product = PRODUCTS.get(row.award.product)
    if window is None or (product and not product.pays_availability):
        window = Window(0, 0, 0, 0)
    return DispatchRow(
        start=row.start,
        end=row.end,
        product=product.name if product else "",
        availability_w=window.capacity_w,
        availability_price_e4=window.price_e4,
        utilisation_w=row.size_w,
        utilisation_price_e4=row.price_e4,
        availability_wh=None,
        utilisation_wh=None,
        technology="; ".join(sorted({each.kind.technology for each in members})),
        dispatch_type=_dispatch_type(row, members),
        dispatch_method=method,
    )


def cells(line: Line, now: datetime) -> list[str]:
    row, event = line.dispatch, line.instruction
    minutes, (start, end) = row.end - row.start, (from_minute(edge).astimezone(UTC) for edge in (row.start, row.end))
    energies = (row.availability_w, row.availability_wh), (row.utilisation_w, row.utilisation_wh)
    return [
        *(line.company, line.units, line.award.zone.name, row.product),
        *(start.astimezone(LONDON).isoformat(), end.astimezone(LONDON).isoformat()),
        *map(format_mw, (row.availability_w, row.utilisation_w)),
        *map(format_price, (row.availability_price_e4, row.utilisation_price_e4)),
        *(format_ratio((w * minutes if wh is None else wh * 60, 60 * WATTS_PER_MW)) for w, wh in energies),
        *(row.technology, row.dispatch_type, format_ratio((minutes, 60)), row.dispatch_method),
        *(start.isoformat(" "), end.isoformat(" "), start.timetz().isoformat()),
        *((event.ref, event.status_at(now)) if event else ("", "")),
        line.award.ref,
    ]
