"""Describes what `delivery.messages.webhook_body` sends."""

from drf_spectacular.utils import OpenApiResponse, OpenApiWebhook, extend_schema
from rest_framework import serializers

from flexledger.api.fields import InstantField
from flexledger.api.signals import SignalSerializer


class WebhookSerializer(serializers.Serializer):
    type = serializers.CharField(help_text="`dispatch.start` or `dispatch.stop`.")
    timestamp = InstantField()
    data = SignalSerializer()  # type: ignore[assignment]


def _described(kind: str, summary: str, when: str) -> OpenApiWebhook:
    described = extend_schema(
        operation_id=f"webhook_dispatch_{kind}",
        tags=["dispatch"],
        summary=summary,
        description=f"Posted to your channel's address {when}. Verify it with your channel's secret and any Standard "
        "Webhooks library. It can arrive twice, and is retried until it expires. Obey only the highest `version` of "
        "an instruction, and send a receipt if `needs_receipt` is true.",
        request=WebhookSerializer,
        responses={
            "2XX": OpenApiResponse(description="Answer within 8 seconds. The body is not read."),
            "410": OpenApiResponse(description="Disables the webhook until you set it again. You are still assessed."),
            "429": OpenApiResponse(
                description="Pauses all your signals to this address, as do 502, 503 and 504. `Retry-After` is "
                "honoured, up to 15 minutes. You are still assessed."
            ),
        },
    )
    return OpenApiWebhook(f"dispatch.{kind}", described)


START = _described("start", "Start delivering", "when an instruction is issued, extended or shortened")
STOP = _described("stop", "Stop delivering", "when an instruction ends, is stopped or is stood down")
