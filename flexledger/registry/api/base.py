"""API keys, and the base of every provider-facing view."""

from typing import Any

from drf_spectacular.extensions import OpenApiAuthenticationExtension
from drf_spectacular.openapi import AutoSchema
from rest_framework import authentication, exceptions, generics, permissions
from rest_framework.request import Request

from flexledger.eventlog.actors import Actor
from flexledger.interfaces import problems
from flexledger.registry import queries
from flexledger.registry.models import Provider


class KeyAuthentication(authentication.BaseAuthentication):
    def authenticate(self, request: Request) -> tuple[Any, Actor] | None:
        scheme, _, key = request.headers.get("Authorization", "").strip().partition(" ")
        if not scheme:
            raise exceptions.NotAuthenticated("send your API key in the header Authorization: Bearer KEY")
        holder = self.holder(key.strip()) if scheme.lower() == "bearer" else None
        if holder is None:
            raise exceptions.AuthenticationFailed(
                "the API key is wrong or revoked; send it as Authorization: Bearer KEY"
            )
        return holder

    def holder(self, key: str) -> tuple[Any, Actor] | None:
        actor = queries.holder_of(key)
        return (None, actor) if actor else None

    def authenticate_header(self, request: Request) -> str:
        return "Bearer"


class KeyScheme(OpenApiAuthenticationExtension):  # type: ignore[no-untyped-call]
    target_class = KeyAuthentication
    name = "apiKey"

    def get_security_definition(self, auto_schema: AutoSchema) -> dict[str, str]:
        return {"type": "http", "scheme": "bearer", "description": "The API key that the operator gave you."}


class IsProvider(permissions.BasePermission):
    def has_permission(self, request: Request, view: Any) -> bool:
        return isinstance(request.auth, Actor)


class ProviderSchema(AutoSchema):
    """Adds the errors that any route can give."""

    more_errors: tuple[int, ...] = ()

    def _get_response_bodies(self, direction: Any = "response") -> Any:
        bodies = super()._get_response_bodies(direction)
        for status in (400, 401, 404, *(() if self.method == "GET" else (409, 413, 415, 422)), *self.more_errors):
            described = self._get_response_for_code(problems.ProblemSerializer, str(status), [problems.MEDIA_TYPE])  # type: ignore[no-untyped-call]
            bodies.setdefault(str(status), described)
        return bodies


class ProviderView(generics.GenericAPIView):
    """A view for the provider whose key was sent. It reads only through queries that take that provider's id."""

    authentication_classes = [KeyAuthentication]
    permission_classes = [IsProvider]
    schema = ProviderSchema()

    @property
    def actor(self) -> Actor:
        assert isinstance(self.request.auth, Actor)
        return self.request.auth

    @property
    def provider(self) -> Provider:
        return Provider.objects.get(id=self.provider_id)

    @property
    def provider_id(self) -> int:
        assert self.actor.provider_id is not None
        return self.actor.provider_id
