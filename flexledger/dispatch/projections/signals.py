from collections.abc import Sequence

import msgspec

from flexledger.dispatch.delivery.transports import is_sent_when_raised
from flexledger.dispatch.events import signals as events
from flexledger.dispatch.models import Instruction, Signal
from flexledger.eventlog.readmodels import projects, projects_each
from flexledger.eventlog.rows import changes_row
from flexledger.eventlog.schema import Recorded

changes_row(events.AlertRaised, Signal, "signal_id", "alert", needs_attention=True)
changes_row(events.AlertDismissed, Signal, "signal_id", needs_attention=False)


def _note_sent(instruction: Instruction, signal: Signal, position: int) -> None:
    if signal.type == "start" and not (instruction.sent_until and instruction.sent_until >= signal.ends_at):
        instruction.sent_at = instruction.sent_at or signal.sent_at
        instruction.sent_until, instruction.position = signal.ends_at, position


@projects(events.SignalRaised)
def add_signals(records: Sequence[Recorded[events.SignalRaised]]) -> None:
    """A signal for a provider that polls is sent as soon as it can be fetched."""
    instructions = {row.id: row for row in Instruction.objects.among("id", (r.event.instruction_id for r in records))}
    earlier = list(Signal.objects.filter(is_superseded=False).among("instruction_id", instructions))
    latest, rows = {signal.instruction_id: signal for signal in earlier}, []
    for record in records:
        values, instruction = msgspec.structs.asdict(record.event), instructions[record.event.instruction_id]
        del values["can_be_polled"]
        signal = Signal(id=values.pop("signal_id"), raised_at=record.recorded_at, **values)
        if previous := latest.get(instruction.id):
            previous.is_superseded, previous.needs_attention = True, False
        latest[instruction.id] = signal
        instruction.version, instruction.owes_stop = signal.version, signal.type == "start"
        if is_sent_when_raised(record.event):
            signal.sent_at = record.recorded_at
            _note_sent(instruction, signal, record.position)
        rows.append(signal)
    Signal.objects.overwrite(earlier, "is_superseded", "needs_attention")
    Signal.objects.insert(rows)
    Instruction.objects.overwrite(instructions.values(), "version", "owes_stop", "sent_at", "sent_until", "position")


@projects_each(events.SignalSent)
def note_sent(event: events.SignalSent, record: Recorded) -> None:
    signal = Signal.objects.select_related("instruction").get(id=event.signal_id)
    signal.method, signal.sent_at = event.method, signal.sent_at or event.sent_at
    signal.finding = event.finding or signal.finding
    if event.is_delivered:
        signal.delivered_at = record.recorded_at
        signal.needs_attention &= signal.alert != Signal.Alert.UNDELIVERED
    signal.save(update_fields=["method", "sent_at", "delivered_at", "finding", "needs_attention"])
    _note_sent(signal.instruction, signal, record.position)
    signal.instruction.save(update_fields=["sent_at", "sent_until", "position"])


@projects_each(events.SignalAcknowledged)
def note_receipt(event: events.SignalAcknowledged, record: Recorded) -> None:
    Signal.objects.filter(id=event.signal_id).update(
        is_confirmed=event.is_confirmed,
        receipt_sent_at=event.sent_at,
        receipt_at=record.recorded_at,
        receipt_note=event.note,
        needs_attention=False,
    )
