"""Instructions and their times, for someone who must act on them at a glance."""

from collections.abc import Iterable
from datetime import datetime

from flexledger.core.calendar import LONDON, london_date
from flexledger.core.text import count
from flexledger.dispatch.models import Instruction, Signal
from flexledger.registry.models import Unit
from flexledger.reports.live import Delivery
from flexledger.website.base.power import kw
from flexledger.website.base.units import unit_name

_NEAR_DAYS = {-1: "yesterday", 0: "today", 1: "tomorrow"}
_UNITS_NAMED = 4


def clock(at: datetime) -> str:
    """With GMT or BST only in the hour that the clocks show twice."""
    local = at.astimezone(LONDON)
    return f"{local:%H:%M}" + (
        f" {local:%Z}" if local.utcoffset() != local.replace(fold=1 - local.fold).utcoffset() else ""
    )


def moment(at: datetime, now: datetime) -> str:
    day, today = london_date(at), london_date(now)
    name = _NEAR_DAYS.get((day - today).days) or f"on {day:%a} {day.day} {day:%b %Y}"
    return f"{clock(at)} {name}"


def period(starts_at: datetime, ends_at: datetime, now: datetime) -> str:
    is_one_day = london_date(starts_at) == london_date(ends_at)
    return f"{clock(starts_at) if is_one_day else moment(starts_at, now)} to {moment(ends_at, now)}"


def length(minutes: int) -> str:
    """Exact, since it stands for money."""
    hours, rest = divmod(minutes, 60)
    return " ".join(count(number, noun) for number, noun in ((hours, "hour"), (rest, "minute")) if number)


def units_text(units: Iterable[Unit]) -> str:
    names = sorted(map(unit_name, units))
    rest = f" and {len(names) - _UNITS_NAMED:,} more" if names[_UNITS_NAMED:] else ""
    return ", ".join(names[:_UNITS_NAMED]) + rest


def units_of(row: Instruction) -> str:
    return units_text(row.group.units.all()) if row.group else ", ".join(row.test_units)


def order(row: Instruction) -> str:
    if row.set_point_w is not None:
        return f"Export no more than {kw(row.set_point_w)}"
    way = "Cut demand or raise generation" if row.dispatched_w > 0 else "Raise demand or cut generation"
    return f"{way} by {kw(row.size_w)}"


def headline(signal: Signal) -> str:
    if signal.type == "start":
        return order(signal.instruction)
    return "Cancelled: do not deliver" if signal.cause == Signal.Cause.STOOD_DOWN else "Stop delivering"


def when(signal: Signal, now: datetime) -> str:
    if signal.cause == Signal.Cause.STOOD_DOWN:
        return f"It was for {period(signal.starts_at, signal.ends_at, now)}"
    if signal.type == "stop":
        return f"At {moment(signal.ends_at, now)}"
    if signal.is_open_ended:
        latest = moment(signal.ends_at, now)
        return f"From {moment(signal.starts_at, now)} until you are told to stop, or {latest} at the latest"
    return period(signal.starts_at, signal.ends_at, now)


def remarks(signal: Signal) -> list[str]:
    row, is_start = signal.instruction, signal.type == "start"
    said = (
        (row.kind == Instruction.Kind.TEST, "This is a sandbox test. Do not change what your site is doing."),
        (
            row.kind == Instruction.Kind.PROVING and is_start,
            "This is a proving test. Deliver it as you would an event.",
        ),
        (signal.cause == Signal.Cause.EXTENDED, "This has changed: it now ends later."),
        (signal.cause == Signal.Cause.SHORTENED, "This has changed: it now ends sooner."),
        (
            row.is_restore and is_start,
            "This is a Restore instruction. Follow it in place of any other for these units.",
        ),
    )
    return [text for applies, text in said if applies]


def delivery_text(delivery: Delivery) -> str:
    if not delivery.units_read:
        return "No reading yet"
    if delivery.delivered_w is None:
        return "Not known, because a baseline is missing"
    lacking = (
        (delivery.units - delivery.units_read, "unit"),
        (delivery.silent_assets, "asset"),
    )
    silent = " and ".join(count(number, noun) for number, noun in lacking if number)
    age = f"{count(delivery.age_minutes, 'minute')} ago" if delivery.age_minutes else "just now"
    return f"{kw(delivery.delivered_w)}, read {age}" + (f", with no reading from {silent}" if silent else "")
