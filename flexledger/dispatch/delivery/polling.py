"""The provider fetches its signals from the API."""

from collections.abc import Callable
from datetime import datetime

from flexledger.dispatch.delivery.base import Fault, Result, Transport
from flexledger.dispatch.models import Channel, Method, Signal

_checks: list[Callable[[], bool]] = []


def watch(is_down: Callable[[], bool]) -> None:
    """The portal's wiring gives this a check, since only that knows how the portal is served."""
    _checks.append(is_down)


class Polling(Transport):
    method = Method.POLL.value
    is_fetched = True

    def is_up(self) -> bool:
        """Unless the web server is known to be down."""
        return not any(is_down() for is_down in _checks)

    def attempt(self, signal: Signal, channel: Channel, now: datetime) -> Result:
        is_up = self.is_up()
        return Result("the channel was changed to polling", Fault.UNKNOWN if is_up else Fault.OPERATORS, is_up)


POLLING = Polling()
