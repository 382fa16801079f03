"""The home page's tables of what is held up or needs a look. Each is left out when it has nothing to show."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from django.contrib.auth.models import User
from django.urls import reverse
from django.utils import timezone
from django.utils.text import capfirst

from flexledger.access import history
from flexledger.baselines.models import Assignment, Profile, Version
from flexledger.baselines.queries import missing
from flexledger.console.base.columns import name_of
from flexledger.console.base.parts import Section, link, link_to, list_link
from flexledger.console.base.remedies import (
    Alerts,
    Remedy,
    alerts_in,
    buttons_of,
    contact,
    form_for,
    page_of,
)
from flexledger.console.home.queues import Duties
from flexledger.console.metering import silent_meters as silence
from flexledger.console.settlement import remedies
from flexledger.core.calendar import Month, date_text, london_date, london_text
from flexledger.core.money import price_text
from flexledger.core.power import format_mw
from flexledger.core.text import words
from flexledger.curtailment.events import IMPOSSIBLE_OUTPUT
from flexledger.curtailment.models import Charges, Order, Period
from flexledger.curtailment.queries import alerts
from flexledger.curtailment.queries.held_charges import providers_with_held_charges
from flexledger.dispatch.models import DispatchRequest, Instruction
from flexledger.dispatch.queries.silence import SilentMeter
from flexledger.dispatch.queries.silence import silent_meters as find_silent
from flexledger.eventlog.models import Job
from flexledger.metering.models import Upload
from flexledger.registry.models import Provider
from flexledger.registry.queries import vat
from flexledger.rules.assets import DEMAND_UP
from flexledger.rules.identifiers import is_uk_vat_number
from flexledger.settlement.models import AwardResult, Bill
from flexledger.settlement.operations.close import CATCH_UP_MONTHS
from flexledger.settlement.queries.overview import blocked_bills
from flexledger.settlement.queries.signals import short_in_doubt
from flexledger.web.times import readable

_MOST_SHOWN, _MOST_LISTED = 10, 20
_RECENT = timedelta(days=62)
_ACCESS_DAYS = 14


def _table(title: str, header: Sequence[str], rows: Sequence[Sequence[object]], rest: str) -> Alerts | None:
    """Give it one row more than it shows, if there are more."""
    note = rest if len(rows) > _MOST_SHOWN else ""
    return alerts_in(Section(title, header, rows[:_MOST_SHOWN], note=note))


def silent_for(duties: Duties, now: datetime) -> list[SilentMeter]:
    is_theirs = duties.include("metering.unitday", "dispatch.change_instruction", "metering.add_upload")
    return find_silent(now=now) if is_theirs else []


def silent_meters(meters: Sequence[SilentMeter], *, now: datetime) -> Alerts | None:
    rows = silence.rows(meters[: _MOST_SHOWN + 1], now=now)
    return _table("Silent meters", silence.HEADER, rows, link_to(reverse("silent-meters"), "See them all"))


def held_awards() -> Alerts | None:
    held = AwardResult.objects.filter(superseded_by=None).exclude(hold_code="").select_related("award", "provider")
    rows = [
        [
            link(result, result.award),
            result.provider,
            Month.parse(result.month).name,
            readable(result.hold_reason),
            remedies.of_hold(result),
        ]
        for result in held.order_by("-id")[: _MOST_SHOWN + 1]
    ]
    rest = list_link(AwardResult, "See them all", hold_code__isempty=0)
    return _table("Held awards", ["Award", "Provider", "Month", "Reason"], rows, rest)


def held_bills() -> Alerts | None:
    rows = [
        [link(bill), london_text(bill.final_due_at), remedies.causes(blockers), remedies.of_bill(bill, blockers)]
        for bill, blockers in blocked_bills()
    ]
    rest = list_link(Bill, "See every open bill", standing="open")
    return _table("Bills that cannot become final", ["Bill", "Due", "Why"], rows, rest)


def invoiced_in_doubt(now: datetime) -> Alerts | None:
    """An open bill is among the held ones. These are the months in which a ruling still raises a revision."""
    since = str(Month.containing(now).plus(-2 * CATCH_UP_MONTHS))
    final = Bill.objects.exclude(finalised_at=None).filter(month__gte=since)
    short = short_in_doubt(list(final.only("provider_id", "month")))
    rows = [
        [link(row), row.group, Month.parse(month).name, [form_for(row, "rule_stands"), form_for(row, "rule_unsent")]]
        for (_, month), own in short.items()
        for row in own
    ]
    rest = list_link(Instruction, "See every signal in doubt", status="doubtful")
    return _table("Invoiced shortfalls whose signal needs a ruling", ["Event", "Award", "Month"], rows, rest)


def held_charges() -> Alerts | None:
    rows = [
        [link(provider), remedies.causes(why), remedies.of_provider(provider, why)]
        for provider, why in providers_with_held_charges()
    ]
    rest = list_link(Charges, "See all that wait", is_invoiced__exact=0)
    return _table("Curtailment charges that cannot be invoiced", ["Provider", "Why"], rows, rest)


def _vat_remedies(provider: Provider) -> list[Remedy]:
    rule = "self-billing-agreement" if is_uk_vat_number(provider.vat_number) else "supplier-vat-number"
    return remedies.OF_PROVIDERS[rule](provider)


def vat_concerns(now: datetime) -> Alerts | None:
    rows = [
        [link(provider), capfirst(concern), _vat_remedies(provider)]
        for provider, concern in vat.concerns(today=london_date(now))
    ]
    rest = f"And {len(rows) - _MOST_SHOWN:,} more. Each provider's page says where it stands."
    return _table("VAT numbers and self-billing agreements", ["Provider", "What needs attention"], rows, rest)


def failed_jobs() -> Alerts | None:
    failed = Job.objects.filter(state=Job.State.FAILED).order_by("-id")
    rows = [[link(job), job.run, job.error, buttons_of(job, "retry")] for job in failed[: _MOST_SHOWN + 1]]
    return _table(
        "Failed jobs", ["Job", "Part of", "Error"], rows, list_link(Job, "See them all", state__exact="failed")
    )


def missing_baselines() -> Alerts | None:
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
            [
                page_of(latest, "Override what is missing"),
                form_for(Assignment, "assign", unit=latest.unit.ref, from_date=first),
            ],
        ]
        for days, first, last, latest in shown
    ]
    more = list_link(Version, f"The first {_MOST_LISTED} of {total:,} units.", is_missing__exact=1)
    header = ["Unit", "Provider", "When", "Cause"]
    return alerts_in(Section("Missing baselines", header, rows, note=more if total > _MOST_LISTED else ""))


def expiring_profiles() -> Alerts | None:
    rows = [
        [
            list_link(Profile, words(method), method__exact=method),
            name_of(applies_to),
            date_text(last),
            [form_for(Profile, "load", method=method)],
        ]
        for method, applies_to, last in missing.expiring_profiles(today=london_date(timezone.now()))
    ]
    return alerts_in(Section("Profiles that need replacing", ["Method", "For", "Last day"], rows))


def _constraint_remedies(alert: alerts.Alert) -> list[Remedy]:
    if (row := alert.at_fault) is None:
        short = {"zone": alert.latest.constraint.zone.ref, "watts": format_mw(alert.latest.unrelieved_w)}
        return [form_for(DispatchRequest, "propose", "Ask for power in its zone", **short, direction=DEMAND_UP)]
    if row.is_silent:
        return [contact(row.provider_id), form_for(Upload, "upload", provider_id=row.provider_id)]
    source = "what your network management system posts" if row.alert == IMPOSSIBLE_OUTPUT else "its output"
    return [Remedy(f"Check {source}"), form_for(row.connection, "amend", "Correct its capacity")]


def constraint_alerts() -> Alerts | None:
    found = alerts.recent(now=timezone.now(), most=_MOST_LISTED + 1)
    rows = [
        [link(each.latest), each.text, f"{each.periods:,}", _constraint_remedies(each)] for each in found[:_MOST_LISTED]
    ]
    note = list_link(Period, "There are more: see the periods") if len(found) > _MOST_LISTED else ""
    header = ["Latest period", "Problem", "Periods in the last week"]
    return alerts_in(Section(alerts.TITLE, header, rows, note=note))


def unusual_prices() -> Alerts | None:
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
            [contact(o.provider_id, "Ask the provider whether it is meant")],
        ]
        for o in recent.order_by("-id")[:_MOST_LISTED]
    ]
    header = ["Order", "Offer, £/MWh", "Usually", "Bid, £/MWh", "Usually"]
    return alerts_in(Section("Curtailment prices far from their own history", header, rows))


def access_changes(now: datetime) -> Alerts | None:
    """A line for each account, so that no flood of small edits can push one out of sight."""
    accounts = history.changes_since(now - timedelta(days=_ACCESS_DAYS))
    users = User.objects.in_bulk(accounts)
    rows = [
        [
            link(users[key], history.name_of(users[key])),
            london_text(lines[0].at),
            _summary(lines),
            [page_of(users[key], "Review the account")],
        ]
        for key, lines in accounts.items()
        if key in users
    ]
    note = f"In the last {_ACCESS_DAYS} days. Check that each is a real colleague, and expected it."
    return alerts_in(Section("Changes to staff access", ["Account", "Latest", "What"], rows, note=note))


def _summary(lines: list[history.Line], most: int = 4) -> str:
    earlier = [f"and {len(lines) - most:,} earlier"] if len(lines) > most else []
    return "\n".join([*(f"{line.who}: {line.what}" for line in lines[:most]), *earlier])
