"""Instructions, signals, notices, stops and proving tests in plain words."""

from flexledger.core.calendar import london_text
from flexledger.core.money import pounds
from flexledger.core.text import count
from flexledger.dispatch import models
from flexledger.dispatch.events import availability, imported, instructions, signals
from flexledger.dispatch.operations.alerts import TELL_STAFF
from flexledger.dispatch.operations.signals import DELIVER
from flexledger.eventlog.history import DECISION, REASON, STAFF, Kind, Names, acts_as, gathers, job, tell
from flexledger.eventlog.history.phrases import percent, plain, power, price, span, when
from flexledger.registry.history import PROVIDER, UNIT, ZONE
from flexledger.registry.models import Provider
from flexledger.trades.history import AWARD, GROUP

REQUEST = Kind("dispatch-request", models.DispatchRequest, "the dispatch proposed for zone {zone__ref}")
INSTRUCTION = Kind("event", models.Instruction, "event INS{pk:08d}", ref="INS{pk:08d}", path="events/{pk}/")
SIGNAL = Kind("signal", models.Signal, "signal {version} of event INS{instruction_id:0>8}", path="signals/{pk}/")
NOTICE = Kind(
    "notice",
    models.Unavailability,
    "a notice of unavailability for award {group__award__ref}",
    path="awards/{group__award__ref}/unavailable/{pk}/",
)
STOP = Kind("stop", models.UnitStop, "the emergency stop on unit {unit__ref}", path="stops/")
PROVING_TEST = Kind(
    "proving-test",
    models.ProvingTest,
    "proving test INS{pk:08d}",
    ref="INS{pk:08d}",
    path="awards/{group__award__ref}/proving/",
)
OPERATOR_KEY = Kind(
    "operator-key",
    models.OperatorKey,
    "{staff__first_name} {staff__last_name}, with operator key flk_{pk}",
    "{staff__username}, with operator key flk_{pk}",
)
CHANNEL = Kind("channel", Provider, ref="{ref}", path="channel/")
_EMAIL_LINK = Kind("email-link", models.Signal, "{provider__name}, by the link in an email")

acts_as("operator-key", OPERATOR_KEY)
acts_as("email-link", _EMAIL_LINK)
gathers(
    models.Instruction, lambda row: [INSTRUCTION(row.id), PROVING_TEST(row.id), *SIGNAL.where(instruction_id=row.id)]
)
gathers(models.ProvingTest, lambda test: [INSTRUCTION(test.id), PROVING_TEST(test.id)])
job(DELIVER, "Deliver a signal", lambda asked, n: n(SIGNAL, asked["signal_id"]))
job(TELL_STAFF, "Email an alert to staff", lambda asked, n: str(asked["subject"]))

tell(
    instructions.DispatchProposed,
    lambda e, n: (
        f"Asked for {power(e.watts)} in {n(ZONE, e.zone_id)} {span(e.starts_at, e.ends_at)}; the proposal calls"
        f" {count(e.terms.groups_called, 'award')} for {pounds(e.terms.cost_pence)}"
        + when(e.terms.shortfall, ", and falls short")
    ),
    {REQUEST: "request_id"},
    note=lambda e: e.note,
)
tell(instructions.DispatchConfirmed, lambda e, n: f"Confirmed {n(REQUEST, e.request_id)}", {REQUEST: "request_id"})
tell(
    imported.DispatchesImported,
    lambda e, n: f"Imported {count(len(e.rows), 'row')} of past dispatches into {n(AWARD, e.award_id)}",
    {AWARD: "award_id"},
)

_ISSUED = {
    "scheduled": "Scheduled",
    "telephone": "Recorded the telephoned",
    "retimed": "Entered the retimed",
    "curtailment": "Issued the curtailment",
    "proving": "Arranged, as a proving test,",
    "test": "Issued, as a sandbox test,",
}


def _issued(event: instructions.InstructionIssued, names: Names) -> str:
    group = f" under {names(GROUP, event.dispatch_group_id)}" if event.dispatch_group_id else ""
    asked = power(abs(event.dispatched_w))
    if event.set_point_w is not None:
        asked = f"a set-point of {power(event.set_point_w)}, which is a cut of {asked},"
    return (
        f"{_ISSUED.get(event.kind, 'Issued')} {names(INSTRUCTION, event.instruction_id)}{group}:"
        f" {asked} {span(event.starts_at, None if event.is_open_ended else event.ends_at)}"
        + when(event.price_e4, f", at {price(event.price_e4)}")
        + when(event.state == "stood-down", ", already stood down")
    )


def _changed(event: instructions.InstructionChanged, names: Names) -> str:
    named, end = names(INSTRUCTION, event.instruction_id), london_text(event.ends_at)
    said = {"stood-down": f"Stood down {named}", "stopped": f"Stopped {named} early, at {end}"}
    return said.get(event.state, f"Set {named} to end at {end}")


