"""What every transport is given, and must answer."""

from abc import ABC, abstractmethod
from datetime import datetime, timedelta
from enum import Enum, auto
from typing import Annotated, ClassVar, NamedTuple

from flexledger.core.inputs import Input
from flexledger.core.values import Name, text
from flexledger.dispatch.models import Channel, Signal

MAX_URL_LENGTH, MAX_EMAIL_LENGTH = 2_000, 254


class ChannelChoice(Input):
    method: Name
    url: Annotated[str, text(MAX_URL_LENGTH, may_be_blank=True)] = ""
    email: Annotated[str, text(MAX_EMAIL_LENGTH, may_be_blank=True)] = ""
    rotate_secret: bool = False


class Fault(Enum):
    OPERATORS = auto()
    PROVIDERS = auto()
    UNKNOWN = auto()


class Result(NamedTuple):
    outcome: str
    fault: Fault | None = None
    """If it was not delivered. Unless the fault is the operator's, the signal counts as sent."""
    is_final: bool = False
    is_gone: bool = False
    """The endpoint wants no more signals."""
    is_overloaded: bool = False
    retry_after: timedelta | None = None
    """How long the endpoint has asked to be left alone."""


DELIVERED = Result("delivered", is_final=True)


class Transport(ABC):
    method: ClassVar[str]
    """Its name in channels, signals and the log."""
    needs: ClassVar[str] = ""
    """The field of a `ChannelChoice` that it must be given, and that no other transport takes."""
    is_fetched: ClassVar[bool] = False
    """The provider comes for its signals. None is attempted, and each is sent once it could be fetched."""
    waits_on_provider: ClassVar[bool] = False
    """A slow attempt is then the provider's doing, so the signals that are queued behind it count as sent."""

    def is_up(self) -> bool:
        """Whether a provider that fetches could do so at this moment."""
        return True

    def set_up(self, channel: Channel, choice: ChannelChoice, now: datetime) -> str | None:
        """Fill in the channel, or refuse the choice. Gives any new secret, which is shown once."""
        return None

    @abstractmethod
    def attempt(self, signal: Signal, channel: Channel, now: datetime) -> Result:
        """One that is fetched is asked only about a signal that was queued before the channel changed."""
