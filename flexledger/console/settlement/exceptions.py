"""What stands between a month and its being paid, each with a link to where it is put right."""

from collections.abc import Callable
from datetime import datetime
from typing import Any, NamedTuple

from django.db.models import QuerySet
from django.http import HttpRequest

from flexledger.console.base.parts import Section, Tone, badge, link, list_link
from flexledger.console.base.remedies import (
    Alerts,
    Remedy,
    buttons_of,
    form_for,
    page_of,
)
from flexledger.console.settlement import remedies
from flexledger.core.calendar import Month, date_text, london_text
from flexledger.core.money import pounds
from flexledger.settlement.queries import month_end
from flexledger.web.times import readable

_SHOWN_OF_EACH = 5


class _Kind(NamedTuple):
    name: str
    tone: Tone
    rows: QuerySet[Any]
    detail: Callable[[Any], str]
    remedies: Callable[[Any], list[Remedy]]
    filters: dict[str, str]
    """For its list, should there be more than are shown."""


def _kinds(month: Month, now: datetime) -> list[_Kind]:
    found, of_month = month_end.exceptions_in(month, now=now), {"month__exact": str(month)}
    waiting, still_open = {"state__exact": "waiting"}, of_month | {"standing": "open"}
    held, to_review = of_month | {"hold_code__isempty": "0"}, of_month | {"needs_review__exact": "1"}
    return [
        _Kind(
            "Failed job",
            "bad",
            found.failed_jobs,
            lambda job: job.error,
            lambda job: buttons_of(job, "retry"),
            {"state__exact": "failed"},
        ),
        _Kind("Held award", "bad", found.held_awards, lambda row: row.hold_reason, remedies.of_hold, held),
        _Kind(
            "Cannot be invoiced",
            "bad",
            found.blocked_bills,
            lambda row: remedies.causes(found.why_blocked[row.id]),
            lambda row: remedies.of_bill(row, found.why_blocked[row.id]),
            still_open,
        ),
        _Kind(
            "Late bill",
            "bad",
            found.late_bills,
            lambda row: f"it was due to be final at {london_text(row.final_due_at)}",
            lambda row: [page_of(row, "See what holds it"), *buttons_of(row, "defer")],
            still_open,
        ),
        _Kind(
            "Overdue invoice",
            "bad",
            found.overdue_invoices,
            lambda row: f"{pounds(row.outstanding_pence)} was due on {date_text(row.due_date)}",
            lambda row: [form_for(row, "pay")],
            {"is_paid__exact": "0"},
        ),
        _Kind(
            "Gaps to review",
            "warning",
            found.gaps_to_review,
            lambda row: f"accept or estimate {row.gaps_text}",
            remedies.of_gaps,
            to_review,
        ),
        _Kind(
            "Open query",
            "warning",
            found.open_queries,
            lambda row: f"raised {london_text(row.raised_at)}",
            lambda row: [page_of(row, "Read and answer it")],
            {"state__exact": "open"},
        ),
        _Kind(
            "Change to decide",
            "warning",
            found.revisions,
            lambda row: f"{row.get_cause_display()}: {pounds(row.before_pence)} would become {pounds(row.after_pence)}",
            lambda row: [page_of(row, "Approve or reject it")],
            waiting,
        ),
        _Kind(
            "Amendment to approve",
            "warning",
            found.amendments,
            lambda row: row.reason,
            lambda row: [page_of(row, "Approve or reject it")],
            waiting,
        ),
        _Kind(
            "Adjustment to invoice",
            "warning",
            found.adjustments,
            lambda row: (
                remedies.causes(found.why_uninvoiced.get(row.provider_id, ()))
                or "it goes on the provider's next invoice"
            ),
            lambda row: (
                remedies.of_provider(row.provider, found.why_uninvoiced.get(row.provider_id, ()))
                or [page_of(row, "Leave it, or invoice it now")]
            ),
            of_month | {"invoice__isempty": "1"},
        ),
        _Kind(
            "Deferred bill",
            "plain",
            found.deferred_bills,
            lambda row: f"it is now due to be final at {london_text(row.final_due_at)}",
            lambda row: [page_of(row, "Settle what it was deferred for")],
            still_open,
        ),
    ]


def exceptions(request: HttpRequest, month: Month, now: datetime) -> Section:
    """Only those that this person may see."""
    cells: list[list[object]] = []
    note = ""
    for name, tone, rows, detail, mend, filters in _kinds(month, now):
        if request.user.has_perm(f"{rows.model._meta.app_label}.view_{rows.model._meta.model_name}"):
            for row in rows.order_by("id")[:_SHOWN_OF_EACH]:
                where = [link(row), getattr(row, "provider", "")]
                cells.append([badge(name, tone), *where, readable(detail(row)), mend(row)])
            if (more := rows.count() - _SHOWN_OF_EACH) > 0:
                cells.append([badge(name, tone), list_link(rows.model, f"And {more:,} more", **filters), "", "", []])
        elif rows.exists():
            note = "There are exceptions that your role does not show."
    return Alerts("Exceptions", ["What", "Where", "Provider", "Detail"], cells, left=4, note=note)
