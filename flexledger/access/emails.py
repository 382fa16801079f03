"""Email about staff accounts. It is sent at once and not as a job, since a job's row would have to hold the link."""

import logging
import smtplib
import socket
import ssl

from django.contrib.auth.models import User
from django.urls import reverse

from flexledger.access import links
from flexledger.access.history import name_of
from flexledger.output import mail

logger = logging.getLogger(__name__)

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
    (OSError, "Nothing answered at the host and port in FLEXLEDGER_EMAIL_URL."),
]


def explain(failure: mail.NotSent) -> str:
    """What to mend, and the server's own words."""
    error = failure.__cause__
    cause = next((text for kind, text in _CAUSES if isinstance(error, kind)), "Email is not set up.")
    if isinstance(error, smtplib.SMTPRecipientsRefused):
        code, said = next(iter(error.recipients.values()))
    elif isinstance(error, smtplib.SMTPResponseException):
        code, said = error.smtp_code, error.smtp_error  # type: ignore[assignment]
    else:
        return cause
    words = said.decode(errors="replace") if isinstance(said, bytes) else said
    return f"{cause} It said: {code} {' '.join(words.split())[:300]}"


def send_link(user: User, link: str, *, by: User) -> None:
    text = (
        f"{name_of(by)} has sent you a link to Flexledger, where your username is {user.username}.\n\n"
        f"Open it to choose a password and set up an authenticator app:\n\n{link}\n\n"
        f"It works once, within {links.HOURS} hours. If you did not expect it, tell an auditor."
    )
    mail.send([user.email], "Set up your Flexledger account", text)


def tell_overseers(user: User, what: str, *, by: User | None) -> None:
    """The other administrators and the auditors. Their home pages say the same, so a failure here stops nothing."""
    # By account and not by address, or giving an account an auditor's address would keep its changes from them.
    concerned = [each.pk for each in (user, by) if each]
    _tell(mail.staff_who_can("auth.view_user", except_ids=concerned), user, what, by=by)


def warn_old_address(user: User, old: str, *, by: User) -> None:
    what = "Its email no longer comes to this address. If you did not ask for that, tell an auditor."
    _tell([old] if old else [], user, what, by=by)


def _tell(to: list[str], user: User, what: str, *, by: User | None) -> None:
    if not (to and mail.is_set_up()):
        return
    page = mail.link_to(reverse("admin:auth_user_change", args=[user.pk]))
    text = f"{name_of(by) if by else 'A command on the server'} changed the account of {name_of(user)}.\n\n{what}"
    try:
        mail.send(to, f"Staff access changed: {user.username}", f"{text}\n\n{page}")
    except mail.NotSent as failure:
        logger.warning("Colleagues were not told of a change to staff access: %s", failure)
