from collections.abc import Mapping
from typing import Any

from drf_spectacular.utils import OpenApiExample, extend_schema
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api.base import ProviderView
from flexledger.api.fields import Body, InstantField, Parsed, body
from flexledger.metering import options, queries
from flexledger.metering.operations import conventions


def option_fields(offered: Mapping[str, options.Option]) -> dict[str, Any]:
    fields = {}
    for name, option in offered.items():
        choices = " or ".join(f"`{choice}`" for choice in option.choices)
        fields[name] = Parsed(option.parse, required=False, help_text=f"{option.help} {choices}".strip())
    return fields


class ConventionsSerializer(Body):
    def get_fields(self) -> dict[str, Any]:
        return option_fields(options.SAVED)


class SavedConventionsSerializer(serializers.Serializer):
    name = serializers.CharField()
    conventions = ConventionsSerializer(source="options")
    saved_at = InstantField()


@extend_schema(
    summary="Your saved conventions for meter files",
    description="Named sets of options that say how to read your files.",
)
class ConventionsList(ProviderView, generics.ListAPIView):
    serializer_class = SavedConventionsSerializer
    owned = queries.conventions_of


class ConventionsDetail(ProviderView):
    serializer_class = SavedConventionsSerializer

    @extend_schema(summary="One set of saved conventions", description="The options that an upload gets by naming it.")
    def get(self, request: Request, name: str) -> Response:
        saved = queries.saved_conventions(provider_id=self.provider_id, name=name)
        return Response(SavedConventionsSerializer(saved).data)

    @extend_schema(
        summary="Save conventions under a name",
        description="They replace any of that name. An upload then needs only `conventions=NAME`.",
        request=ConventionsSerializer,
        examples=[
            OpenApiExample(
                "Clock times", {"positive": "import", "stamp": "end", "timezone": "Europe/London"}, request_only=True
            )
        ],
    )
    def put(self, request: Request, name: str) -> Response:
        named = conventions.NamedConventions(name=name, given=body(request, ConventionsSerializer))
        saved = conventions.save_conventions(provider_id=self.provider_id, conventions=named, **self.stamp)
        return Response(SavedConventionsSerializer(saved).data)

    @extend_schema(
        summary="Remove saved conventions",
        description="Files that were already sent keep the options that they had.",
        responses={204: None},
    )
    def delete(self, request: Request, name: str) -> Response:
        conventions.remove_conventions(provider_id=self.provider_id, name=name, **self.stamp)
        return Response(status=204)
