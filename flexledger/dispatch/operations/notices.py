"""Notices of unavailability: given by a provider, decided or deemed by staff."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import Annotated

from django.db.models import Max, Min

from flexledger.core.calendar import Span, from_minute, london_text, to_minute
from flexledger.core.confirmation import UNCONFIRMED, Confirmed
from flexledger.core.errors import Problem, broken, quote, refuse_if_any
from flexledger.core.inputs import Input, checked
from flexledger.core.power import format_mw
from flexledger.core.values import Name, Reason, Ref
from flexledger.core.working_days import within_working_days
from flexledger.dispatch.events import availability as events
from flexledger.dispatch.models import Instruction, Unavailability
from flexledger.dispatch.operations import alerts, schedule
from flexledger.dispatch.queries import instructions
from flexledger.dispatch.queries.notices import acceptance_problems, soonest_end
from flexledger.dispatch.values import Explanation, up_to
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry import queries as registry
from flexledger.registry.models import Asset, Person
from flexledger.rules import schemes
from flexledger.rules.dispatch.outages import notice_timing
from flexledger.rules.payments.case import Notice
from flexledger.rules.payments.scope import Stretch
from flexledger.trades.models import Award

State, Source = Unavailability.State, Unavailability.Source

MAX_ASSETS_ON_FORM = 10_000
_NEAR_TERM, _LONG_FINDING = timedelta(days=1), timedelta(days=31)


class Form(Input):
    """What NIE's table 10 asks beyond the notice itself. Sending it under a name signs it."""

    assets: Annotated[Sequence[Ref], up_to(MAX_ASSETS_ON_FORM)]
    reason: Explanation
    mitigation: Explanation
    signed_by: Name


def needs_acceptance(award: Award) -> bool:
    """Only where a notice can excuse an event. Elsewhere it can only cost the provider, so it stands at once."""
    return schemes.named(award.scheme).notices_lower_events


def _affected_time(award: Award, notice: Notice) -> Span | None:
    """From the start of the first window that it touches to the end of the last, of which there may be years."""
    if notice.end <= notice.start:
        raise broken("notice-period", "must be after the start", "end")
    span = Stretch(notice.start, notice.end)
    if not (award.starts_at and award.ends_at and span.starts_at < award.ends_at and span.ends_at > award.starts_at):
        raise broken("outside-award", "the period is outside the award's term", "start")
    rows = award.windows.filter(starts_at__lt=span.ends_at, ends_at__gt=span.starts_at)
    first_at, last_at, most = rows.aggregate(
        first=Min("starts_at"), last=Max("ends_at"), most=Max("capacity_w")
    ).values()
    if notice.remaining_w is not None:
        if not needs_acceptance(award):
            cause = f"is not used under {award.scheme}, where a notice takes out the whole group"
            raise broken("notice-remaining", cause, "remaining_mw")
        if notice.remaining_w < 0 or (most is not None and notice.remaining_w >= most):
            raise broken("notice-remaining", f"must be from 0 to below {format_mw(most or 0)} MW", "remaining_mw")
    return Span(to_minute(first_at), to_minute(last_at)) if first_at else None


def _record(award: Award, notice: Notice, by: Actor, now: datetime, **facts: object) -> Unavailability:
    event = events.UnavailabilityNotified(
        provider_id=award.provider_id,
        unavailability_id=Unavailability.objects.next_id(),
        dispatch_group_id=award.dispatch_group.id,
        starts_at=from_minute(notice.start),
        ends_at=from_minute(notice.end),
        remaining_w=notice.remaining_w,
        **facts,  # type: ignore[arg-type]
    )
    log.append([event], by=by, at=now)
    return Unavailability.objects.get(id=event.unavailability_id)


def _same(award: Award, notice: Notice, source: str) -> Unavailability | None:
    standing = award.dispatch_group.notices.filter(state__in=Unavailability.STANDING, source=source)
    times = {"starts_at": from_minute(notice.start), "ends_at": from_minute(notice.end)}
    return standing.filter(**times, remaining_w=notice.remaining_w).order_by("id").first()