tell(
    instructions.InstructionRecorded,
    lambda e, n: (
        f"Recorded {n(INSTRUCTION, e.instruction_id)} under {n(GROUP, e.dispatch_group_id)}:"
        f" {power(abs(e.dispatched_w))} {span(e.starts_at, e.ends_at)}, at {price(e.price_e4)}"
    ),
    {INSTRUCTION: "instruction_id", GROUP: "dispatch_group_id"},
)
tell(
    instructions.InstructionIssued,
    _issued,
    {INSTRUCTION: "instruction_id", GROUP: "dispatch_group_id", REQUEST: "request_id"},
    why=REASON,
)
tell(instructions.InstructionChanged, _changed, {INSTRUCTION: "instruction_id"}, why=REASON)
tell(
    instructions.InstructionRuledUnsent,
    lambda e, n: (
        f"Ruled that {when(e.sent_until, 'an extension of ')}{n(INSTRUCTION, e.instruction_id)} was never sent,"
        " through the operator's fault"
    ),
    {INSTRUCTION: "instruction_id"},
    why=REASON,
)
tell(
    instructions.InstructionUpheld,
    lambda e, n: (
        f"Ruled that {n(INSTRUCTION, e.instruction_id)} stands, though its signal is not known to have arrived"
    ),
    {INSTRUCTION: "instruction_id"},
    why=REASON,
)
tell(
    instructions.OperatorKeyIssued,
    lambda e, n: f"Issued operator key flk_{e.prefix}, which acts as {n(STAFF, e.staff_id)}",
    {OPERATOR_KEY: "prefix"},
)
tell(instructions.OperatorKeyRevoked, lambda e, n: f"Revoked operator key flk_{e.prefix}", {OPERATOR_KEY: "prefix"})


def _channel(event: signals.ChannelSet, names: Names) -> str:
    whose = f"Set signals for {names(AWARD, event.award_id)}" if event.award_id else "Set signals"
    method = f"by {event.method}" if event.method else "by the provider's usual channel"
    return f"{whose} to go {method}{when(event.has_new_secret, ', with a new secret')}"


tell(signals.ChannelSet, _channel, {CHANNEL: "provider_id", PROVIDER: "provider_id", AWARD: "award_id"})
tell(
    signals.ChannelDisabled,
    lambda e, n: (
        f"Disabled the webhook{f' for {n(AWARD, e.award_id)}' if e.award_id else ''}, since it answered 410 Gone"
    ),
    {CHANNEL: "provider_id", PROVIDER: "provider_id", AWARD: "award_id"},
)
tell(
    signals.SignalRaised,
    lambda e, n: (
        f"Raised {n(SIGNAL, e.signal_id)}, to go by {e.method}: {plain(e.cause)},"
        f" {span(e.starts_at, None if e.is_open_ended else e.ends_at)}"
        + when(not e.can_be_polled, "; the web server was down")
    ),
    {SIGNAL: "signal_id", INSTRUCTION: "instruction_id"},
)
tell(
    signals.SignalSent,
    lambda e, n: (
        f"Fetched {n(SIGNAL, e.signal_id)}"
        if e.finding == models.Signal.Finding.FETCHED
        else f"{'Delivered' if e.is_delivered else 'Sent'} {n(SIGNAL, e.signal_id)} by {e.method}"
        + when(e.finding, ", but it failed on the provider's side")
    ),
    {SIGNAL: "signal_id"},
)
tell(
    signals.SignalAcknowledged,
    lambda e, n: f"{'Confirmed receipt of' if e.is_confirmed else 'Reported an error with'} {n(SIGNAL, e.signal_id)}",
    {SIGNAL: "signal_id"},
    why=lambda e: e.note,
)
tell(
    signals.AlertRaised,
    lambda e, n: f"Alerted staff to {n(SIGNAL, e.signal_id)}: {plain(e.alert)}",
    {SIGNAL: "signal_id"},
    staff_only=True,
)
tell(
    signals.AlertDismissed,
    lambda e, n: f"Dismissed the alert on {n(SIGNAL, e.signal_id)}",
    {SIGNAL: "signal_id"},
    note=REASON,
    staff_only=True,
)


def _unavailable(event: availability.UnavailabilityRecorded, names: Names) -> str:
    state = f"limited to {power(event.remaining_w)}" if event.remaining_w else "unavailable"
    return f"{names(GROUP, event.dispatch_group_id)} is {state} {span(event.starts_at, event.ends_at)}"


_NOTIFIED = {"deemed": "Deemed", "limits": "Found from its run limits"}
_NOTICE = {NOTICE: "unavailability_id"}
tell(
    availability.UnavailabilityRecorded,
    lambda e, n: f"Recorded that {_unavailable(e, n)}",
    {**_NOTICE, GROUP: "dispatch_group_id"},
)
tell(
    availability.UnavailabilityNotified,
    lambda e, n: f"{_NOTIFIED.get(e.source, 'Gave notice')} that {_unavailable(e, n)}",
    {**_NOTICE, GROUP: "dispatch_group_id"},
    why=REASON,
)
tell(
    availability.UnavailabilityFormSent,
    lambda e, n: f"Sent the form for {n(NOTICE, e.unavailability_id)}",
    _NOTICE,
    why=REASON,
)
tell(
    availability.UnavailabilityChanged,
    lambda e, n: f"Marked {n(NOTICE, e.unavailability_id)} as {e.state}, ending at {london_text(e.ends_at)}",
    _NOTICE,
    why=DECISION,
)
tell(
    availability.UnitStopped,
    lambda e, n: f"Put an emergency stop on {n(UNIT, e.unit_id)} from {london_text(e.starts_at)}",
    {STOP: "stop_id", UNIT: "unit_id"},
    why=REASON,
)
tell(
    availability.UnitRestored,
    lambda e, n: f"Lifted {n(STOP, e.stop_id)} from {london_text(e.ends_at)}",
    {STOP: "stop_id"},
)
tell(
    availability.ProvingTestDecided,
    lambda e, n: (
        f"Found that {n(PROVING_TEST, e.instruction_id)} {'passed' if e.has_passed else 'failed'},"
        f" with {percent(e.delivery)} delivered"
        + when(e.missing_minutes, f" and {count(e.missing_minutes, 'minute')} unmetered")
    ),
    {PROVING_TEST: "instruction_id"},
)
tell(
    availability.ProvingTestCancelled,
    lambda e, n: f"Cancelled {n(PROVING_TEST, e.instruction_id)}",
    {PROVING_TEST: "instruction_id"},
    note=REASON,
)
