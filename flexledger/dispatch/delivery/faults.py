"""Whose fault it is that a webhook did not arrive."""

import errno
import socket
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from datetime import datetime
from ipaddress import ip_address
from urllib.parse import urlsplit

from django.conf import settings

from flexledger.dispatch.delivery import addresses
from flexledger.dispatch.delivery.base import Fault
from flexledger.dispatch.models import Channel, Method, Signal

OTHER_NAMES = 3
OTHER_NAMES_SECONDS = 2.0

_NEVER_LEFT = {
    *(errno.ENETUNREACH, errno.ENETDOWN, errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT),
    *(errno.EPERM, errno.EACCES),  # This machine's own firewall.
    *(errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM),
}
"""`EHOSTUNREACH` is not here, because a provider's firewall can give it."""
_NO_SUCH_NAME = {socket.EAI_NONAME, socket.EAI_NODATA}


def never_left(error: Exception) -> bool:
    # The resolver's errors and TLS's are numbered by lists of their own.
    return type(error) in (OSError, PermissionError) and getattr(error, "errno", None) in _NEVER_LEFT


def _needs_resolver(host: str) -> bool:
    with suppress(ValueError):
        return not ip_address(host)
    return "." in host


def _other_names(signal: Signal) -> list[str]:
    """The portal's own and other providers'. The provider itself could choose names that fail."""
    others = Channel.objects.filter(method=Method.WEBHOOK).exclude(provider_id=signal.provider_id).order_by("id")
    urls = [settings.PUBLIC_URL, *others.values_list("url", flat=True)[:100]]
    return list(filter(_needs_resolver, dict.fromkeys(urlsplit(url).hostname or "" for url in urls)))[:OTHER_NAMES]


def _any_resolves(names: list[str]) -> bool:
    """A resolver that is down can take many seconds to say so, and the next attempt must not wait for that."""
    pool = ThreadPoolExecutor(OTHER_NAMES)
    asked = [pool.submit(addresses.resolve, name, 443) for name in names]
    pool.shutdown(wait=False)
    with suppress(TimeoutError):
        return any(not each.exception() for each in as_completed(asked, OTHER_NAMES_SECONDS))
    return False


def _of_look_up(error: socket.gaierror, signal: Signal) -> Fault:
    """A provider's broken name servers give the same error as no resolver, so other names are tried."""
    names, is_definite = _other_names(signal), error.errno in _NO_SUCH_NAME
    if _any_resolves(names):
        return Fault.PROVIDERS if is_definite else Fault.UNKNOWN  # Those may have come from a cache.
    return Fault.UNKNOWN if is_definite and not names else Fault.OPERATORS


def _reached_another(signal: Signal, *, since: datetime) -> bool:
    delivered = Signal.objects.filter(method=Method.WEBHOOK, delivered_at__gte=since, expires_at__gt=since)
    return delivered.exclude(provider_id=signal.provider_id).exists()


def whose(error: Exception | None, signal: Signal) -> Fault:
    """`error` is `None` if the endpoint itself answered."""
    if error is None:
        return Fault.PROVIDERS
    # No outage explains a delivery to another provider between two of this signal's failures.
    earlier = signal.attempts.exclude(finished_at=None).order_by("number").last()
    if earlier and _reached_another(signal, since=earlier.started_at):
        return Fault.PROVIDERS
    if isinstance(error, socket.gaierror):
        return _of_look_up(error, signal)
    if never_left(error):
        # Another's delivery just before means either that an outage has only begun or that this one host has no route.
        return Fault.UNKNOWN if not earlier and _reached_another(signal, since=signal.raised_at) else Fault.OPERATORS
    return Fault.UNKNOWN
