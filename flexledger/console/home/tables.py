"""The home page's tables of what is held up or needs a look. Each is left out when it has nothing to show."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from django.contrib.auth.models import User
from django.urls import reverse
from django.utils import timezone
from django.utils.text import capfirst

from flexledger.access import history
from flexledger.baselines.models import Profile, Version
from flexledger.baselines.queries import missing
from flexledger.console.base.columns import name_of
from flexledger.console.base.parts import Section, link, link_to, list_link
from flexledger.console.home.queues import Duties
from flexledger.console.metering import silent_meters as silence
from flexledger.core.calendar import Month, date_text, london_date, london_text
from flexledger.core.money import price_text
from flexledger.core.text import words
from flexledger.curtailment.models import Charges, Order, Period
from flexledger.curtailment.queries import alerts
from flexledger.curtailment.queries.held_charges import providers_with_held_charges
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.queries.silence import SilentMeter
from flexledger.dispatch.queries.silence import silent_meters as find_silent
from flexledger.eventlog.models import Job
from flexledger.registry.queries import vat
from flexledger.settlement.models import AwardResult, Bill
from flexledger.settlement.operations.close import CATCH_UP_MONTHS
from flexledger.settlement.queries.overview import blocked_bills
from flexledger.settlement.queries.signals import short_in_doubt
from flexledger.web.times import readable

_MOST_SHOWN, _MOST_LISTED = 10, 20
_RECENT = timedelta(days=62)
_ACCESS_DAYS = 14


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


def invoiced_in_doubt(now: datetime) -> Section | None:
    """An open bill is among the held ones. These are the months in which a ruling still raises a revision."""
    since = str(Month.containing(now).plus(-2 * CATCH_UP_MONTHS))
    final = Bill.objects.exclude(finalised_at=None).filter(month__gte=since)
    short = short_in_doubt(list(final.only("provider_id", "month")))
    rows = [[link(row), row.group, Month.parse(month).name] for (_, month), own in short.items() for row in own]
    rest = list_link(Instruction, "See every signal in doubt", status="doubtful")
    return _table("Invoiced shortfalls whose signal needs a ruling", ["Event", "Award", "Month"], rows, rest)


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


def missing_baselines() -> Section | None:
    """One row for each unit. An older day that still matters shows as a held award."""
    shown, total = missing.units_with_missing_days(since=london_date(timezone.now()) - _RECENT, most=_MOST_LISTED)
    if not shown:
        return None
    rows = [
        [
            link(latest, latest.unit),
            latest.provider,
            date_text(first) if days == 1 else f"{days:,} days, {date_text(first)} to {date_text(last)}",
            readable(latest.cause),
        ]
        for days, first, last, latest in shown
    ]
    more = list_link(Version, f"The first {_MOST_LISTED} of {total:,} units.", is_missing__exact=1)
    header = ["Unit", "Provider", "When", "Cause"]
    return Section("Missing baselines", header, rows, left=4, note=more if total > _MOST_LISTED else "")


def expiring_profiles() -> Section | None:
    rows = [
        [list_link(Profile, words(method), method__exact=method), name_of(applies_to), date_text(last)]
        for method, applies_to, last in missing.expiring_profiles(today=london_date(timezone.now()))
    ]
    return Section("Profiles that need replacing", ["Method", "For", "Last day"], rows, left=3) if rows else None


def constraint_alerts() -> Section | None:
    found = alerts.recent(now=timezone.now(), most=_MOST_LISTED + 1)
    rows = [[link(each.latest), each.text, f"{each.periods:,}"] for each in found[:_MOST_LISTED]]
    note = list_link(Period, "There are more: see the periods") if len(found) > _MOST_LISTED else ""
    header = ["Latest period", "Problem", "Periods in the last week"]
    return Section(alerts.TITLE, header, rows, left=2, note=note) if rows else None


def unusual_prices() -> Section | None:
    recent = Order.objects.filter(is_unusual=True, placed_at__gt=timezone.now() - alerts.SHOWN_FOR).select_related(
        "connection__award"
    )
    rows = [
        [
            link(o),
            *(
                "" if price is None else price_text(price)
                for price in (o.offer_price_e4, o.usual_offer_e4, o.bid_price_e4, o.usual_bid_e4)
            ),
        ]
        for o in recent.order_by("-id")[:_MOST_LISTED]
    ]
    header = ["Order", "Offer, £/MWh", "Usually", "Bid, £/MWh", "Usually"]
    return Section("Curtailment prices far from their own history", header, rows) if rows else None


def access_changes(now: datetime) -> Section | None:
    """A line for each account, so that no flood of small edits can push one out of sight."""
    accounts = history.changes_since(now - timedelta(days=_ACCESS_DAYS))
    users = User.objects.in_bulk(accounts)
    rows = [
        [link(users[key], history.name_of(users[key])), london_text(lines[0].at), _summary(lines)]
        for key, lines in accounts.items()
        if key in users
    ]
    note = f"In the last {_ACCESS_DAYS} days. Check that each is a real colleague, and expected it."
    return Section("Changes to staff access", ["Account", "Latest", "What"], rows, left=3, note=note) if rows else None


def _summary(lines: list[history.Line], most: int = 4) -> str:
    earlier = [f"and {len(lines) - most:,} earlier"] if len(lines) > most else []
    return "\n".join([*(f"{line.who}: {line.what}" for line in lines[:most]), *earlier])
