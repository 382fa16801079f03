"""Plain-text email through the operator's mail server, tried once. `outbox` tries again."""

import re
import smtplib
import socket
import ssl
from collections.abc import Sequence

from django.conf import settings
from django.contrib.auth.models import User
from django.core.mail import get_connection, send_mail
from django.core.mail.backends import smtp
from django.core.mail.message import sanitize_address

from flexledger.output import tls

_BAD_MAILBOX = re.compile(rb"5\.1\.(1|2|3|6|10)\b")
"""The enhanced status codes that blame the recipient's address (RFC 3463 and RFC 7505)."""
_CLOSING = 421

_CAUSES: list[tuple[type[Exception], str]] = [
    (smtplib.SMTPAuthenticationError, "The mail server refused the user name or password in FLEXLEDGER_EMAIL_URL."),
    (smtplib.SMTPSenderRefused, "The mail server refused the sender. Check FLEXLEDGER_EMAIL_FROM, and any sign-in."),
    (smtplib.SMTPRecipientsRefused, "The mail server refused the recipient. Check the address, and that it may relay."),
    (smtplib.SMTPDataError, "The mail server refused the message."),
    (smtplib.SMTPNotSupportedError, "The mail server does not offer the TLS or sign-in in FLEXLEDGER_EMAIL_URL."),
    (smtplib.SMTPServerDisconnected, "The mail server hung up or fell silent. Port 465 usually needs smtp+ssl://."),
    (smtplib.SMTPException, "The mail server refused the connection."),
    (ssl.SSLCertVerificationError, "The mail server's certificate is not trusted, or is for another name."),
    (ssl.SSLError, "TLS failed. Port 587 usually needs smtp+tls://, and port 465 smtp+ssl://."),
    (socket.gaierror, "The host in FLEXLEDGER_EMAIL_URL was not found."),
    (ValueError, "An address, or the sign-in in FLEXLEDGER_EMAIL_URL, has characters that cannot be sent."),
    (OSError, "Nothing answered at the host and port in FLEXLEDGER_EMAIL_URL."),
]


class NotSent(Exception):
    """Unless it is of a narrower kind, the operator's side failed."""

    @property
    def reply(self) -> tuple[int, str] | None:
        """The mail server's code and words, if it gave any."""
        error = self.__cause__
        if isinstance(error, smtplib.SMTPRecipientsRefused):
            code, said = next(iter(error.recipients.values()))
        elif isinstance(error, smtplib.SMTPResponseException):
            code, said = error.smtp_code, error.smtp_error  # type: ignore[assignment]
        else:
            return None
        words = said.decode(errors="replace") if isinstance(said, bytes) else said
        return code, " ".join(words.replace("\0", " ").split())[:300]

    @property
    def is_permanent(self) -> bool:
        """RFC 5321, section 4.2.1: after a 5xx reply the same message must not be sent again."""
        if self.reply:
            return 500 <= self.reply[0] < 600
        return self.__cause__ is not None and not isinstance(self.__cause__, OSError)

    @property
    def is_outage(self) -> bool:
        """Whether any other message would fare no better for now."""
        is_own = isinstance(self.__cause__, smtplib.SMTPRecipientsRefused | smtplib.SMTPDataError)
        return not self.is_permanent and not (is_own and self.reply and self.reply[0] != _CLOSING)

    @property
    def explanation(self) -> str:
        """What to mend, and the server's own words."""
        cause = next((text for kind, text in _CAUSES if isinstance(self.__cause__, kind)), "Email is not set up.")
        return f"{cause} It said: {self.reply[0]} {self.reply[1]}" if self.reply else cause


class AddressRefused(NotSent):
    pass


class BadAddress(NotSent):
    pass


def is_set_up() -> bool:
    return bool(settings.EMAIL_URL)


def link_to(path: str) -> str:
    return f"{settings.PUBLIC_URL}{path}"


def staff_who_can(permission: str, *, except_ids: Sequence[int] = ()) -> list[str]:
    users = User.objects.with_perm(permission).filter(is_staff=True).exclude(email="").exclude(pk__in=except_ids)
    return sorted(set(users.values_list("email", flat=True)))


def send(to: str, subject: str, text: str) -> None:
    """To one address, since a server that takes a message for some recipients may refuse it for others."""
    if not is_set_up():
        raise NotSent("email is not set up")
    try:
        sanitize_address(to, "utf-8")
    except ValueError as error:
        raise BadAddress(type(error).__name__) from error
    connection = get_connection()
    if isinstance(connection, smtp.EmailBackend) and (connection.use_tls or connection.use_ssl):
        connection.ssl_context = tls.context(settings.EMAIL_CA_FILE)
    try:
        send_mail(" ".join(subject.split()), text, None, [to], connection=connection)
    except smtplib.SMTPRecipientsRefused as error:
        # A refusal to relay has the same basic code, 550, as an unknown mailbox.
        is_theirs = all(_BAD_MAILBOX.match(text) for _, text in error.recipients.values())
        raise (AddressRefused if is_theirs else NotSent)(type(error).__name__) from error
    except (OSError, ValueError) as error:
        raise NotSent(type(error).__name__) from error
