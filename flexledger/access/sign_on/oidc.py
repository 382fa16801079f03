"""The authorisation code flow with PKCE, against the one identity provider that the settings name."""

import hashlib
import logging
import secrets
from base64 import b64encode, urlsafe_b64encode
from http.client import HTTPException
from typing import Any, TypeVar
from urllib import request as http
from urllib.error import HTTPError
from urllib.parse import quote_plus, urlencode, urlsplit

import jwt
import msgspec
from django.conf import settings
from django.core.cache import cache

from flexledger.core.errors import Busy, NotAllowed
from flexledger.core.files import MIB
from flexledger.output import tls

TIMEOUT_SECONDS = 5
CLOCK_SKEW_SECONDS = 60
ALGORITHMS = ("RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA")
_REMEMBERED_SECONDS = 30
_LOOPBACK = ("127.0.0.1", "::1", "localhost")

T = TypeVar("T")
logger = logging.getLogger(__name__)


class ProviderDown(Busy):
    pass


class Attempt(msgspec.Struct, frozen=True):
    """Kept in the session while the person is at the provider, so that only this browser can finish it."""

    state: str
    nonce: str
    verifier: str

    @classmethod
    def new(cls) -> "Attempt":
        return cls(*(secrets.token_urlsafe(32) for _ in range(3)))


class Claims(msgspec.Struct, frozen=True):
    """What a checked token says."""

    subject: str
    verified_email: str
    groups: list[str]


class _Endpoints(msgspec.Struct):
    issuer: str
    authorization_endpoint: str
    token_endpoint: str
    jwks_uri: str
    token_endpoint_auth_methods_supported: list[str] = []


class _Tokens(msgspec.Struct):
    id_token: str


def is_safe_address(url: str) -> bool:
    parts = urlsplit(url)
    is_local = parts.scheme == "http" and parts.hostname in _LOOPBACK and not settings.PRODUCTION
    return is_local or (parts.scheme == "https" and bool(parts.hostname))


def _down(url: str, cause: object) -> ProviderDown:
    logger.warning("Single sign-on cannot use %s: %s", url, cause)
    return ProviderDown("The company's sign-in service is not answering as it should.")


def _refused(cause: object) -> NotAllowed:
    logger.warning("Single sign-on refused an answer: %s", cause)
    return NotAllowed(f"The answer from the company's sign-in service was refused: {str(cause).rstrip('.')}.")


def _fetch(url: str, shape: type[T], form: dict[str, str] | None = None, **headers: str) -> T:
    """It follows no redirect, which could carry the client's secret elsewhere."""
    if not is_safe_address(url):
        raise _down(url, "it is not an https address")
    opener = http.OpenerDirector()
    if urlsplit(url).scheme == "https":
        opener.add_handler(http.ProxyHandler())
        opener.add_handler(http.HTTPSHandler(context=tls.context(settings.OIDC_CA_FILE)))
    for handler in (http.HTTPHandler(), http.HTTPErrorProcessor(), http.HTTPDefaultErrorHandler()):
        opener.add_handler(handler)
    asked = http.Request(url, urlencode(form).encode() if form else None, {"Accept": "application/json", **headers})
    try:
        with opener.open(asked, timeout=TIMEOUT_SECONDS) as answer:
            return msgspec.json.decode(answer.read(MIB), type=shape)
    except HTTPError as error:
        if form and error.code in (400, 401):
            raise _refused("it did not accept this attempt, or the portal's client secret") from None
        raise _down(url, error) from None
    except (OSError, HTTPException, ValueError, msgspec.DecodeError) as error:
        raise _down(url, error) from None