def _nie_terms(notice: Notice, windows: Span | None, *, is_instructed: bool, now: datetime) -> dict[str, object]:
    parameters = registry.parameters()
    timing = notice_timing(
        notified_at=now,
        starts_at=from_minute(notice.start),
        first_window_at=from_minute(windows.start if windows else notice.start),
        is_instructed=is_instructed,
        ahead_hours=parameters.unavailability_ahead_hours,
        after_minutes=parameters.unavailability_after_minutes,
    )
    due_at = within_working_days(now, parameters.unavailability_form_days, registry.bank_holidays(parameters))
    return {"state": State.WAITING.value, "timing": timing, "form_due_at": due_at}


@checked
def give_notice(
    *, award: Award, notice: Notice, reason: Reason, form: Form | None = None, by: Actor, now: datetime
) -> Unavailability:
    """It prevents new instructions at once, even while it waits for staff. Giving it again changes nothing.

    But a repeat may bring the form that the first lacked.
    """
    asset_ids = assets_named(form, award.provider_id, award.dispatch_group.id) if form else []
    with log.locked(log.MARKET):
        windows = _affected_time(award, notice)
        if same := _same(award, notice, Source.PROVIDER):
            return _record_form(same, form, asset_ids, by, now) if form and not same.form_sent_at else same
        edges = [notice.start, notice.end, *(windows or ())]
        instructed = instructions.standing(Stretch(min(edges), max(edges))).filter(group=award.dispatch_group)
        terms: dict[str, object] = {"state": State.ACCEPTED.value}
        if needs_acceptance(award):
            terms = _nie_terms(notice, windows, is_instructed=instructed.exists(), now=now)
        row = _record(award, notice, by, now, source=Source.PROVIDER.value, reason=reason, **terms)
        _warn_of(row, list(instructed.filter(ends_at__gt=now).select_related("group__award")), now)
        return _record_form(row, form, asset_ids, by, now) if form else row


def _warn_of(notice: Unavailability, instructed: list[Instruction], now: datetime) -> None:
    at_risk = [row for row in instructed if not row.is_over(now) and row.start < notice.end and row.end > notice.start]
    if at_risk:
        lines = [f"{row} is instructed, but has given notice of unavailability: {notice.reason}" for row in at_risk]
        alerts.tell_staff("An instructed group is unavailable", lines, now=now)


def assets_named(form: Form, provider_id: int, group_id: int | None) -> list[int]:
    """An asset that has ever been a member stays one here, so this needs no lock."""
    members = Asset.objects.owned_by(provider_id).filter(memberships__unit__dispatch_groups=group_id)
    known = {asset.ref: asset.id for asset in members.among("ref", form.assets)}
    refuse_if_any(
        Problem(f"assets[{index}]", f"{quote(ref)} is not an asset of this award's units", "notice-assets")
        for index, ref in enumerate(form.assets)
        if ref not in known
    )
    return sorted(known.values())


@checked
def send_form(*, notice: Unavailability, form: Form, by: Actor, now: datetime) -> Unavailability:
    """It can be corrected until staff decide. A late one is kept, but cannot lead to acceptance."""
    asset_ids = assets_named(form, notice.provider_id, notice.group_id)
    with log.locked(log.MARKET):
        return _record_form(Unavailability.objects.get(id=notice.id), form, asset_ids, by, now)


def _record_form(row: Unavailability, form: Form, asset_ids: list[int], by: Actor, now: datetime) -> Unavailability:
    if row.state != State.WAITING:
        raise broken("notice-decided", "only a notice that is waiting for staff takes a form")
    event = events.UnavailabilityFormSent(
        provider_id=row.provider_id,
        unavailability_id=row.id,
        asset_ids=asset_ids,
        reason=form.reason,
        mitigation=form.mitigation,
        signatory_id=Person.objects.create(name=form.signed_by).id,
    )
    log.append([event], by=by, at=now)
    return Unavailability.objects.get(id=row.id)


