from typing import Any

from django.db.models import QuerySet
from django.shortcuts import get_object_or_404
from django.utils import timezone
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from flexledger.api.awards import AwardPart
from flexledger.api.base import ProviderView
from flexledger.api.fields import (
    MAX_ID,
    Body,
    Choice,
    Computed,
    Flag,
    InstantField,
    KilowattsField,
    Parsed,
    PriceField,
    body,
    query,
    text,
    texts,
)
from flexledger.core.errors import Unknown
from flexledger.core.values import Name, Reason
from flexledger.dispatch.delivery import messages
from flexledger.dispatch.delivery.base import MAX_EMAIL_LENGTH, MAX_URL_LENGTH, ChannelChoice
from flexledger.dispatch.delivery.transports import TRANSPORTS
from flexledger.dispatch.models import Channel, Signal
from flexledger.dispatch.operations import channels, signals
from flexledger.dispatch.queries.instructions import channel_of, signals_of
from flexledger.trades.models import Award

_ATTEMPTS_SHOWN = 20


class ReceiptSerializer(serializers.Serializer):
    """NIE's table 7."""

    instruction_id = serializers.CharField(source="instruction.ref")
    sent_at = InstantField(source="receipt_sent_at")
    received_at = InstantField(source="receipt_at")
    zone_id = serializers.CharField(source="instruction.zone_ref")
    flexible_unit_id = serializers.CharField(source="instruction.unit_id")
    is_confirmed = serializers.BooleanField()
    note = serializers.CharField(source="receipt_note", allow_blank=True)


class SignalSerializer(serializers.Serializer):
    id = serializers.IntegerField(help_text="The same in every retry.")
    type = serializers.CharField(help_text="`start` or `stop`.")
    cause = serializers.CharField(
        help_text="A start is `issued`, `extended` or `shortened`; a stop is `ended`, `stopped` or `stood-down`."
    )
    instruction_id = serializers.CharField()
    version = serializers.IntegerField(help_text="Obey only the highest that you have seen for the instruction.")
    event = serializers.IntegerField(help_text="Its id under `events/`, or in the sandbox.")
    purpose = serializers.CharField(
        help_text="`called`, `scheduled`, `telephone`, `curtailment`, `proving`, or `test` in the sandbox.",
    )
    sent_at = InstantField()
    expires_at = InstantField(help_text="Ignore it after this.")
    zone_id = serializers.CharField()
    flexible_unit_id = serializers.CharField(help_text="The dispatch group's award.")
    units = texts()
    is_discretionary = serializers.BooleanField(read_only=True, help_text="Always false: no such service is bought.")
    start = InstantField()
    end = InstantField(help_text="If it is open-ended, the latest that it can end.")
    is_open_ended = serializers.BooleanField()
    capacity_kw = KilowattsField(help_text="For the whole group.")
    direction = serializers.IntegerField(
        read_only=True, help_text="1 is demand down or generation up; -1 the opposite."
    )
    set_point_kw = KilowattsField(allow_null=True, help_text="Under curtailment, the most that it may export.")
    price = PriceField(help_text="£/MWh")
    displaces_others = serializers.BooleanField(
        help_text="Restore: follow this in place of the units' other instructions."
    )
    needs_receipt = serializers.BooleanField()

    def to_representation(self, signal: Signal) -> dict[str, Any]:
        """The fields above describe `messages.document`. Only those that a subclass adds are read here."""
        shown = messages.document(signal)
        for name, field in self.fields.items():
            if name not in shown:
                value = field.get_attribute(signal)
                shown[name] = None if value is None else field.to_representation(value)
        return shown


class SignalStateSerializer(SignalSerializer):
    method = serializers.CharField()
    is_superseded = serializers.BooleanField()
    delivered_at = InstantField(allow_null=True)
    receipt = Computed(
        lambda signal: signal if signal.receipt_at else None, ReceiptSerializer(allow_null=True), source="*"
    )


class AttemptSerializer(serializers.Serializer):
    number = serializers.IntegerField()
    started_at = InstantField()
    outcome = serializers.CharField(allow_blank=True)


class SignalDetailSerializer(SignalStateSerializer):
    attempts = Computed(
        lambda rows: rows.order_by("-number")[:_ATTEMPTS_SHOWN],
        AttemptSerializer(many=True),
        help_text=f"The last {_ATTEMPTS_SHOWN}, newest first.",
    )


class SignalsQuery(serializers.Serializer):
    after = serializers.IntegerField(default=0, min_value=0, max_value=MAX_ID, help_text="The last id that you have.")
    all = serializers.BooleanField(default=False, help_text="Include those that are superseded or expired.")


@extend_schema(
    summary="Poll for start and stop signals",
    description="Pass the last `id` that you have as `after`. Fetching a signal counts as its delivery.",
    parameters=[SignalsQuery],
)
class SignalList(ProviderView, generics.ListAPIView):
    allowance = "signals"
    serializer_class = SignalStateSerializer

    def get_queryset(self) -> QuerySet[Signal]:
        asked = query(self.request, SignalsQuery)
        rows = signals_of(provider_id=self.provider_id).filter(id__gt=asked["after"])
        return rows if asked["all"] else rows.filter(is_superseded=False, expires_at__gt=timezone.now())

    def paginate_queryset(self, queryset: Any) -> Any:
        page = super().paginate_queryset(queryset)
        signals.note_fetched(signals=page or (), **self.stamp)
        return page