def _endpoints() -> _Endpoints:
    """A failure is remembered too, so that a silent provider does not hold up those who sign in with a password."""
    url = f"{settings.OIDC_ISSUER.rstrip('/')}/.well-known/openid-configuration"
    if (found := cache.get(key := f"sign-on:{url}")) is None:
        try:
            found = _fetch(url, _Endpoints)
            if found.issuer != settings.OIDC_ISSUER or not is_safe_address(found.authorization_endpoint):
                raise _down(url, f"its issuer is {found.issuer!r}, and it signs in at {found.authorization_endpoint!r}")
        except ProviderDown as error:
            found = str(error)
        cache.set(key, found, _REMEMBERED_SECONDS)
    if not isinstance(found, _Endpoints):
        raise ProviderDown(found)
    return found


def address_for(attempt: Attempt, *, return_to: str) -> str:
    challenge = urlsafe_b64encode(hashlib.sha256(attempt.verifier.encode()).digest()).rstrip(b"=").decode()
    asked = {
        "response_type": "code",
        "client_id": settings.OIDC_CLIENT_ID,
        "redirect_uri": return_to,
        "scope": settings.OIDC_SCOPES,
        "state": attempt.state,
        "nonce": attempt.nonce,
        "code_challenge": challenge,
        "code_challenge_method": "S256",
    }
    endpoint = _endpoints().authorization_endpoint
    return f"{endpoint}{'&' if '?' in endpoint else '?'}{urlencode(asked)}"


def _id_token(endpoints: _Endpoints, form: dict[str, str]) -> str:
    client = {"client_id": settings.OIDC_CLIENT_ID, "client_secret": settings.OIDC_CLIENT_SECRET}
    if "client_secret_post" in endpoints.token_endpoint_auth_methods_supported:
        return _fetch(endpoints.token_endpoint, _Tokens, form | client).id_token
    basic = b64encode(":".join(map(quote_plus, client.values())).encode()).decode()
    return _fetch(endpoints.token_endpoint, _Tokens, form, Authorization=f"Basic {basic}").id_token


def _checked(token: str, keys: dict[str, Any]) -> dict[str, Any]:
    header = jwt.get_unverified_header(token)
    if (algorithm := header.get("alg")) not in ALGORITHMS:
        raise jwt.InvalidAlgorithmError("it is not signed with a public key")
    signing = [key for key in jwt.PyJWKSet.from_dict(keys).keys if key.public_key_use in (None, "sig")]
    named = [key for key in signing if header.get("kid") in (None, key.key_id)]
    if len(named) != 1:
        raise jwt.InvalidKeyError("it does not name one of the service's keys")
    return jwt.decode(
        token,
        named[0].key,
        algorithms=[algorithm],
        issuer=[settings.OIDC_ISSUER],
        audience=settings.OIDC_CLIENT_ID,
        leeway=CLOCK_SKEW_SECONDS,
        options={"require": ["iss", "aud", "sub", "exp", "iat", "nonce"]},
    )


def claims_for(code: str, attempt: Attempt, *, return_to: str) -> Claims:
    """The keys are fetched each time, so a new one works at once and a withdrawn one does not."""
    endpoints = _endpoints()
    form = {"grant_type": "authorization_code", "code": code, "redirect_uri": return_to}
    token = _id_token(endpoints, form | {"code_verifier": attempt.verifier})
    try:
        said = _checked(token, _fetch(endpoints.jwks_uri, dict[str, Any]))
    except (jwt.PyJWTError, TypeError) as error:  # The second is for a key of another type than the token names.
        raise _refused(error) from None
    client, claim = settings.OIDC_CLIENT_ID, settings.OIDC_GROUPS_CLAIM
    if said["nonce"] != attempt.nonce:
        raise _refused("its nonce is from another attempt")
    if said.get("azp", client if said["aud"] in (client, [client]) else None) != client or not said["sub"]:
        raise _refused("it was issued to another application, or names nobody")
    if settings.OIDC_ROLES and claim in said.get("_claim_names", ()):
        raise _refused("it leaves out your groups, as there are too many")
    groups = said.get(claim) or []
    return Claims(
        subject=said["sub"],
        verified_email=str(said.get("email", "")) if said.get("email_verified") in (True, "true") else "",
        groups=[str(each) for each in groups] if isinstance(groups, list) else [str(groups)],
    )
