"""What stands between a month and its being paid, each with a link to where it is put right."""

from collections.abc import Callable
from datetime import datetime
from typing import Any, NamedTuple

from django.db.models import Q, QuerySet
from django.http import HttpRequest

from flexledger.console.base import Section, Tone, badge, link, list_link
from flexledger.console.base.times import readable
from flexledger.core.calendar import Month, date_text, london_date, london_text
from flexledger.core.money import pounds
from flexledger.eventlog.models import Job
from flexledger.registry import queries as registry
from flexledger.rules.billing import PROVIDER_INVOICE, SELF_BILLING
from flexledger.settlement.models import Adjustment, Amendment, Bill, Query, Revision
from flexledger.settlement.queries import bills, month_end

_SHOWN_OF_EACH = 5
_LISTED_APART = {"query-open", "gaps-unreviewed"}


class _Kind(NamedTuple):
    name: str
    tone: Tone
    rows: QuerySet[Any]
    detail: Callable[[Any], str]
    filters: dict[str, str]
    """For its list, should there be more than are shown."""


def _why_held(adjustments: QuerySet[Adjustment], now: datetime) -> dict[int, str]:
    """By provider, what keeps the portal from invoicing its adjustments."""
    providers = sorted(set(adjustments.values_list("provider_id", flat=True)))
    if not providers or registry.parameters().invoicing != SELF_BILLING:
        return {}
    found = bills.self_billing_problems([(key, None) for key in providers], now=now)
    return {key: "; ".join(each.cause for each in problems) for key, problems in zip(providers, found, strict=True)}


def _kinds(month: Month, now: datetime) -> list[_Kind]:
    of_month, waiting = {"month__exact": str(month)}, {"state__exact": "waiting"}
    still_open = of_month | {"standing": "open"}
    results = month_end.standing_results(month).select_related("award", "provider")
    open_bills = Bill.objects.filter(month=str(month), finalised_at=None).select_related("provider")
    lacking = {
        key: "; ".join(problem.cause for problem in problems if problem.rule not in _LISTED_APART)
        for key, problems in bills.blockers_of_each(list(open_bills), now=now).items()
    }
    adjustments = Adjustment.objects.filter(month=str(month), invoice=None).select_related("provider")
    held = _why_held(adjustments, now)
    amendments = Amendment.objects.filter(
        Q(month=str(month))
        | Q(instruction__starts_at__gte=month.starts_at, instruction__starts_at__lt=month.ends_at)
        | Q(kind=Amendment.Kind.END_AWARD, ends_at__lt=month.ends_at),
        state=Amendment.State.WAITING,
    )
    return [
        _Kind(
            "Failed job",
            "bad",
            month_end.close_jobs(month, Job.State.FAILED),
            lambda job: job.error,
            {"state__exact": "failed"},
        ),
        _Kind(
            "Held award",
            "bad",
            results.exclude(hold_code=""),
            lambda row: row.hold_reason,
            of_month | {"hold_code__isempty": "0"},
        ),
        _Kind(
            "Cannot be invoiced",
            "bad",
            open_bills.filter(id__among=[key for key, causes in lacking.items() if causes]),
            lambda row: lacking[row.id],
            still_open,
        ),
        _Kind(
            "Late bill",
            "bad",
            open_bills.filter(final_due_at__lt=now).exclude(mode=PROVIDER_INVOICE),
            lambda row: f"it was due to be final at {london_text(row.final_due_at)}",
            still_open,
        ),
        _Kind(
            "Overdue invoice",
            "bad",
            month_end.invoices_touching(month)
            .filter(is_paid=False, due_date__lt=london_date(now))
            .select_related("provider"),
            lambda row: f"{pounds(row.outstanding_pence)} was due on {date_text(row.due_date)}",
            {"is_paid__exact": "0"},
        ),
        _Kind(
            "Gaps to review",
            "warning",
            results.filter(needs_review=True, gaps_accepted_for=""),
            lambda row: f"accept or estimate {row.gaps_text}",
            of_month | {"needs_review__exact": "1"},
        ),
        _Kind(
            "Open query",
            "warning",
            Query.objects.filter(bill__month=str(month), state=Query.State.OPEN).select_related(
                "provider", "bill__provider"
            ),
            lambda row: f"raised {london_text(row.raised_at)}",
            {"state__exact": "open"},
        ),
        _Kind(
            "Change to decide",
            "warning",
            Revision.objects.filter(month=str(month), state=Revision.State.WAITING).select_related("award", "provider"),
            lambda row: f"{row.get_cause_display()}: {pounds(row.before_pence)} would become {pounds(row.after_pence)}",
            waiting,
        ),
        _Kind(
            "Amendment to approve",
            "warning",
            amendments.select_related("award", "provider", "instruction__group__award"),
            lambda row: row.reason,
            waiting,
        ),
        _Kind(
            "Adjustment to invoice",
            "warning",
            adjustments,
            lambda row: held.get(row.provider_id) or "it goes on the provider's next invoice",
            of_month | {"invoice__isempty": "1"},
        ),
        _Kind(
            "Deferred bill",
            "plain",
            open_bills.filter(is_deferred=True, final_due_at__gte=now),
            lambda row: f"it is now due to be final at {london_text(row.final_due_at)}",
            still_open,
        ),
    ]


def exceptions(request: HttpRequest, month: Month, now: datetime) -> Section:
    """Only those that this person may see."""
    cells: list[list[object]] = []
    note = ""
    for name, tone, rows, detail, filters in _kinds(month, now):
        if request.user.has_perm(f"{rows.model._meta.app_label}.view_{rows.model._meta.model_name}"):
            for row in rows.order_by("id")[:_SHOWN_OF_EACH]:
                cells.append([badge(name, tone), link(row), getattr(row, "provider", ""), readable(detail(row))])
            if (more := rows.count() - _SHOWN_OF_EACH) > 0:
                cells.append([badge(name, tone), list_link(rows.model, f"And {more:,} more", **filters), "", ""])
        elif rows.exists():
            note = "There are exceptions that your role does not show."
    return Section("Exceptions", ["What", "Where", "Provider", "Detail"], cells, left=4, note=note)