class _OneSignal(ProviderView):
    @property
    def signal(self) -> Signal:
        return get_object_or_404(signals_of(provider_id=self.provider_id), id=self.kwargs["id"])


class SignalDetail(_OneSignal):
    allowance = "signals"

    @extend_schema(
        summary="One signal, and the attempts to deliver it",
        description="Use it to find out why a webhook did not arrive. A start that you fetch is always assessed.",
        responses=SignalDetailSerializer,
    )
    def get(self, request: Request, **route: int) -> Response:
        signals.note_fetched(signals=[signal := self.signal], **self.stamp)
        return Response(SignalDetailSerializer(signal).data)


class ReceiptBody(Body):
    is_confirmed = Flag(help_text="False is a receipt error: you cannot deliver, or the instruction looks wrong.")
    note = Parsed(Reason, default="", help_text="Needed with an error.")
    sent_at = Parsed(signals.parse_sent_at, default=None, help_text="By your own clock. Default: when it arrives.")
    instruction_id = Parsed(Name, required=False, help_text="If given, these three must match the signal.")
    zone_id = Parsed(Name, required=False)
    flexible_unit_id = Parsed(Name, required=False)


class Receipt(_OneSignal):
    allowance = "receipts"

    @extend_schema(
        summary="Confirm receipt, or report an error",
        description="Send one for each signal whose `needs_receipt` is true, or the control room is alerted.",
        request=ReceiptBody,
        responses=ReceiptSerializer,
    )
    def post(self, request: Request, **route: int) -> Response:
        signal, receipt = self.signal, signals.Receipt(**body(request, ReceiptBody))
        row = signals.acknowledge(signal=signal, receipt=receipt, **self.stamp)
        return Response(ReceiptSerializer(row).data)


class ChannelBody(Body):
    method = Choice(TRANSPORTS, "method", help_text="`poll`, `webhook` or `email`.")
    url = text(MAX_URL_LENGTH, default="", help_text="For a webhook: a public `https://` address.")
    email = text(MAX_EMAIL_LENGTH, default="", help_text="For email: the address of one of your users.")
    rotate_secret = Flag(default=False, help_text="The old secret goes on signing beside the new for 24 hours.")


class ChannelSerializer(serializers.Serializer):
    method = serializers.CharField()
    url = serializers.CharField(allow_blank=True)
    email = serializers.CharField(allow_blank=True)
    secret = serializers.CharField(allow_null=True, help_text="Shown once, when it is new. A retry gets null.")
    disabled_at = InstantField(allow_null=True, help_text="When the webhook answered 410. PUT it again to turn it on.")
    paused_until = InstantField(allow_null=True, help_text="Nothing is posted before this, after a 429 or the like.")


def _shown(channel: Channel, secret: str | None = None) -> Response:
    email = channel.user.person.email if channel.user else ""
    shown = {"method": channel.method, "url": channel.url, "email": email, "secret": secret}
    paused_until = channel.paused_until if channel.pause_left(timezone.now()) else None
    return Response(ChannelSerializer(shown | {"disabled_at": channel.disabled_at, "paused_until": paused_until}).data)


def _set(view: ProviderView, award: Award | None) -> Response:
    choice = ChannelChoice(**body(view.request, ChannelBody))
    secret = channels.set_channel(
        provider_id=view.provider_id, award=award, choice=choice, by=view.actor, now=timezone.now()
    )
    response = _shown(channel_of(provider_id=view.provider_id, award=award) or Channel(), secret)
    response["Cache-Control"] = "no-store"
    return response


@extend_schema(responses=ChannelSerializer)
class ProviderChannel(ProviderView):
    secret_fields = ("secret",)

    @extend_schema(
        summary="How you take your signals",
        description="By polling, unless you have chosen a webhook or email. The signing secret is not shown again.",
    )
    def get(self, request: Request) -> Response:
        return _shown(channel_of(provider_id=self.provider_id) or Channel())

    @extend_schema(
        summary="Choose how you take your signals",
        description="The first answer for a webhook holds its signing `secret`. The webhooks are described below.",
        request=ChannelBody,
    )
    def put(self, request: Request) -> Response:
        return _set(self, None)


@extend_schema(responses=ChannelSerializer)
class AwardChannel(AwardPart):
    secret_fields = ("secret",)

    @extend_schema(
        summary="One dispatch group's own channel",
        description="It is not found if the award uses your usual channel.",
    )
    def get(self, request: Request, ref: str) -> Response:
        if channel := channel_of(provider_id=self.provider_id, award=self.award):
            return _shown(channel)
        raise Unknown("the award has no channel of its own, so it uses yours")

    @extend_schema(
        summary="Give one dispatch group its own channel",
        description="The award's signals then go there, and a webhook gets a secret of its own.",
        request=ChannelBody,
    )
    def put(self, request: Request, ref: str) -> Response:
        return _set(self, self.award)

    @extend_schema(
        summary="Go back to your usual channel",
        description="It also applies to signals that are still being retried.",
        responses={204: None},
    )
    def delete(self, request: Request, ref: str) -> Response:
        channels.remove_channel(award=self.award, **self.stamp)
        return Response(status=204)
