"""Decisions that only a person can make: how many of each wait, since when, and the first deadline."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

from django.db.models import Count, Min, OuterRef, Subquery
from django.urls import reverse

from flexledger.access.roles import AUDITOR
from flexledger.auctions.models import Auction, Market
from flexledger.auctions.queries.markets import waiting_for_staff
from flexledger.auctions.queries.schedule import approve_by
from flexledger.baselines.models import Review
from flexledger.console.auctions.parts import DECIDE, day_url
from flexledger.console.base.parts import Section, deadline_badge, joined, link_to, list_link
from flexledger.core.calendar import london_at, london_date, london_text
from flexledger.curtailment.queries.held_charges import providers_with_held_charges
from flexledger.dispatch.models import ProvingTest, Signal, Unavailability
from flexledger.dispatch.queries.instructions import awaiting_receipt
from flexledger.dispatch.queries.silence import SilentMeter
from flexledger.eventlog.models import Job
from flexledger.metering.models import Hold
from flexledger.outbox.models import UnsentEmail
from flexledger.registry.models import AccountRequest, AssetVersion, Provider, SupplierRecord, UnitChange
from flexledger.registry.queries import parameters, vat
from flexledger.registry.queries.assets import in_state
from flexledger.rules.cycles import UpdateCycle, Week
from flexledger.rules.qualification import REFERRED
from flexledger.settlement.models import Amendment, AwardResult, Bill, Invoice, PaymentRun, Query, Revision
from flexledger.trades.models import AwardWeek, Opportunity
from flexledger.trades.queries.opportunities import about_to_lapse, awaiting_confirmation
from flexledger.web.times import ago


class Duties:
    """People are shown the work that they can do. Someone who can only look is shown all that they can see."""

    def __init__(self, user: Any) -> None:
        self._user = user
        self._only_looks = all(map(AUDITOR.allows, user.get_all_permissions()))

    def include(self, model: str, *actions: str) -> bool:
        may = self._user.has_perm
        return may(model.replace(".", ".view_")) and (self._only_looks or any(map(may, actions)))


@dataclass(frozen=True)
class Waiting:
    what: str
    number: int
    since: datetime | None
    due_at: datetime | None

    def is_overdue(self, now: datetime) -> bool:
        return self.due_at is not None and self.due_at <= now

    def is_due_today(self, now: datetime) -> bool:
        """A deadline of midnight belongs to the day that it ends."""
        return self.due_at is not None and now < self.due_at <= london_at(london_date(now) + timedelta(days=1))


@dataclass(frozen=True)
class _Queue:
    title: str
    model: Any
    match: dict[str, Any]
    since: str = ""
    due: Any = ""
    """The least value of this gives the first deadline, by way of `deadline`."""
    deadline: Callable[[Any, datetime], datetime] = lambda least, now: least
    action: str = ""
    """Who deals with it, if not those who can change the model."""
    listed_by: dict[str, Any] | None = None
    """The list's filters that show the same rows, if they are not `match`."""
    rows: Callable[[datetime], Any] | None = None


def _cycle_ends(submitted_at: datetime, now: datetime) -> datetime:
    return UpdateCycle.taking(submitted_at=submitted_at, decided_at=now).decide_by


def _acceptance_ends(monday: date, now: datetime) -> datetime:
    return Week(monday).accept_by(hour=parameters().acceptance_hour)


def _day_ends(day: date, now: datetime) -> datetime:
    return london_at(day + timedelta(days=1))


