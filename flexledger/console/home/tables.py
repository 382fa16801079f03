"""The home page's tables of what is held up. Each is left out when it has nothing to show."""

from collections.abc import Sequence
from datetime import datetime

from django.urls import reverse
from django.utils.text import capfirst

from flexledger.console.base.parts import Section, link, link_to, list_link
from flexledger.console.base.times import readable
from flexledger.console.home.duties import Duties
from flexledger.console.metering import silent_meters as silence
from flexledger.core.calendar import Month, london_date, london_text
from flexledger.curtailment.models import Charges
from flexledger.curtailment.queries.held_charges import providers_with_held_charges
from flexledger.dispatch.queries.silence import SilentMeter
from flexledger.dispatch.queries.silence import silent_meters as find_silent
from flexledger.eventlog.models import Job
from flexledger.registry.queries import vat
from flexledger.settlement.models import AwardResult, Bill
from flexledger.settlement.queries.overview import blocked_bills

_MOST_SHOWN = 10


def _table(title: str, header: Sequence[str], rows: Sequence[Sequence[object]], rest: str) -> Section | None:
    """Give it one row more than it shows, if there are more."""
    note = rest if len(rows) > _MOST_SHOWN else ""
    return Section(title, header, rows[:_MOST_SHOWN], left=len(header), note=note) if rows else None


def silent_for(duties: Duties, now: datetime) -> list[SilentMeter]:
    is_theirs = duties.include("metering.unitday", "dispatch.change_instruction", "metering.add_upload")
    return find_silent(now=now) if is_theirs else []


def silent_meters(meters: Sequence[SilentMeter], *, now: datetime) -> Section | None:
    rows = silence.rows(meters[: _MOST_SHOWN + 1], now=now)
    return _table("Silent meters", silence.HEADER, rows, link_to(reverse("silent-meters"), "See them all"))


def held_awards() -> Section | None:
    held = AwardResult.objects.filter(superseded_by=None).exclude(hold_code="").select_related("award", "provider")
    rows = [
        [link(result, result.award), result.provider, Month.parse(result.month).name, readable(result.hold_reason)]
        for result in held.order_by("-id")[: _MOST_SHOWN + 1]
    ]
    rest = list_link(AwardResult, "See them all", hold_code__isempty=0)
    return _table("Held awards", ["Award", "Provider", "Month", "Reason"], rows, rest)


def held_bills() -> Section | None:
    rows = [
        [link(bill), london_text(bill.final_due_at), "; ".join(problem.cause for problem in blockers)]
        for bill, blockers in blocked_bills()
    ]
    rest = list_link(Bill, "See every open bill", standing="open")
    return _table("Bills that cannot become final", ["Bill", "Due", "Why"], rows, rest)


def held_charges() -> Section | None:
    rows = [[link(provider), why] for provider, why in providers_with_held_charges()]
    rest = list_link(Charges, "See all that wait", is_invoiced__exact=0)
    return _table("Curtailment charges that cannot be invoiced", ["Provider", "Why"], rows, rest)


def vat_concerns(now: datetime) -> Section | None:
    rows = [[link(provider), capfirst(concern)] for provider, concern in vat.concerns(today=london_date(now))]
    rest = f"And {len(rows) - _MOST_SHOWN:,} more. Each provider's page says where it stands."
    return _table("VAT numbers and self-billing agreements", ["Provider", "What needs attention"], rows, rest)


def failed_jobs() -> Section | None:
    failed = Job.objects.filter(state=Job.State.FAILED).order_by("-id")
    rows = [[link(job), job.run, job.error] for job in failed[: _MOST_SHOWN + 1]]
    return _table(
        "Failed jobs", ["Job", "Part of", "Error"], rows, list_link(Job, "See them all", state__exact="failed")
    )
