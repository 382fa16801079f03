"""Where a webhook may go: public HTTPS, and whatever networks the operator has allowed."""

import socket
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from typing import NamedTuple
from urllib.parse import urlsplit

from django.conf import settings

from flexledger.core.errors import broken
from flexledger.dispatch.delivery.base import MAX_URL_LENGTH

_GLOBAL_UNICAST = ip_network("2000::/3")
# Teredo and 6to4 carry an IPv4 address, which may be private.
_TUNNELS = (ip_network("2001::/32"), ip_network("2002::/16"))
# Python's own list of special addresses has lacked this one in some releases.
_PROTOCOL_ASSIGNMENTS = ip_network("192.0.0.0/24")


class Forbidden(OSError):
    """The address is not one to which the portal may connect."""


class Target(NamedTuple):
    is_tls: bool
    host: str
    port: int
    path: str


def parse(url: str) -> Target:
    if len(url) > MAX_URL_LENGTH or not url.isascii() or not url.isprintable() or " " in url or "\\" in url:
        raise ValueError(f"must be plain ASCII with no spaces, of up to {MAX_URL_LENGTH:,} characters")
    try:
        parts = urlsplit(url)
        port = parts.port
        (parts.hostname or "").encode("idna")
    except ValueError:
        raise ValueError("is not a valid address") from None
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise ValueError("must start with https:// and a host name")
    if "@" in parts.netloc or parts.fragment:
        raise ValueError("must have no user name, password or fragment; signatures show who sent a signal")
    is_tls = parts.scheme == "https"
    path = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
    return Target(is_tls, parts.hostname, port or (443 if is_tls else 80), path)


def _is_public(address: IPv4Address | IPv6Address) -> bool:
    if isinstance(address, IPv6Address):
        return address.is_global and address in _GLOBAL_UNICAST and not any(address in net for net in _TUNNELS)
    return address.is_global and not address.is_multicast and address not in _PROTOCOL_ASSIGNMENTS


def is_allowed(text: str, *, is_tls: bool) -> bool:
    address = ip_address(text)
    if isinstance(address, IPv6Address) and address.ipv4_mapped:
        address = address.ipv4_mapped
    return any(address in network for network in settings.WEBHOOK_NETWORKS) or (is_tls and _is_public(address))


def check_form(url: str) -> None:
    """Refuse what can be seen to be wrong with no look-up. What a name points to is checked at every connection."""
    try:
        target = parse(url)
    except ValueError as error:
        raise broken("webhook-address", str(error), "url") from None
    try:
        is_possible = is_allowed(target.host, is_tls=target.is_tls)
    except ValueError:
        is_possible = target.is_tls or bool(settings.WEBHOOK_NETWORKS)
    if not is_possible:
        raise broken("webhook-address", "must be a public https:// address, unless the operator allows it", "url")


def resolve(host: str, port: int) -> list[str]:
    return [str(found[4][0]) for found in socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)]


def checked_addresses(target: Target) -> list[str]:
    """Connect to these themselves: a second look-up could give another answer."""
    found = list(dict.fromkeys(resolve(target.host, target.port)))
    if not all(is_allowed(address, is_tls=target.is_tls) for address in found):
        raise Forbidden("the address is not public HTTPS, and the operator has not allowed it")
    return found
