"""Signals by email, each with a link by which to confirm it."""

from datetime import datetime

from django.urls import reverse

from flexledger.core.errors import broken
from flexledger.dispatch.delivery import messages
from flexledger.dispatch.delivery.base import DELIVERED, ChannelChoice, Fault, Result, Transport
from flexledger.dispatch.models import Channel, Method, Signal
from flexledger.output import mail
from flexledger.registry import queries as registry


def _text(signal: Signal) -> str:
    link = mail.link_to(reverse("receipt", args=[messages.receipt_token(signal)]))
    return "\n".join(
        [
            *(f"{name}: {value}" for name, value in messages.table(signal)),
            "",
            f"Confirm receipt, or report an error: {link}",
            f"Ignore this after {messages.nie_time(signal.expires_at)}, or if you have a later version.",
        ]
    )


class Email(Transport):
    method = Method.EMAIL.value
    needs = "email"

    def set_up(self, channel: Channel, choice: ChannelChoice, now: datetime) -> None:
        """Only a user's address, or the sandbox could be used to write to anyone."""
        if not mail.is_set_up():
            raise broken("email-unavailable", "the operator has not set up email", "method")
        users = registry.users_of(provider_id=channel.provider_id)
        channel.user = users.filter(person__email__iexact=choice.email).order_by("id").first()
        if channel.user is None:
            raise broken("channel-email", "must be the address of one of your users", "email")

    def attempt(self, signal: Signal, channel: Channel, now: datetime) -> Result:
        if channel.user is None or not channel.user.is_active:
            return Result("the user who takes your signals has been removed", Fault.PROVIDERS)
        try:
            mail.send(channel.user.person.email, messages.title(signal), _text(signal))
        except mail.AddressRefused as error:
            # A relay that is set up wrongly can say the same.
            return Result("the mail server refused your address", Fault.UNKNOWN, error.is_permanent)
        except mail.BadAddress:
            return Result("your address has a domain that cannot be encoded", Fault.PROVIDERS, is_final=True)
        except mail.NotSent as error:
            return Result(f"the operator's mail server failed ({error})", Fault.OPERATORS, error.is_permanent)
        return DELIVERED
