"""Raising signals, and recording what became of them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import count
from typing import Annotated

from django.db import Error
from django.utils import timezone

from flexledger.core.errors import Problem, broken, quote, refuse_if_any
from flexledger.core.inputs import Format, Input, checked
from flexledger.core.lists import chunks
from flexledger.core.values import Name, Remark
from flexledger.dispatch.delivery.base import Transport
from flexledger.dispatch.delivery.polling import POLLING
from flexledger.dispatch.delivery.transports import TRANSPORTS, fetched_methods
from flexledger.dispatch.events import signals as events
from flexledger.dispatch.models import Instruction, Method, Signal
from flexledger.dispatch.operations import alerts
from flexledger.dispatch.queries.instructions import channels_for
from flexledger.eventlog import jobs, log, outages, restores
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.readmodels import restored_at_position
from flexledger.rules.products import PRODUCTS

DELIVER = "dispatch.deliver"
STOP_LASTS = timedelta(hours=1)
SIGNALS_AT_ONCE = 100
SENDINGS_AT_ONCE = 25

Cause = Signal.Cause


def queue_attempts(provider_id: int, signal_ids: Iterable[int], *, number: int, due_at: datetime) -> None:
    """Each provider's deliveries are one run, which the job table keeps narrow, so its endpoint delays nobody else."""
    each = [{"signal_id": signal_id, "number": number} for signal_id in signal_ids]
    jobs.enqueue(DELIVER, each, run=f"signals of provider {provider_id}", due_at=due_at, queue=jobs.URGENT)


def _needs_receipt(row: Instruction, cause: Signal.Cause) -> bool:
    if row.kind == Instruction.Kind.CURTAILMENT:
        return False  # The network management system applies the set-point itself.
    if row.award is None or (cause == Cause.ENDED and not row.is_open_ended):
        return False
    is_routine = row.kind == Instruction.Kind.SCHEDULED and cause == Cause.ISSUED
    return not (is_routine and PRODUCTS[row.award.product].signal_is_optional)


def _expiry(row: Instruction, cause: Signal.Cause, now: datetime) -> datetime:
    """A start is of no use once the event is over. A stop is, until the provider would have stopped anyway."""
    if cause in Signal.STARTS:
        return row.ends_at
    return max(now, row.ends_at, row.sent_until or now) + STOP_LASTS


def raise_signals(rows: Sequence[Instruction], cause: Signal.Cause, *, by: Actor, now: datetime) -> None:
    """Tell each instruction's provider how it now stands. Hold the market's lock."""
    if not rows:
        return
    ids, channels = count(Signal.objects.next_id()), channels_for(rows)
    restored, is_up = restored_at_position(), {method: each.is_up() for method, each in TRANSPORTS.items()}
    raised = [
        events.SignalRaised(
            provider_id=row.provider_id,
            signal_id=next(ids),
            instruction_id=row.id,
            version=restores.next_version(row.version, record_id=row.id, restored=restored),
            cause=cause.value,
            starts_at=row.starts_at,
            ends_at=row.ends_at,
            is_open_ended=row.is_open_ended,
            expires_at=_expiry(row, cause, now),
            method=str(channels[row.id].method),
            needs_receipt=_needs_receipt(row, cause),
            can_be_polled=is_up[channels[row.id].method],
        )
        for row in rows
    ]
    log.append(raised, by=by, at=now)
    pushed = defaultdict(list)
    for event in raised:
        if not TRANSPORTS[event.method].is_fetched:
            pushed[event.provider_id].append(event.signal_id)
    for provider_id, signal_ids in pushed.items():
        queue_attempts(provider_id, signal_ids, number=1, due_at=now)


def raise_due_stops(*, by: Actor, now: datetime) -> None:
    due = Instruction.objects.filter(owes_stop=True, ends_at__lte=now).select_related("group__award")
    # Sorted here: asked for the order of ids, a database may walk all history in place of its index.
    for some in chunks(sorted(due.values_list("id", flat=True)), SIGNALS_AT_ONCE):
        with log.locked(log.MARKET):
            raise_signals(list(due.filter(id__in=some).order_by("id")), Cause.ENDED, by=by, now=now)


def note_sent(
    *,
    signal_ids: Iterable[int],
    method: str | None,
    sent_at: datetime,
    is_delivered: bool,
    finding: str = "",
    by: Actor,
    now: datetime,
) -> None:
    """Log the first sending of each signal, its first delivery, and a finding that adds to what is known."""
    rows = Signal.objects.filter(delivered_at=None)
    if not is_delivered:
        rows = rows.exclude(finding__in=[finding, Signal.Finding.FETCHED]) if finding else rows.filter(sent_at=None)
    for some in chunks([row.id for row in rows.order_by("id").among("id", signal_ids)], SENDINGS_AT_ONCE):
        with log.locked(log.MARKET):
            sent = [
                events.SignalSent(
                    provider_id=row.provider_id,
                    signal_id=row.id,
                    method=str(method or row.method),
                    sent_at=sent_at,
                    is_delivered=is_delivered,
                    finding=str(finding),
                )
                for row in rows.filter(id__in=some).order_by("id")
            ]
            log.append(sent, by=by, at=now)


