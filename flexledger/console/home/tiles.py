"""The home page's headline figures."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from django.urls import reverse

from flexledger.console.base.parts import Tile
from flexledger.console.home.queues import Waiting
from flexledger.core.money import pounds
from flexledger.core.power import format_mw
from flexledger.core.text import count
from flexledger.dispatch.queries.attention import live_totals
from flexledger.settlement.queries.overview import latest_month_total
from flexledger.trades.queries.opportunities import published


def tiles(user: Any, waiting: Sequence[Waiting], *, now: datetime) -> list[Tile]:
    figures = {
        "dispatch.view_instruction": _dispatched,
        "trades.view_opportunity": _open_trades,
        "settlement.view_statement": _latest_month,
    }
    return [_work(waiting, now), *(build(now) for needed, build in figures.items() if user.has_perm(needed))]


def _work(waiting: Sequence[Waiting], now: datetime) -> Tile:
    late, today = (sum(test(row, now) for row in waiting) for test in (Waiting.is_overdue, Waiting.is_due_today))
    total = f"{sum(row.number for row in waiting):,}"
    if late:
        return Tile("Waiting for you", total, f"{count(late, 'deadline')} passed", tone="bad")
    if today:
        return Tile("Waiting for you", total, f"{count(today, 'deadline')} today", tone="warning")
    return Tile("Waiting for you", total, "No deadline today")


def _dispatched(now: datetime) -> Tile:
    totals = live_totals(now)
    note = f"{count(totals.running, 'event')} running, {totals.to_come:,} to come"
    url = reverse("admin:dispatch_instruction_control_room")
    return Tile("Dispatched now", f"{format_mw(totals.dispatched_w)} MW", note, url)


def _open_trades(now: datetime) -> Tile:
    url = reverse("admin:trades_opportunity_changelist")
    return Tile("Open trades", f"{published(now=now, is_open=True).count():,}", "Taking sealed responses", url)


def _latest_month(now: datetime) -> Tile:
    url = reverse("admin:settlement_statement_month_end")
    if (latest := latest_month_total()) is None:
        return Tile("Last month closed", "None yet", "Each month closes itself on the 1st", url)
    return Tile(
        latest.month.name, pounds(latest.total_pence), f"Before VAT, on {count(latest.statements, 'statement')}", url
    )
