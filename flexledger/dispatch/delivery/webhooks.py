"""Posting one signed message (Standard Webhooks), within a deadline, through no proxy and no redirect."""

import base64
import socket
import ssl
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from secrets import token_bytes
from typing import NamedTuple

from django import db
from django.conf import settings
from django.utils import timezone
from standardwebhooks.webhooks import Webhook as Signer

from flexledger.core.calendar import london_text
from flexledger.core.errors import broken
from flexledger.dispatch.delivery import addresses, faults, messages
from flexledger.dispatch.delivery.base import DELIVERED, ChannelChoice, Fault, Result, Transport
from flexledger.dispatch.delivery.retry_after import wait_asked
from flexledger.dispatch.models import Channel, Method, Signal
from flexledger.output import tls

DEADLINE_SECONDS = 8.0
"""For the whole exchange, so an endpoint that answers a byte at a time gains nothing."""

CONNECT_SECONDS = 3.0
"""For each of a host's addresses, so that one that is dead leaves time for the next."""

OLD_SECRET_LASTS = timedelta(hours=24)
MOST_ROTATIONS = 10
"""In that time. Each adds a signature to every webhook."""

OVERLOADED = (429, 502, 503, 504)

_may_keep_connection = threading.Semaphore(8)


class Failure(NamedTuple):
    text: str
    error: Exception | None = None
    """`None` if the endpoint answered."""
    status: int | None = None
    retry_after: str = ""


def tls_context() -> ssl.SSLContext:
    return tls.context(settings.WEBHOOK_CA_FILE)


def signed_headers(*, message_id: str, body: bytes, secrets: Sequence[str], now: datetime) -> dict[str, str]:
    return {
        "Content-Type": "application/json",
        "User-Agent": "Flexledger",
        "Connection": "close",
        "webhook-id": message_id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": " ".join(Signer(secret).sign(message_id, now, body) for secret in secrets),
    }


def _connect(target: addresses.Target, deadline: float) -> socket.socket:
    failures: list[OSError] = []
    for address in addresses.checked_addresses(target):
        if (left := deadline - time.monotonic()) > 0:
            try:
                return socket.create_connection((address, target.port), timeout=min(left, CONNECT_SECONDS))
            except OSError as error:
                failures.append(error)
    # Having no route to an IPv6 address says nothing, if another address was tried.
    raise min(failures, key=faults.never_left, default=TimeoutError())


def _cut(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


def _answer(target: addresses.Target, body: bytes, headers: dict[str, str], deadline: float) -> tuple[int, str]:
    # TLS takes over the socket that it wraps, so the watchdog holds a duplicate.
    with _connect(target, deadline) as plain, plain.dup() as watched:
        plain.settimeout(DEADLINE_SECONDS)
        watchdog = threading.Timer(deadline - time.monotonic(), _cut, [watched])
        watchdog.start()
        client = HTTPConnection(target.host, target.port)
        client.default_port = 443 if target.is_tls else 80
        try:
            client.sock = tls_context().wrap_socket(plain, server_hostname=target.host) if target.is_tls else plain
            client.request("POST", target.path, body, headers)
            with client.getresponse() as response:
                return response.status, response.headers.get("Retry-After", "")
        finally:
            watchdog.cancel()
            client.close()


def _described(error: Exception, *, is_late: bool) -> str:
    if isinstance(error, addresses.Forbidden):
        return str(error)
    if isinstance(error, socket.gaierror):
        return "the host name was not found"
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"the certificate is not trusted: {error.verify_message}"
    if isinstance(error, TimeoutError) or is_late:
        return "there was no answer in time"
    return "the connection was refused" if isinstance(error, ConnectionRefusedError) else "the connection failed"


def post(url: str, body: bytes, headers: dict[str, str]) -> Failure | None:
    """What went wrong, or `None` for a 2xx answer. Nothing of the answer but its status is repeated."""
    deadline = time.monotonic() + DEADLINE_SECONDS
    try:
        status, retry_after = _answer(addresses.parse(url), body, headers, deadline)
    except (OSError, HTTPException) as error:
        return Failure(_described(error, is_late=time.monotonic() >= deadline), error)
    if 200 <= status < 300:
        return None
    text = f"it answered {status}{', and redirects are not followed' if 300 <= status < 400 else ''}"
    return Failure(text, None, status, retry_after)


@contextmanager
def _sparing_connections() -> Iterator[None]:
    """Many endpoints can be slow at once, and must not hold as many database connections."""
    is_kept = _may_keep_connection.acquire(blocking=False)
    if not is_kept and not db.connection.in_atomic_block:
        db.connection.close()
    try:
        yield
    finally:
        if is_kept:
            _may_keep_connection.release()


def _rotate(channel: Channel, now: datetime) -> None:
    """The provider may be using any secret that still signs, as when the answer to a rotation was lost."""
    replaced = channel.replaced_secrets(now)
    if len(replaced) >= MOST_ROTATIONS:
        cause = f"is allowed {MOST_ROTATIONS} times in a day; try again at {london_text(min(replaced.values()))}"
        raise broken("secret-rotations", cause, "rotate_secret")
    channel.older_secrets = {secret: until.isoformat() for secret, until in replaced.items()}
    channel.old_secret = channel.secret
    channel.old_secret_until = now + OLD_SECRET_LASTS if channel.secret else None
    channel.secret = "whsec_" + base64.b64encode(token_bytes(32)).decode()


class Webhook(Transport):
    method = Method.WEBHOOK.value
    needs = "url"
    waits_on_provider = True

    def set_up(self, channel: Channel, choice: ChannelChoice, now: datetime) -> str | None:
        addresses.check_form(choice.url)
        channel.url = choice.url
        if channel.secret and not choice.rotate_secret:
            return None
        _rotate(channel, now)
        return channel.secret

    def attempt(self, signal: Signal, channel: Channel, now: datetime) -> Result:
        # These are the provider's doing, so the signal counts as sent and its event is assessed.
        if channel.disabled_at:
            return Result("not posted: the webhook is disabled, since it answered 410", Fault.PROVIDERS)
        if channel.pause_left(now):
            return Result("not posted: the endpoint was overloaded, or asked for a wait", Fault.PROVIDERS)
        body, secrets = messages.webhook_body(signal), channel.secrets_at(now)
        headers = signed_headers(message_id=f"signal_{signal.id}", body=body, secrets=secrets, now=now)
        with _sparing_connections():
            failure = post(channel.url, body, headers)
        if failure is None:
            return DELIVERED
        if (fault := faults.whose(failure.error, signal)) == Fault.OPERATORS:
            return Result(f"it could not leave the operator's network ({failure.text})", fault)
        return Result(
            failure.text,
            fault,
            is_gone=failure.status == HTTPStatus.GONE,
            is_overloaded=failure.status in OVERLOADED,
            retry_after=wait_asked(failure.retry_after, now=timezone.now()),
        )