def note_held_up(*, provider_id: int, method: str, since: datetime, by: Actor, now: datetime) -> None:
    """Count as sent the signals that wait behind their provider's slow endpoint, or slowness would excuse events."""
    waiting = Signal.objects.owned_by(provider_id).filter(
        method=method, sent_at=None, is_superseded=False, raised_at__lte=since, expires_at__gt=now
    )
    ids = waiting.values_list("id", flat=True)
    note_sent(signal_ids=ids, method=method, sent_at=since, is_delivered=False, by=by, now=now)


def note_pollable(*, by: Actor, now: datetime) -> None:
    """Count as sent the signals that were raised while the web server was down, once it is back."""
    for method in fetched_methods():
        waiting = Signal.objects.filter(method=method, sent_at=None, is_superseded=False, expires_at__gt=now)
        if (ids := list(waiting.values_list("id", flat=True))) and TRANSPORTS[method].is_up():
            note_sent(signal_ids=ids, method=method, sent_at=now, is_delivered=False, by=by, now=now)


@checked
def note_fetched(*, signals: Iterable[Signal], through: Transport = POLLING, by: Actor, now: datetime) -> None:
    """Polling delivers only to a provider that polls, or whose webhook is disabled.

    Otherwise a look at the list would end a webhook's retries. But a provider that has seen a start signal is assessed
    on it, whatever became of the webhook.
    """
    try:
        _note_fetched(signals, through, by, now)
    except Error as error:
        # The provider must still get its signals, since it is assessed on them. A later poll records their delivery.
        if not outages.report_failed_write(error):
            raise


def _note_fetched(signals: Iterable[Signal], through: Transport, by: Actor, now: datetime) -> None:
    waiting = [signal for signal in signals if not signal.delivered_at and signal.is_current(now)]
    channels = channels_for(signal.instruction for signal in waiting)
    polled = [
        s
        for s in waiting
        if through.method in (s.method, channels[s.instruction_id].method) or channels[s.instruction_id].disabled_at
    ]
    note_sent(signal_ids=(s.id for s in polled), method=through.method, sent_at=now, is_delivered=True, by=by, now=now)
    for signal in polled:
        signal.delivered_at = now
    seen = (s.id for s in waiting if not s.delivered_at and s.type == "start")
    fetched = Signal.Finding.FETCHED
    note_sent(signal_ids=seen, method=None, sent_at=now, is_delivered=False, finding=fetched, by=by, now=now)


def parse_sent_at(value: object) -> datetime:
    with suppress(ValueError):
        at = datetime.fromisoformat(value if isinstance(value, str) else "")
        if at.tzinfo and abs(at.year - timezone.now().year) <= 1:
            return at
    raise ValueError(f"{quote(value)} is not a recent ISO 8601 time with an offset")


class Receipt(Input):
    """NIE's table 7. Any of the three names that is given must be the signal's."""

    is_confirmed: bool
    note: Remark = ""
    sent_at: Annotated[datetime, Format(parse_sent_at, datetime.isoformat)] | None = None
    instruction_id: Name | None = None
    zone_id: Name | None = None
    flexible_unit_id: Name | None = None


def _mismatches(receipt: Receipt, row: Instruction) -> Iterator[Problem]:
    for name, told in (("instruction_id", row.ref), ("zone_id", row.zone_ref), ("flexible_unit_id", row.unit_id)):
        if getattr(receipt, name) not in (None, told):
            yield Problem(name, f"is not this signal's, which is {quote(told)}", "receipt-mismatch")


@checked
def acknowledge(*, signal: Signal, receipt: Receipt, by_telephone: bool = False, by: Actor, now: datetime) -> Signal:
    """A receipt proves delivery. An error alerts staff, but leaves the event assessed. The latest receipt stands."""
    refuse_if_any(_mismatches(receipt, signal.instruction))
    is_confirmed, note, sent_at = receipt.is_confirmed, receipt.note, receipt.sent_at or now
    with log.locked(log.MARKET):
        row = Signal.objects.get(id=signal.id)
        if not is_confirmed and not note:
            raise broken("receipt-error", "must say what is wrong", "note")
        if (row.is_confirmed, row.receipt_note) == (is_confirmed, note):
            return row
        # A receipt can outrun the record of the attempt that it answers, or that record may have died with its worker.
        attempt = None if by_telephone else row.attempts.order_by("number").last()
        first, method = attempt.started_at if attempt else now, Method.TELEPHONE if by_telephone else None
        note_sent(signal_ids=[row.id], method=method, sent_at=first, is_delivered=True, by=by, now=now)
        event = events.SignalAcknowledged(
            provider_id=row.provider_id, signal_id=row.id, is_confirmed=is_confirmed, sent_at=sent_at, note=note
        )
        log.append([event], by=by, at=now)
        if not is_confirmed and row.instruction.group_id and row.is_current(now):
            alerts.raise_alerts([(row, Signal.Alert.RECEIPT_ERROR)], by=by, now=now)
        return Signal.objects.get(id=row.id)
