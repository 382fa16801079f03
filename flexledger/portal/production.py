"""The settings with which a production portal must not start."""

from collections.abc import Iterator
from typing import Any
from urllib.parse import urlsplit

from django.conf import settings
from django.core import checks
from django.core.exceptions import ImproperlyConfigured

from flexledger.core.errors import Problem, Refusal
from flexledger.portal.redis_urls import waives_tls_checks

SECRET_LENGTH = 50
_MAKE_ONE = "make one with `openssl rand -hex 32`"
_LOCAL_MAIL = ("console", "filebased", "locmem", "dummy")


class Unsafe(Refusal):
    code = "unsafe-settings"


def refuse_if_unsafe() -> None:
    if settings.PRODUCTION and (found := list(_problems())):
        raise Unsafe([Problem("", "Flexledger will not run in production with these settings."), *found])


def check(**kwargs: Any) -> list[checks.Error]:
    """The same, for `check --deploy`."""
    return [checks.Error(str(problem), id="flexledger.E001") for problem in _problems()]


def _is_weak(secret: str) -> bool:
    # A word that is repeated until it is long enough has few different runs of characters.
    runs = {secret[start : start + 4] for start in range(len(secret))}
    return len(secret) < SECRET_LENGTH or len(runs) < 40 or secret.startswith("django-insecure-")


def _secret_key() -> str:
    try:
        return str(settings.SECRET_KEY)
    except ImproperlyConfigured:
        return ""


def _sign_on_problems() -> Iterator[Problem]:
    from flexledger.access.roles import ROLES  # This module is imported before Django's apps are ready.

    if not (settings.OIDC_ISSUER or settings.OIDC_REQUIRED or settings.OIDC_CLIENT_ID):
        return
    if (issuer := urlsplit(settings.OIDC_ISSUER)).scheme != "https" or not issuer.hostname:
        yield Problem("FLEXLEDGER_OIDC_ISSUER", "must be the identity provider's address, starting with https://")
    if not settings.OIDC_CLIENT_ID:
        yield Problem("FLEXLEDGER_OIDC_CLIENT_ID", "is not set; the identity provider gives it")
    if not settings.OIDC_CLIENT_SECRET:
        yield Problem("FLEXLEDGER_OIDC_CLIENT_SECRET", "is not set; the identity provider gives it")
    if "openid" not in settings.OIDC_SCOPES.split():
        yield Problem("FLEXLEDGER_OIDC_SCOPES", "must include openid, with spaces between the scopes")
    if not any(settings.OIDC_LOCAL_USERS):
        yield Problem("FLEXLEDGER_OIDC_LOCAL_USERS", "must name an administrator for when the provider is down")
    if not all(group and role in ROLES for group, role in settings.OIDC_ROLES):
        yield Problem("FLEXLEDGER_OIDC_ROLES", f"must be pairs of GROUP=ROLE, each role one of {', '.join(ROLES)}")


def _problems() -> Iterator[Problem]:
    weak = f"is weak: it needs {SECRET_LENGTH} or more random characters; {_MAKE_ONE}"
    if _is_weak(secret := _secret_key()):
        yield Problem("FLEXLEDGER_SECRET_KEY", weak if secret else f"is not set; {_MAKE_ONE}")
    if settings.METRICS_TOKEN and _is_weak(settings.METRICS_TOKEN):
        yield Problem("FLEXLEDGER_METRICS_TOKEN", weak)
    elif secret and secret == settings.METRICS_TOKEN:
        yield Problem("FLEXLEDGER_METRICS_TOKEN", f"is the secret key, which no other system may hold; {_MAKE_ONE}")
    if settings.DEBUG:
        yield Problem("FLEXLEDGER_DEBUG", "is on, so an error would show anyone the portal's data; unset it")
    if not str(settings.DATABASES["default"].get("ENGINE")).endswith(".postgresql"):
        yield Problem("DATABASE_URL", "must name a PostgreSQL database, as in postgresql://user:password@host/name")
    if urlsplit(settings.REDIS_URL).scheme not in ("redis", "rediss"):
        yield Problem("REDIS_URL", "must name a Redis server, as in redis://host:6379/0")
    elif waives_tls_checks(settings.REDIS_URL):
        yield Problem("REDIS_URL", "turns off a check of the certificate; name its authority with ?ssl_ca_certs=FILE")
    if not settings.BEHIND_TLS:
        yield Problem("FLEXLEDGER_HTTPS", "is off, so passwords and keys would travel in clear; unset it")
    if (public := urlsplit(settings.PUBLIC_URL)).scheme != "https" or not public.hostname:
        yield Problem("FLEXLEDGER_URL", "must be the portal's public address, starting with https://")
    if "*" in settings.ALLOWED_HOSTS:
        yield Problem("FLEXLEDGER_HOSTS", "holds *, which lets a caller choose the host in links; name each host")
    if any(network.prefixlen == 0 for network in settings.WEBHOOK_NETWORKS):
        yield Problem("FLEXLEDGER_WEBHOOK_NETWORKS", "opens every private address to webhooks; name each network")
    yield from _sign_on_problems()
    if settings.EMAIL_URL and any(f".{name}." in settings.EMAIL_BACKEND for name in _LOCAL_MAIL):
        yield Problem("FLEXLEDGER_EMAIL_URL", "must name an SMTP server, or signals would count as sent and never go")
