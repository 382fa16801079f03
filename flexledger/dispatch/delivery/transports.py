"""The ways in which a signal can travel. A door that carries signals registers its own in its app's `ready`."""

from flexledger.dispatch.delivery.base import Transport
from flexledger.dispatch.delivery.emails import Email
from flexledger.dispatch.delivery.polling import POLLING
from flexledger.dispatch.delivery.webhooks import Webhook
from flexledger.dispatch.events.signals import SignalRaised

TRANSPORTS: dict[str, Transport] = {each.method: each for each in (POLLING, Webhook(), Email())}


def register(transport: Transport) -> None:
    if TRANSPORTS.setdefault(transport.method, transport) is not transport:
        raise ValueError(f"there is already a transport called {transport.method}")


def fetched_methods() -> list[str]:
    return [method for method, each in TRANSPORTS.items() if each.is_fetched]


def pushed_methods() -> list[str]:
    return [method for method, each in TRANSPORTS.items() if not each.is_fetched]


def is_sent_when_raised(event: SignalRaised) -> bool:
    return event.can_be_polled and TRANSPORTS[event.method].is_fetched
