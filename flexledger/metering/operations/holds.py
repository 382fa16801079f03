"""Staff's decisions on held values."""

from collections.abc import Callable
from datetime import datetime
from functools import partial

import numpy as np

from flexledger.core.errors import broken
from flexledger.core.inputs import checked
from flexledger.core.power import format_kw
from flexledger.core.values import Capacity, Reason
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.metering import assets, bounds, holds
from flexledger.metering.error_codes import were_error_codes
from flexledger.metering.events import HoldEnded, MeterLimitSet
from flexledger.metering.models import Hold
from flexledger.metering.operations.readings import store_as_received, withdraw
from flexledger.metering.operations.writing import Position, Writer
from flexledger.metering.submission import Mask

State = Hold.State


def _decide(
    hold: Hold, state: Hold.State, which: Callable[[holds.Slots, Mask], Mask], reason: str, by: Actor, now: datetime
) -> int:
    provider_id, model = hold.provider_id, hold.day_model
    known = assets.metered_assets([hold.asset_id] if hold.asset_id else [])
    with log.locked(provider_id):
        hold = Hold.objects.get(id=hold.id)
        slots, values = holds.slots_of(hold), holds.values_of(hold)
        is_stored = holds.still_stored(hold)
        if not (chosen := (slots.states == holds.WAITING) & which(slots, is_stored)).any():
            return 0
        columns = holds.columns_of(model, values.only(chosen))
        ended = HoldEnded(provider_id=provider_id, outcome=state.value, reason=reason, **columns)
        log.append([ended], by=by, at=now, chain=provider_id)
        if state == State.DISCARDED and (chosen & is_stored).any():
            withdraw(model, values.only(chosen & is_stored), Writer(provider_id, by, now, known))
        for record in log.read(provider_id, slots.positions[chosen].tolist()) if state == State.CONFIRMED else ():
            store_as_received(
                model,
                values.only(chosen & (slots.positions == record.position)),
                provider_id=provider_id,
                sent_by=record.event.sent_by,
                received_at=record.event.received_at,
                known=known,
                now=now,
            )
        return int(chosen.sum())


def _decide_as_seen(hold: Hold, state: Hold.State, seen: int, reason: str, by: Actor, now: datetime) -> int:
    if number := _decide(hold, state, lambda slots, _: slots.positions <= seen, reason, by, now):
        return number
    raise broken("not-held", "the values that you saw have since been decided or replaced")


@checked
def confirm(*, hold: Hold, seen: Position, reason: Reason, by: Actor, now: datetime) -> int:
    """Store the values that were waiting at the position `seen`, and give their number.

    They are stored as their sender's, received when they came. So they are in time or late by that instant, and one
    that is a correction and raises a payment still waits as a revision.
    """
    return _decide_as_seen(hold, State.CONFIRMED, seen, reason, by, now)


@checked
def discard(*, hold: Hold, seen: Position, reason: Reason, by: Actor, now: datetime) -> int:
    """Any that are stored readings, which a later file flagged, are taken out."""
    return _decide_as_seen(hold, State.DISCARDED, seen, reason, by, now)


def _within(most_w: int, slots: holds.Slots, is_stored: Mask) -> Mask:
    """A limit says nothing of an error code, or of a stored reading that was flagged."""
    return (np.abs(slots.watts) <= most_w) & ~were_error_codes(slots.watts) & ~is_stored


@checked
def set_limit(*, hold: Hold, most_w: Capacity | None, reason: Reason, by: Actor, now: datetime) -> int:
    """Let its unit or asset read up to this much, confirm what it has held within that, and give their number.

    With no limit, the usual bound applies again.
    """
    usual = bounds.calculated(hold.day_model, [hold.owner_id]).get(hold.owner_id)
    if most_w and usual and most_w <= usual.most_w:
        cause = f"must be above the {format_kw(usual.most_w)} kW that {usual.basis} allows already"
        raise broken("limit-low", cause, "most_w")
    owner = {"unit_id": hold.unit_id, "asset_id": hold.asset_id}
    with log.locked(log.MARKET):
        log.append([MeterLimitSet(provider_id=hold.provider_id, most_w=most_w, reason=reason, **owner)], by=by, at=now)
    if most_w is None:
        return 0
    own = list(holds.waiting().filter(**owner).order_by("id"))
    return sum(_decide(each, State.CONFIRMED, partial(_within, most_w), reason, by, now) for each in own)
