"""Knowing a provider by the API key that it sends, and the link at which it claims one."""

import hmac
from typing import Any

from django.http import HttpRequest
from django.urls import reverse
from django.utils import timezone
from rest_framework import authentication, exceptions, permissions
from rest_framework.request import Request

from flexledger.core.errors import AccessUnchecked, NotAllowed
from flexledger.dispatch.models import OperatorKey
from flexledger.eventlog import restores
from flexledger.eventlog.actors import Actor
from flexledger.registry import keys, scopes
from flexledger.registry.queries.providers import key_in_force


class KeyAuthentication(authentication.BaseAuthentication):
    """It makes the stored key the request's `user`, and the actor its `auth`."""

    def authenticate(self, request: Request) -> tuple[Any, Actor] | None:
        scheme, _, key = request.headers.get("Authorization", "").strip().partition(" ")
        if not scheme:
            raise exceptions.NotAuthenticated("send your API key in the header Authorization: Bearer KEY")
        holder = self.holder(key.strip()) if scheme.lower() == "bearer" else None
        if holder is None:
            raise exceptions.AuthenticationFailed(
                "the API key is wrong, expired or revoked; send it as Authorization: Bearer KEY"
            )
        return holder

    def holder(self, key: str) -> tuple[Any, Actor] | None:
        stored = key_in_force(key, now=timezone.now())
        return (stored, Actor.api_key(stored.prefix, provider_id=stored.provider_id)) if stored else None

    def authenticate_header(self, request: Request) -> str:
        return "Bearer"


def operator_key_in_force(key: str) -> OperatorKey | None:
    in_force = OperatorKey.objects.filter(revoked_at=None, staff__is_active=True, staff__is_staff=True)
    stored = in_force.select_related("staff").filter(prefix=keys.prefix_of(key) or "").first()
    return stored if stored and hmac.compare_digest(stored.hash, keys.hashed(key)) else None


class IsProvider(permissions.BasePermission):
    def has_permission(self, request: Request, view: Any) -> bool:
        if not isinstance(request.auth, Actor):
            return False
        key: Any = request.user
        if key.scopes is not None:
            held = scopes.granted(key.scopes)
            if lacking := [scope for scope in view.scopes_for(request.method) if scope not in held]:
                raise NotAllowed(f"this needs a key with {', '.join(lacking)}")
        # A change of channel gives out a secret, and could turn a provider's signals away from it.
        gives_a_secret = view.secret_fields and request.method not in permissions.SAFE_METHODS
        if (gives_a_secret or view.area not in scopes.KEEP_DISPATCH_GOING) and restores.is_in_doubt(key.issued_at):
            raise AccessUnchecked(
                "the portal was restored from a backup, so this key opens only readings and dispatch until the "
                "operator has checked access; try again later, or ring the operator if you have a deadline"
            )
        return True


def link_url(request: HttpRequest, token: str) -> str:
    return request.build_absolute_uri(reverse("api:key-link", args=[token]))


def welcome_url(request: HttpRequest, token: str) -> str:
    """The same link, for a person."""
    return request.build_absolute_uri(reverse("website:welcome", args=[token]))
