"""The admin's home page: what needs a person, and the latest month."""

from collections.abc import Callable
from itertools import islice
from typing import Any

from django.http import HttpRequest

from flexledger.baselines.admin import home as baselines
from flexledger.baselines.models import Review
from flexledger.core.calendar import Month, date_text, london_text
from flexledger.core.money import pounds
from flexledger.curtailment.admin.connections import unusual_prices
from flexledger.dispatch.admin import control
from flexledger.dispatch.models import ProvingTest, Unavailability
from flexledger.eventlog.models import Job
from flexledger.interfaces.admin import Section, link, list_link
from flexledger.registry.models import AccountRequest, AssetVersion, Provider, SupplierRecord, UnitChange
from flexledger.registry.queries import parameters
from flexledger.reports.admin.follow_ups import open_follow_ups
from flexledger.rules.cycles import Week
from flexledger.rules.qualification import REFERRED
from flexledger.settlement import queries, reports
from flexledger.settlement.models import Amendment, AwardResult, Bill, Invoice, Query, Revision, Statement
from flexledger.settlement.queries import bills
from flexledger.trades.models import AwardWeek, Opportunity
from flexledger.trades.queries.opportunities import awaiting_confirmation

_MOST_SHOWN = 20


def add_to_home_page(request: HttpRequest, context: dict[str, Any]) -> dict[str, Any]:
    urgent = {"dispatch.view_signal": control.alerts, "dispatch.view_instruction": control.live_events}
    parts: dict[str, Callable[[], Section | None]] = {
        "dispatch.view_provingtest": control.unproven_awards,
        "reports.view_followup": open_follow_ups,
        "curtailment.view_order": unusual_prices,
        "settlement.view_bill": _held_bills,
        "baselines.view_version": baselines.missing_baselines,
        "baselines.view_profile": baselines.expiring_profiles,
        "settlement.view_statement": _latest_month,
        "settlement.view_awardresult": _held_awards,
        "eventlog.view_job": _failed_jobs,
    }
    first, rest = (
        [build() for needed, build in each.items() if request.user.has_perm(needed)] for each in (urgent, parts)
    )
    return {**context, "title": "Home", "sections": list(filter(None, [*first, _waiting(request), *rest]))}


def _waiting(request: HttpRequest) -> Section:
    """Decisions that only a person can make, among those that this one may see."""
    queues: list[tuple[str, Any, dict[str, str]]] = [
        ("Account requests", AccountRequest, {"state": "waiting"}),
        ("Questionnaires to decide", Provider, {"pqq_outcome": REFERRED}),
        ("Supplier details, for a contract or a change of bank", SupplierRecord, {"state": "waiting"}),
        ("Changes of bank that need a second approval", SupplierRecord, {"state": "checked"}),
        ("Held assets", AssetVersion, {"state": "held"}),
        ("Changes to units", UnitChange, {"state": "waiting"}),
        ("Trades to confirm", Opportunity, {"stage": "closed"}),
        ("Weekly declarations to accept", AwardWeek, {"state": "declared"}),
        ("Notices of unavailability to decide", Unavailability, {"state": "waiting"}),
        ("Open queries", Query, {"state": "open"}),
        ("Late or corrected data that would change a statement", Revision, {"state": "waiting"}),
        ("Amendments that need a second member of staff", Amendment, {"state": "waiting"}),
        ("Invoices to pay or collect", Invoice, {"is_paid": "0"}),
        ("Proving tests not yet judged", ProvingTest, {"outcome": "waiting"}),
        ("Baseline reviews", Review, {"state": "waiting"}),
    ]
    rows = []
    for title, model, match in queues:
        may_see = request.user.has_perm(f"{model._meta.app_label}.view_{model._meta.model_name}")
        if may_see and (number := model.objects.filter(**match).count()):
            rows.append(
                [
                    list_link(model, title, **{f"{k}__exact": v for k, v in match.items()}),
                    _deadline(model),
                    f"{number:,}",
                ]
            )
    return Section("Waiting for you", ["What", "First due", "How many"], rows, left=2)


def _deadline(model: Any) -> str:
    if model is Opportunity and (first := awaiting_confirmation().first()):
        return london_text(first.accepts_at)
    if model is AwardWeek and (row := AwardWeek.objects.filter(state="declared").order_by("monday").first()):
        return london_text(Week(row.monday).accept_by(hour=parameters().acceptance_hour))
    if model is Invoice and (invoice := Invoice.objects.filter(is_paid=False).order_by("due_date").first()):
        return date_text(invoice.due_date)
    return ""


def _held_bills() -> Section | None:
    open_bills = Bill.objects.filter(finalised_at=None).select_related("provider").order_by("final_due_at", "id")
    held = ((bill, problems) for bill in open_bills if (problems := bills.blockers(bill)))
    rows = [
        [link(bill), "; ".join(p.cause for p in found), london_text(bill.final_due_at)]
        for bill, found in islice(held, _MOST_SHOWN)
    ]
    return Section("Bills that cannot become final", ["Bill", "Why", "Due"], rows, left=3) if rows else None


def _latest_month() -> Section:
    latest = Statement.objects.order_by("-month").first()
    if latest is None:
        advice = "None yet. Load contracts with import_book and readings with import_readings, then close a month."
        return Section("Statements", note=advice)
    month = Month.parse(latest.month)
    rows = [
        [
            link(s, s.provider),
            reports.notes(s),
            *map(pounds, (s.availability_pence, s.utilisation_pence, s.total_pence)),
        ]
        for s in queries.latest_statements(month)
    ]
    header = ["Provider", "Notes", "Availability", "Utilisation", "Total before VAT"]
    return Section(f"Statements for {month.name}", header, rows, left=2)


def _first_of(total: int) -> str:
    return f"The latest {_MOST_SHOWN} of {total:,}." if total > _MOST_SHOWN else ""


def _held_awards() -> Section:
    held = AwardResult.objects.filter(superseded_by=None).exclude(hold_code="").select_related("award", "provider")
    rows = [[link(result), result.provider, result.hold_reason] for result in held.order_by("-id")[:_MOST_SHOWN]]
    return Section("Held awards", ["Award", "Provider", "Reason"], rows, left=3, note=_first_of(held.count()))


def _failed_jobs() -> Section:
    failed = Job.objects.filter(state=Job.State.FAILED)
    rows = [[link(job), job.run, job.error] for job in failed.order_by("-id")[:_MOST_SHOWN]]
    return Section("Failed jobs", ["Job", "Run", "Error"], rows, left=3, note=_first_of(failed.count()))
