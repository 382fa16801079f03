"""What a signal says. It has the fields of NIE's table 6, whichever way it travels."""

from datetime import UTC, datetime
from typing import Any

import msgspec
from django.core import signing

from flexledger.core.calendar import LONDON
from flexledger.core.money import format_price
from flexledger.core.power import format_kw
from flexledger.dispatch.models import Instruction, Signal

_RECEIPT_SALT = "flexledger.dispatch.receipt"


def direction_of(instruction: Instruction) -> int:
    return 1 if instruction.dispatched_w > 0 else -1


def _utc(at: datetime) -> str:
    return at.astimezone(UTC).isoformat().replace("+00:00", "Z")


def document(signal: Signal) -> dict[str, Any]:
    """The same whether it is posted or polled for."""
    row = signal.instruction
    return {
        "id": signal.id,
        "type": signal.type,
        "cause": signal.cause,
        "instruction_id": row.ref,
        "version": signal.version,
        "event": row.id,
        "purpose": row.kind,
        "sent_at": _utc(signal.raised_at),
        "expires_at": _utc(signal.expires_at),
        "zone_id": row.zone_ref,
        "flexible_unit_id": row.unit_id,
        "units": list(row.unit_refs),
        "is_discretionary": False,
        "start": _utc(signal.starts_at),
        "end": _utc(signal.ends_at),
        "is_open_ended": signal.is_open_ended,
        "capacity_kw": format_kw(row.size_w),
        "direction": direction_of(row),
        "set_point_kw": None if row.set_point_w is None else format_kw(row.set_point_w),
        "price": format_price(row.price_e4),
        "displaces_others": row.is_restore,
        "needs_receipt": signal.needs_receipt,
    }


def webhook_body(signal: Signal) -> bytes:
    data = document(signal)
    return msgspec.json.encode({"type": f"dispatch.{signal.type}", "timestamp": data["sent_at"], "data": data})


def receipt_token(signal: Signal) -> str:
    return signing.Signer(salt=_RECEIPT_SALT).sign(str(signal.id))


def signal_id_in(token: str) -> int | None:
    try:
        return int(signing.Signer(salt=_RECEIPT_SALT).unsign(token))
    except signing.BadSignature:
        return None


def nie_time(at: datetime) -> str:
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
        ("Instruction Sent Time", nie_time(signal.raised_at)),
        ("Zone ID", row.zone_ref),
        ("Flexible Unit ID", row.unit_id),
        ("Units", ", ".join(row.unit_refs)),
        ("Discretionary Service", "0"),
        ("Start Time", nie_time(signal.starts_at)),
        ("Flexible Capacity", f"{format_kw(row.size_w)} kW"),
        ("Direction", f"{direction_of(row):+d} ({way})"),
        ("End Time", ("when stopped, and by " if signal.is_open_ended else "") + nie_time(signal.ends_at)),
        *([] if row.set_point_w is None else [("Export Set-point", f"{format_kw(row.set_point_w)} kW")]),
    ]
