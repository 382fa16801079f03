"""The base of every view of the API: its key, scope, rate limit and retries."""

from collections.abc import Callable
from functools import partial
from typing import Any

from django.http.response import HttpResponseBase
from django.urls import URLPattern
from django.utils import timezone
from drf_spectacular.extensions import OpenApiAuthenticationExtension
from drf_spectacular.openapi import AutoSchema
from rest_framework import generics, permissions
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.throttling import BaseThrottle

from flexledger.api import retries
from flexledger.api.fields import DeclaredFilters
from flexledger.api.openapi.routes import ProviderSchema, RouteSchema
from flexledger.api.retries import Retries
from flexledger.core.errors import TooMany
from flexledger.eventlog import idempotency
from flexledger.eventlog.actors import Actor, Stamp
from flexledger.registry import keys
from flexledger.registry.models import Provider
from flexledger.registry.scopes import Area
from flexledger.web import limits
from flexledger.web.authentication import IsProvider, KeyAuthentication


class KeyScheme(OpenApiAuthenticationExtension):  # type: ignore[no-untyped-call]
    target_class = KeyAuthentication
    name = "apiKey"

    def get_security_definition(self, auto_schema: AutoSchema) -> dict[str, str]:
        return {"type": "http", "scheme": "bearer", "description": "The API key that the operator gave you."}


class RouteView(generics.GenericAPIView):
    """Whatever its method that writes does, it does once for each `Idempotency-Key`."""

    filter_backends = [DeclaredFilters]
    filters: Any = None
    """For a list: a serializer of query parameters, each of whose sources is a lookup."""
    retries = Retries.ONE_COMMIT
    checks_first = False
    """Set it where the operation has much to check before its lock, and writes nothing until then."""
    secret_fields: tuple[str, ...] = ()
    """Those of an answer that must never be stored. A retry gets null for them."""

    @property
    def actor(self) -> Actor:
        assert isinstance(self.request.auth, Actor)
        return self.request.auth

    @property
    def stamp(self) -> Stamp:
        return Stamp(by=self.actor, now=timezone.now())

    @property
    def account(self) -> str:
        """Whose idempotency keys the request's is among."""
        return self.actor.account

    @property
    def content(self) -> bytes:
        return bytes(self.request.body)

    def initial(self, request: Request, *args: Any, **kwargs: Any) -> None:
        super().initial(request, *args, **kwargs)
        method = str(request.method)
        is_write = method not in permissions.SAFE_METHODS and method in self.allowed_methods
        if is_write and self.retries != Retries.OWN_KEY and retries.HEADER in request.headers:
            setattr(self, method.lower(), partial(self._once, getattr(self, method.lower())))

    def _once(self, handler: Callable[..., Response], request: Request, **route: Any) -> Response:
        response: Response = idempotency.once(
            key=request.headers[retries.HEADER],
            account=idempotency.ANSWERS + self.account,
            request=f"{request.method} {request.get_full_path()}\n".encode() + self.content,
            now=timezone.now(),
            act=partial(handler, request, **route),
            keep=partial(retries.kept, secret_fields=self.secret_fields),
            replay=retries.replayed,
            in_one_commit=self.retries == Retries.ONE_COMMIT,
            checks_first=self.checks_first,
        )
        return response


class PublicView(RouteView):
    """It needs no key, so nothing that it is sent may open a transaction before it has been checked."""

    permission_classes = []
    schema = RouteSchema()
    retries = Retries.REPEATABLE

    @property
    def account(self) -> str:
        return f"public:{keys.hashed(str(BaseThrottle().get_ident(self.request)))}"


class ProviderView(RouteView):
    """A view for the provider whose key was sent. It reads only through queries that take that provider's id."""

    authentication_classes = [KeyAuthentication]
    permission_classes = [IsProvider]
    schema = ProviderSchema()
    area: Area | None = None
    """Set by `in_area`. A view in none may show anything, so it needs the scopes of all."""
    allowance = "general"
    """Which of `RATE_LIMITS` it counts against."""
    usage: limits.Usage | None = None
    owned: Any = None
    """For a list or a detail: the query that gives a provider's rows from its id."""

    def get_queryset(self) -> Any:
        return type(self).owned(provider_id=self.provider_id)

    def scopes_for(self, method: str) -> list[str]:
        writes = method not in permissions.SAFE_METHODS
        return [area.scope(writes=writes) for area in ([self.area] if self.area else Area)]

    def check_throttles(self, request: Request) -> None:
        self.usage = usage = limits.spend(self.allowance, provider_id=self.provider_id)
        if usage and usage.used > usage.limit:
            cause = f"you may make {usage.limit:,} requests a minute under the {self.allowance} limit."
            raise TooMany(cause, wait_seconds=usage.reset_seconds)

    def finalize_response(self, request: Request, response: Any, *args: Any, **kwargs: Any) -> Any:
        finished: HttpResponseBase = super().finalize_response(request, response, *args, **kwargs)
        for name, value in self.usage.headers.items() if self.usage else ():
            finished[name] = value
        return finished

    @property
    def provider(self) -> Provider:
        return Provider.objects.get(id=self.provider_id)

    @property
    def provider_id(self) -> int:
        assert self.actor.provider_id is not None
        return self.actor.provider_id


def in_area(area: Area, *routes: URLPattern) -> list[URLPattern]:
    """These providers' routes, under the area's scopes."""
    views: list[Any] = [route.callback for route in routes]
    return [
        URLPattern(route.pattern, view.cls.as_view(area=area), route.default_args, route.name)
        for route, view in zip(routes, views, strict=True)
    ]
