from datetime import datetime

from flexledger.eventlog.schema import ProviderEvent, event_type


@event_type("channel.set", version=1)
class ChannelSet(ProviderEvent, frozen=True, kw_only=True):
    """The address and the secret are kept outside the log. An award with no method follows the provider's own."""

    award_id: int | None
    method: str | None
    has_new_secret: bool


@event_type("channel.disabled", version=1)
class ChannelDisabled(ProviderEvent, frozen=True, kw_only=True):
    """Its endpoint answered 410 Gone. Setting the channel again ends this."""

    award_id: int | None


class SignalEvent(ProviderEvent, frozen=True, kw_only=True):
    signal_id: int


@event_type("signal.raised", version=1)
class SignalRaised(SignalEvent, frozen=True, kw_only=True):
    """It supersedes the instruction's earlier signals."""

    instruction_id: int
    version: int
    cause: str
    starts_at: datetime
    ends_at: datetime
    is_open_ended: bool
    expires_at: datetime
    method: str
    needs_receipt: bool
    can_be_polled: bool = True
    """False if its provider polls, and the web server was down."""


@event_type("signal.sent", version=1)
class SignalSent(SignalEvent, frozen=True, kw_only=True):
    """The portal has done its part, or the signal has arrived. Attempts that tell nothing new are not logged."""

    method: str
    sent_at: datetime
    is_delivered: bool
    finding: str = ""
    """What is known of one that is not delivered: see `Signal.Finding`."""


@event_type("signal.acknowledged", version=1)
class SignalAcknowledged(SignalEvent, frozen=True, kw_only=True):
    is_confirmed: bool
    """If not, this is NIE's receipt error: the provider cannot deliver, or thinks the instruction wrong."""
    sent_at: datetime
    note: str


@event_type("signal.alert-raised", version=1)
class AlertRaised(SignalEvent, frozen=True, kw_only=True):
    alert: str


@event_type("signal.alert-dismissed", version=1)
class AlertDismissed(SignalEvent, frozen=True, kw_only=True):
    reason: str