_BILL_IS_FINAL = Subquery(
    Bill.objects.filter(provider=OuterRef("provider"), month=OuterRef("month"), finalised_at=None).values(
        "final_due_at"
    )
)
_WAITING = {"state": "waiting"}
_QUEUES = [
    _Queue(
        "Unacknowledged instructions",
        Signal,
        {},
        since="raised_at",
        due="starts_at",
        action="dispatch.change_instruction",
        listed_by={"receipt": "awaited"},
        rows=awaiting_receipt,
    ),
    _Queue("Notices of unavailability to decide", Unavailability, _WAITING, since="notified_at"),
    _Queue("Proving tests not yet judged", ProvingTest, {"outcome": "waiting"}),
    _Queue("Account requests", AccountRequest, _WAITING, since="requested_at"),
    _Queue("Questionnaires to decide", Provider, {"pqq_outcome": REFERRED, "status": "qualifying"}),
    _Queue("Supplier details, for a contract or a change", SupplierRecord, _WAITING, since="submitted_at"),
    _Queue("Changes of bank that need a second approval", SupplierRecord, {"state": "checked"}, since="submitted_at"),
    _Queue(
        "Held assets",
        AssetVersion,
        {"state": "held"},
        since="submitted_at",
        due="submitted_at",
        deadline=_cycle_ends,
        rows=lambda now: AssetVersion.objects.filter(in_state("held", now)),
    ),
    _Queue("Changes to units", UnitChange, _WAITING, "requested_at", "requested_at", _cycle_ends),
    _Queue(
        "Trades to confirm",
        Opportunity,
        {"stage": "closed"},
        since="closes_at",
        due="accepts_at",
        rows=lambda now: awaiting_confirmation(),
    ),
    _Queue(
        "Trades about to lapse",
        Opportunity,
        {},
        since="closes_at",
        due="starts_at",
        listed_by={"lapses": "soon"},
        rows=about_to_lapse,
    ),
    _Queue("Paused auction markets", Market, {"is_paused": 1}),
    _Queue("Weekly declarations to accept", AwardWeek, {"state": "declared"}, due="monday", deadline=_acceptance_ends),
    _Queue("Held readings to confirm or discard", Hold, _WAITING, since="received_at"),
    _Queue("Baseline reviews", Review, _WAITING, since="opened_at"),
    _Queue(
        "Held awards",
        AwardResult,
        {"superseded_by__isnull": True, "hold_code__gt": ""},
        due=_BILL_IS_FINAL,
        action="settlement.close_month",
        listed_by={"hold_code__isempty": 0},
    ),
    _Queue("Open queries", Query, {"state": "open"}, since="raised_at", due="bill__final_due_at"),
    _Queue("Changes to statements that wait for a decision", Revision, _WAITING, "proposed_at", _BILL_IS_FINAL),
    _Queue("Amendments that need a second member of staff", Amendment, _WAITING, since="proposed_at"),
    _Queue("Payment runs that need a second member of staff", PaymentRun, _WAITING, since="made_at"),
    _Queue("Payment runs not yet paid by the bank", PaymentRun, {"state": "approved"}, since="approved_at"),
    _Queue("Invoices to pay or collect", Invoice, {"is_paid": 0}, due="due_date", deadline=_day_ends),
    _Queue("Emails that have not been sent", UnsentEmail, {}, since="written_at"),
    _Queue("Failed jobs", Job, {"state": "failed"}, since="finished_at"),
]


def waiting(duties: Duties, *, silent: Sequence[SilentMeter], now: datetime) -> list[Waiting]:
    """The nearest deadline first, and then what has waited longest."""
    found = []
    for queue in _QUEUES:
        model = queue.model._meta.label_lower
        if duties.include(model, queue.action or model.replace(".", ".change_")):
            found.append(_count(queue, now))
    if duties.include("registry.supplierrecord", "registry.change_supplierrecord"):
        number = len(vat.concerns(today=london_date(now)))
        found.append(Waiting("VAT numbers and self-billing agreements, listed below", number, None, None))
    if duties.include("curtailment.charges", "settlement.add_invoice"):
        number = len(providers_with_held_charges())
        found.append(Waiting("Providers whose charges cannot be invoiced, listed below", number, None, None))
    if duties.include("auctions.auction", DECIDE):
        found.append(_auction_results(now))
    if silent:
        what = link_to(reverse("silent-meters"), "Silent meters")
        since = min((meter.last_at for meter in silent if meter.last_at), default=None)
        missed_from = min(max(meter.needed_at, meter.last_at or meter.needed_at) for meter in silent)
        found.append(Waiting(what, len(silent), since, missed_from))
    return sorted(
        (row for row in found if row.number), key=lambda row: (not row.due_at, row.due_at or row.since or now)
    )


def _auction_results(now: datetime) -> Waiting:
    title, held = "Auction results to approve or reject", list(waiting_for_staff(now=now))
    if len(held) == 1:
        what = link_to(day_url(held[0].market, held[0].day), title)
    else:
        what = list_link(Auction, title, stage__exact="held")
    return Waiting(what, len(held), min((each.gate_at for each in held), default=None), approve_by(held))


def _count(queue: _Queue, now: datetime) -> Waiting:
    rows = queue.rows(now) if queue.rows else queue.model.objects
    least = {f"least_{name}": Min(path) for name, path in (("since", queue.since), ("due", queue.due)) if path}
    found = rows.filter(**queue.match).aggregate(number=Count("pk"), **least)
    filters = queue.listed_by or {f"{name}__exact": value for name, value in queue.match.items()}
    due_at = found.get("least_due") and queue.deadline(found["least_due"], now)
    return Waiting(list_link(queue.model, queue.title, **filters), found["number"], found.get("least_since"), due_at)


def table(found: Sequence[Waiting], *, now: datetime) -> Section:
    rows = [
        [
            row.what,
            joined([deadline_badge(row.due_at, now), london_text(row.due_at)], " ") if row.due_at else "",
            ago(row.since, now) if row.since else "",
            f"{row.number:,}",
        ]
        for row in found
    ]
    header = ["What", "First deadline", "Oldest", "How many"]
    return Section("Waiting for you", header, rows, left=3, note="" if rows else "Nothing needs you at the moment.")