def _change(row: Unavailability, state: str, ends_at: datetime, decision: str, by: Actor, now: datetime) -> None:
    event = events.UnavailabilityChanged(
        provider_id=row.provider_id, unavailability_id=row.id, state=str(state), ends_at=ends_at, decision=decision
    )
    log.append([event], by=by, at=now)


@checked
def decide(*, notice: Unavailability, is_accepted: bool, reason: Reason, by: Actor, now: datetime) -> None:
    """A notice that is rejected excuses no event, and the time that it blocked is unpaid."""
    with log.locked(log.MARKET):
        row = Unavailability.objects.get(id=notice.id)
        if row.state != State.WAITING:
            raise broken("notice-decided", f"it is already {row.state}")
        refuse_if_any(acceptance_problems(row) if is_accepted else ())
        _change(row, State.ACCEPTED if is_accepted else State.REJECTED, row.ends_at, reason, by, now)


@checked
def end_notice(*, notice: Unavailability, by: Actor, now: datetime) -> Unavailability:
    with log.locked(log.MARKET):
        row = Unavailability.objects.get(id=notice.id)
        if row.source != Source.PROVIDER:
            raise broken("notice-not-yours", "only the operator can change this notice")
        end = soonest_end(row, now=now)
        if row.state in Unavailability.STANDING and end < row.end:
            if end <= row.start:
                _change(row, State.WITHDRAWN, row.ends_at, row.decision, by, now)
            else:
                _change(row, row.state, from_minute(end), row.decision, by, now)
        return Unavailability.objects.get(id=row.id)


def _finding_doubts(award: Award, notice: Notice, windows: Span | None) -> Iterator[Problem]:
    starts_at, ends_at = from_minute(notice.start), from_minute(notice.end)
    period = f"{london_text(starts_at)} to {london_text(ends_at)}"
    if award.starts_at and starts_at < award.starts_at - _NEAR_TERM:
        yield Problem("start", f"{london_text(starts_at)} is well before the award starts", "outside-award")
    if award.ends_at and ends_at > award.ends_at + _NEAR_TERM:
        yield Problem("end", f"{london_text(ends_at)} is well after the award ends", "outside-award")
    if ends_at - starts_at > _LONG_FINDING:
        yield Problem("end", f"{period} is more than {_LONG_FINDING.days} days", "notice-period")
    if not windows and award.windows.exists():
        yield Problem("start", f"the award has no availability from {period}", "no-availability")


@checked
def deem_unavailable(
    *,
    award: Award,
    notice: Notice,
    lowers_events: bool = False,
    reason: Reason,
    confirmed: Confirmed = UNCONFIRMED,
    by: Actor,
    now: datetime,
) -> Unavailability:
    """Staff's own finding, for any time in the award. `lowers_events` makes it count as an accepted NIE notice."""
    with log.locked(log.MARKET):
        windows = _affected_time(award, notice)
        facts = {"source": Source.DEEMED.value, "state": State.ACCEPTED.value, "spares_events": not lowers_events}
        same = _same(award, notice, Source.DEEMED)
        if same and same.spares_events == lowers_events and needs_acceptance(award):
            its_events = "not excused" if same.spares_events else "excused"
            cause = f"this period is already deemed unavailable, with its events {its_events}"
            raise broken("notice-deemed", f"{cause}; withdraw that finding first", "lowers_events")
        confirmed.require(() if same else _finding_doubts(award, notice, windows))
        return same or _record(award, notice, by, now, reason=reason, **facts)


@checked
def withdraw_deemed(*, notice: Unavailability, reason: Reason, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        row = Unavailability.objects.get(id=notice.id)
        if (row.source, row.state) != (Source.DEEMED, State.ACCEPTED):
            raise broken("notice-not-deemed", "only unavailability that staff deemed can be withdrawn by them")
        _change(row, State.WITHDRAWN, row.ends_at, reason, by, now)
    schedule.issue_freed(award=row.group.award, period=Span(row.start, row.end), by=by, now=now)
