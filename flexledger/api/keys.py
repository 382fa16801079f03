"""A provider's own API keys."""

from django.db.models import QuerySet
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api.base import ProviderView
from flexledger.api.fields import NO_STORE, Body, Choice, Computed, InstantField, Pages, Parsed, body, state_now, texts
from flexledger.core.values import Name
from flexledger.registry import scopes
from flexledger.registry.keys import prefix_of
from flexledger.registry.models import ApiKey
from flexledger.registry.operations import keys
from flexledger.registry.values import MAX_OVERLAP_HOURS


class ApiKeySerializer(serializers.Serializer):
    prefix = serializers.CharField(help_text="Its public name: the 12 characters after `flk_`.")
    name = serializers.CharField(allow_blank=True)
    scopes = Computed(lambda key: scopes.in_order(scopes.granted(key.scopes)), texts(), source="*")
    user = serializers.IntegerField(source="user_id", allow_null=True, help_text="Removing this user revokes it.")
    state = state_now("state_at", help_text="`active`; `expiring` or `expired` if rotated; or `revoked`.")
    issued_at = InstantField()
    expires_at = InstantField(allow_null=True)
    revoked_at = InstantField(allow_null=True)


class NewApiKeySerializer(ApiKeySerializer):
    key = serializers.CharField(allow_null=True, help_text="It is not kept, so a retry gets null.")


class KeyBody(Body):
    name = Parsed(Name, default="", help_text="What it is for.")
    scopes = serializers.ListField(
        child=Choice(scopes.ALL, "scope"),
        required=False,
        min_length=1,
        max_length=100,
        help_text="Default: your key's.",
    )


class RotationBody(Body):
    overlap_hours = serializers.IntegerField(
        default=keys.OVERLAP_HOURS,
        min_value=0,
        max_value=MAX_OVERLAP_HOURS,
        help_text="How long the old key goes on working.",
    )


class _ByIssue(Pages):
    ordering = ("issued_at", "prefix")  # type: ignore[assignment]

    def is_position(self, position: str) -> bool:
        try:
            return 1 < InstantField().to_internal_value(position).year < 9999
        except serializers.ValidationError:
            return False


class _Keys(ProviderView):
    serializer_class = ApiKeySerializer
    lookup_field = "prefix"
    secret_fields = ("key",)

    def get_queryset(self) -> QuerySet[ApiKey]:
        return ApiKey.objects.filter(provider_id=self.provider_id)

    def made(self, key: str) -> Response:
        stored = self.get_queryset().get(prefix=prefix_of(key))
        return Response({**ApiKeySerializer(stored).data, "key": key}, 201, headers=NO_STORE)


@extend_schema(summary="Your API keys", description="Oldest first, with those that have ended. No secret is shown.")
class KeyList(_Keys, generics.ListAPIView):
    pagination_class = _ByIssue

    @extend_schema(
        summary="Make an API key",
        description="It can have no scope that your own key lacks, and it belongs to the same user.",
        request=KeyBody,
        responses={201: NewApiKeySerializer},
    )
    def post(self, request: Request) -> Response:
        asked = body(request, KeyBody)
        return self.made(keys.issue_api_key(provider=self.provider, **asked, **self.stamp))


@extend_schema(summary="One API key", description="Its scopes, and whether it still works.")
class KeyDetail(_Keys, generics.RetrieveAPIView):
    @extend_schema(
        summary="Revoke an API key",
        description="It stops at once, for good. Your own key must have every scope that it has.",
        responses={200: ApiKeySerializer},
    )
    def delete(self, request: Request, prefix: str) -> Response:
        keys.revoke_api_key(prefix=self.get_object().prefix, **self.stamp)
        return self.retrieve(request)


class Rotation(_Keys):
    @extend_schema(
        summary="Rotate an API key",
        description="Gives a new key with the same name and scopes, all of which your own key must have. "
        "Both work until the overlap ends.",
        request=RotationBody,
        responses={201: NewApiKeySerializer},
    )
    def post(self, request: Request, prefix: str) -> Response:
        old, asked = self.get_object(), body(request, RotationBody, optional=True)
        return self.made(keys.rotate_api_key(prefix=old.prefix, **asked, **self.stamp))
