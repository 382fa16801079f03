"""What a signal says. It has the fields of NIE's table 6, whichever way it travels."""

from datetime import datetime

from django.core import signing
from django.urls import reverse
from rest_framework import serializers
from rest_framework.renderers import JSONRenderer

from flexledger.api.fields import InstantField, KilowattsField, PriceField
from flexledger.core.calendar import LONDON
from flexledger.core.power import format_kw
from flexledger.dispatch.models import Instruction, Signal
from flexledger.output import mail

_RECEIPT_SALT = "flexledger.dispatch.receipt"


def direction_of(instruction: Instruction) -> int:
    return 1 if instruction.dispatched_w > 0 else -1


class SignalSerializer(serializers.Serializer):
    id = serializers.IntegerField(help_text="The same in every retry.")
    type = serializers.CharField(help_text="`start` or `stop`.")
    cause = serializers.CharField(
        help_text="A start is `issued`, `extended` or `shortened`; a stop is `ended`, `stopped` or `stood-down`."
    )
    instruction_id = serializers.CharField(source="instruction.ref")
    version = serializers.IntegerField(help_text="Obey only the highest that you have seen for the instruction.")
    event = serializers.IntegerField(source="instruction_id", help_text="Its id under `events/`, or in the sandbox.")
    purpose = serializers.CharField(
        source="instruction.kind",
        help_text="`called`, `scheduled`, `telephone`, `curtailment`, `proving`, or `test` in the sandbox.",
    )
    sent_at = InstantField(source="raised_at")
    expires_at = InstantField(help_text="Ignore it after this.")
    zone_id = serializers.CharField(source="instruction.zone_ref")
    flexible_unit_id = serializers.CharField(source="instruction.unit_id", help_text="The dispatch group's award.")
    units = serializers.ListField(source="instruction.unit_refs", child=serializers.CharField())
    is_discretionary = serializers.SerializerMethodField(help_text="Always false: no such service is bought.")
    start = InstantField(source="starts_at")
    end = InstantField(source="ends_at", help_text="If it is open-ended, the latest that it can end.")
    is_open_ended = serializers.BooleanField()
    capacity_kw = KilowattsField(source="instruction.size_w", help_text="For the whole group.")
    direction = serializers.SerializerMethodField(help_text="1 is demand down or generation up; -1 the opposite.")
    set_point_kw = KilowattsField(
        source="instruction.set_point_w", allow_null=True, help_text="Under curtailment, the most that it may export."
    )
    price = PriceField(source="instruction.price_e4", help_text="£/MWh")
    displaces_others = serializers.BooleanField(
        source="instruction.is_restore", help_text="Restore: follow this in place of the units' other instructions."
    )
    needs_receipt = serializers.BooleanField()

    def get_is_discretionary(self, signal: Signal) -> bool:
        return False

    def get_direction(self, signal: Signal) -> int:
        return direction_of(signal.instruction)


def webhook_body(signal: Signal) -> bytes:
    data = SignalSerializer(signal).data
    return bytes(JSONRenderer().render({"type": f"dispatch.{signal.type}", "timestamp": data["sent_at"], "data": data}))


def receipt_token(signal: Signal) -> str:
    return signing.Signer(salt=_RECEIPT_SALT).sign(str(signal.id))


def signal_id_in(token: str) -> int | None:
    try:
        return int(signing.Signer(salt=_RECEIPT_SALT).unsign(token))
    except signing.BadSignature:
        return None


def _nie_time(at: datetime) -> str:
    return f"{at.astimezone(LONDON):%H:%M:%S %d/%m/%Y %Z}"


def title(signal: Signal) -> str:
    row, test = signal.instruction, "TEST " if signal.instruction.kind == Instruction.Kind.TEST else ""
    return f"{test}{signal.type.upper()} {row.unit_id}: instruction {row.ref}, version {signal.version}"


def table(signal: Signal) -> list[tuple[str, str]]:
    row = signal.instruction
    way = "Demand decrease/Generation increase" if row.dispatched_w > 0 else "Demand increase/Generation decrease"
    return [
        ("Signal", f"{signal.type} ({signal.get_cause_display().lower()}; {row.get_kind_display().lower()})"),
        ("Unique Instruction ID", row.ref),
        ("Instruction Sent Time", _nie_time(signal.raised_at)),
        ("Zone ID", row.zone_ref),
        ("Flexible Unit ID", row.unit_id),
        ("Units", ", ".join(row.unit_refs)),
        ("Discretionary Service", "0"),
        ("Start Time", _nie_time(signal.starts_at)),
        ("Flexible Capacity", f"{format_kw(row.size_w)} kW"),
        ("Direction", f"{direction_of(row):+d} ({way})"),
        ("End Time", ("when stopped, and by " if signal.is_open_ended else "") + _nie_time(signal.ends_at)),
        *([] if row.set_point_w is None else [("Export Set-point", f"{format_kw(row.set_point_w)} kW")]),
    ]


def email_text(signal: Signal) -> str:
    link = mail.link_to(reverse("receipt", args=[receipt_token(signal)]))
    return "\n".join(
        [
            *(f"{name}: {value}" for name, value in table(signal)),
            "",
            f"Confirm receipt, or report an error: {link}",
            f"Ignore this after {_nie_time(signal.expires_at)}, or if you have a later version.",
        ]
    )
