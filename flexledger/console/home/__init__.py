"""The admin's home page: what needs this person today."""

from collections.abc import Callable, Sequence
from datetime import datetime
from functools import partial
from typing import Any

from django.http import HttpRequest
from django.utils import timezone

from flexledger.console.base.parts import Section
from flexledger.console.dispatch.follow_ups import open_follow_ups
from flexledger.console.home import dispatch, queues, tables
from flexledger.console.home.tiles import tiles
from flexledger.console.settings import after_restore, clock
from flexledger.console.settings.set_up import checklist
from flexledger.console.trades import faults as trade_faults
from flexledger.core.calendar import london_text
from flexledger.dispatch.queries.silence import SilentMeter


def _set_up(user: Any) -> Section | None:
    return checklist.unfinished() if user.has_perm(checklist.MAY_SET_UP) else None


def parts(
    user: Any, waiting: Sequence[queues.Waiting], silent: Sequence[SilentMeter], now: datetime
) -> list[tuple[str, str, Callable[[], Section | None]]]:
    """Each table, after the model that it shows and the permission of those who deal with it."""
    return [
        ("", "", partial(clock.alerts, user, now)),
        ("dispatch.signal", "dispatch.change_instruction", dispatch.alerts),
        ("curtailment.period", "curtailment.change_connection", tables.constraint_alerts),
        ("", "", partial(after_restore.unfinished, user)),
        ("", "", partial(_set_up, user)),
        ("", "", partial(queues.table, waiting, now=now)),
        ("dispatch.instruction", "dispatch.change_instruction", dispatch.live_events),
        ("", "", partial(tables.silent_meters, silent, now=now)),
        ("trades.response", "trades.change_opportunity", trade_faults.missed_awards),
        ("trades.award", "trades.change_award", trade_faults.overlaps),
        ("trades.award", "trades.change_award", trade_faults.never_called),
        ("dispatch.instruction", "dispatch.change_instruction", partial(tables.invoiced_in_doubt, now)),
        ("dispatch.provingtest", "dispatch.add_provingtest", dispatch.unproven_awards),
        ("reports.followup", "reports.change_followup", open_follow_ups),
        ("curtailment.order", "curtailment.change_constraint", tables.unusual_prices),
        ("settlement.awardresult", "settlement.close_month", tables.held_awards),
        ("settlement.bill", "settlement.change_bill", tables.held_bills),
        ("curtailment.charges", "settlement.add_invoice", tables.held_charges),
        ("registry.supplierrecord", "registry.change_supplierrecord", partial(tables.vat_concerns, now)),
        ("baselines.version", "baselines.add_version", tables.missing_baselines),
        ("baselines.profile", "baselines.add_profile", tables.expiring_profiles),
        ("eventlog.job", "eventlog.change_job", tables.failed_jobs),
        ("auth.user", "auth.view_user", partial(tables.access_changes, now)),
    ]


def add_to_home_page(request: HttpRequest, context: dict[str, Any]) -> dict[str, Any]:
    now, duties = timezone.now(), queues.Duties(request.user)
    silent = tables.silent_for(duties, now)
    waiting = queues.waiting(duties, silent=silent, now=now)
    each = parts(request.user, waiting, silent, now)
    sections = (build() for model, action, build in each if not model or duties.include(model, action))
    return {
        **context,
        "title": "Home",
        "today": f"{timezone.localtime(now):%A} {london_text(now)}",
        "tiles": tiles(request.user, waiting, now=now),
        "sections": list(filter(None, sections)),
    }
