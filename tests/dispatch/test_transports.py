"""A further transport needs only its class and its row in the table."""

import pytest
from django.utils import timezone

from flexledger.dispatch.delivery import transports
from flexledger.dispatch.delivery.base import DELIVERED, ChannelChoice, Fault, Result, Transport
from flexledger.dispatch.delivery.webhooks import Webhook
from flexledger.dispatch.models import Signal
from flexledger.dispatch.operations import signals
from flexledger.dispatch.operations.channels import set_channel
from flexledger.registry.models import Provider
from tests import market
from tests.live import award


class Radio(Transport):
    method = "radio"
    result = DELIVERED

    def attempt(self, signal, channel, now):
        return self.result


class Mailbox(Radio):
    method = "mailbox"
    is_fetched = True
    is_open = True

    def is_up(self):
        return self.is_open


@pytest.fixture
def use(live):
    def register_and_choose(transport):
        transports.register(transport)
        north = Provider.objects.get(ref="north")
        set_channel(
            provider_id=north.id, choice=ChannelChoice(method=transport.method), by=market.BY, now=timezone.now()
        )
        return transport

    live.load(award("north-a"))
    yield register_and_choose
    for each in (Radio, Mailbox):
        transports.TRANSPORTS.pop(each.method, None)


def progress():
    signal = Signal.objects.get()
    return signal.method, bool(signal.instruction.sent_at), bool(signal.delivered_at)


@pytest.mark.parametrize(
    ("result", "is_sent", "is_delivered"),
    [
        (DELIVERED, True, True),
        (Result("switched off", Fault.PROVIDERS), True, False),
        (Result("our mast is down", Fault.OPERATORS), False, False),
    ],
)
def test_a_registered_transport_is_attempted_and_says_what_counts_as_sent(live, use, result, is_sent, is_delivered):
    use(Radio()).result = result
    live.dispatch()
    live.beat()
    assert progress() == ("radio", is_sent, is_delivered)
    assert Signal.objects.get().attempts.get().outcome == result.outcome


def test_a_signal_for_a_fetched_transport_is_sent_once_that_is_up_and_delivered_only_through_it(live, use):
    mailbox = use(Mailbox())
    mailbox.is_open = False
    live.dispatch()
    live.beat()
    assert progress() == ("mailbox", False, False)
    mailbox.is_open = True
    live.beat()
    live.north.get("signals/")
    assert progress() == ("mailbox", True, False)
    signals.note_fetched(signals=list(Signal.objects.all()), through=mailbox, by=market.BY, now=timezone.now())
    assert progress() == ("mailbox", True, True)
    assert not Signal.objects.get().attempts.exists()


def test_a_transport_cannot_take_the_name_of_another():
    with pytest.raises(ValueError, match="already a transport called webhook"):
        transports.register(Webhook())
