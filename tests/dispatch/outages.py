"""Failures on the operator's side. None of them looks a name up or opens a connection."""

import errno
import smtplib
import socket
from contextlib import contextmanager
from unittest.mock import patch

from flexledger.dispatch.delivery import addresses
from flexledger.output import mail
from flexledger.portal.monitoring import heartbeats


def no_resolver():
    return patch.object(addresses, "resolve", side_effect=socket.gaierror(socket.EAI_AGAIN, "Temporary failure"))


@contextmanager
def connections_fail(error):
    """Every name points to loopback, which the test must have allowed."""
    with (
        patch.object(addresses, "resolve", return_value=["127.0.0.1"]),
        patch.object(socket, "create_connection", side_effect=error),
    ):
        yield


def no_route():
    return connections_fail(OSError(errno.ENETUNREACH, "Network is unreachable"))


def mail_refused(code=550, text=b"5.7.1 Relaying denied"):
    return patch.object(mail, "send_mail", side_effect=smtplib.SMTPRecipientsRefused({"anyone": (code, text)}))


@contextmanager
def no_web_server():
    """It was last seen an hour ago. Make no request inside this."""
    with patch.object(heartbeats._InMemory, "ages", lambda marks, names: [3_600.0] * len(names)):
        yield
