"""Dispatches as a table, with the columns of UK Power Networks' published dispatches, and two more."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import groupby

from django.db.models import QuerySet

from flexledger.core.calendar import LONDON, Month
from flexledger.core.lists import chunks
from flexledger.core.money import format_price
from flexledger.core.numbers import format_ratio
from flexledger.core.power import WATTS_PER_MW, format_mw
from flexledger.dispatch.models import Instruction, Signal
from flexledger.dispatch.queries import instructions
from flexledger.registry.queries.units import Members, changes_between, members_at
from flexledger.rules.assets import GENERATION
from flexledger.rules.payments.case import Window
from flexledger.rules.products import PRODUCTS
from flexledger.trades.queries import awards as trades

HEADER = (
    *("company_name", "fu_id", "zone", "product", "start_time_local", "end_time_local"),
    *("availability_mw_req", "utilisation_mw_req", "availability_price", "utilisation_price"),
    *("availability_mwh_req", "utilisation_mwh_req", "technology", "dispatch_type", "hours_requested"),
    *("dispatch_method", "start_time_utc", "end_time_utc", "time_utc", "instruction_id", "status"),
)
_ROWS_AT_ONCE = 2_000
_WITHOUT_SIGNAL = {"recorded": "", "scheduled": "schedule", "telephone": "telephone"}


def dispatches(months: Sequence[Month], *, provider_id: int | None = None, now: datetime) -> Iterator[list[str]]:
    """Paid instructions that were neither stood down nor ruled unsent, in order of time."""
    for month in months:
        rows: QuerySet[Instruction] = instructions.starting_in(month) & instructions.payable()
        rows = rows.exclude(dispatched_w=0).order_by("starts_at", "id")
        if provider_id is not None:
            rows = rows.filter(provider_id=provider_id)
        for some in chunks(list(rows.select_related("provider", "group__award__zone")), _ROWS_AT_ONCE):
            yield from _rows(some, month, now)


def _rows(rows: Sequence[Instruction], month: Month, now: datetime) -> Iterator[list[str]]:
    award_ids = {row.award.id for row in rows if row.award}
    windows, units = trades.windows_by_award(award_ids, month=month), trades.units_by_award(award_ids)
    firsts = Signal.objects.filter(version=1, cause=Signal.Cause.ISSUED).among("instruction_id", (r.id for r in rows))
    methods = {signal.instruction_id: signal.method for signal in firsts}
    unit_ids = {award_id: [unit.id for unit in own] for award_id, own in units.items()}
    for row, members in _with_members(rows, unit_ids):
        assert row.award
        window = next((w for w in windows[row.award.id] if w.start <= row.start < w.end), None)
        yield _row(row, window, members, methods.get(row.id) or _WITHOUT_SIGNAL.get(row.kind, ""), now)


def _with_members(
    rows: Sequence[Instruction], unit_ids: dict[int, list[int]]
) -> Iterator[tuple[Instruction, list[Members]]]:
    """What each instruction's units were made of as it started. Those between two changes share a query."""
    changes = changes_between([*set().union(*unit_ids.values())], rows[0].starts_at, rows[-1].ends_at)
    for _, between in groupby(rows, lambda row: bisect_right(changes, row.starts_at)):
        called = [(row, unit_ids.get(row.award.id, [])) for row in between if row.award]
        members = members_at(list({key for _, own in called for key in own}), called[0][0].starts_at)
        yield from ((row, [each for key in own for each in members[key]]) for row, own in called)


def _dispatch_type(row: Instruction, members: Sequence[Members]) -> str:
    if members and all(each.kind.category == GENERATION for each in members):
        return "generation_turn_up" if row.dispatched_w > 0 else "generation_turn_down"
    return "demand_turn_down" if row.dispatched_w > 0 else "demand_turn_up"


def _row(row: Instruction, window: Window | None, members: Sequence[Members], method: str, now: datetime) -> list[str]:
    assert row.award
    minutes, product = row.end - row.start, PRODUCTS.get(row.award.product)
    if window is None or (product and not product.pays_availability):
        window = Window(0, 0, 0, 0)
    start, end = row.starts_at.astimezone(UTC), row.ends_at.astimezone(UTC)
    return [
        *(row.provider.name, row.award.ref, row.award.zone.name, product.name if product else ""),
        *(start.astimezone(LONDON).isoformat(), end.astimezone(LONDON).isoformat()),
        *(
            format_mw(window.capacity_w),
            format_mw(row.size_w),
            format_price(window.price_e4),
            format_price(row.price_e4),
        ),
        *(format_ratio((watts * minutes, 60 * WATTS_PER_MW)) for watts in (window.capacity_w, row.size_w)),
        *("; ".join(sorted({each.kind.technology for each in members})), _dispatch_type(row, members)),
        *(format_ratio((minutes, 60)), method, start.isoformat(" "), end.isoformat(" "), start.timetz().isoformat()),
        *(row.ref, row.status_at(now)),
    ]
