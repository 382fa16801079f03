"""A connection's offers and bids."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from django.db.models import Q

from flexledger.core.calendar import Span, from_minute, london_text, to_minute
from flexledger.core.errors import Problem, broken, refuse_if_any
from flexledger.core.inputs import Input, checked
from flexledger.core.money import format_price
from flexledger.core.power import format_mw
from flexledger.core.text import count
from flexledger.core.values import Minute, Price
from flexledger.curtailment.events import OrderPlaced
from flexledger.curtailment.models import Connection, Constraint, Order
from flexledger.curtailment.operations.network import refuse_if_cleared, refuse_if_ended
from flexledger.curtailment.queries import market
from flexledger.curtailment.values import PositiveWatts
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.registry.queries.qualification import while_barred
from flexledger.rules.curtailment import insight


class NewOrder(Input):
    """With no window it is the standing order, and with no prices it withdraws. A volume's default is the most."""

    offer_price_e4: Price | None = None
    offer_w: PositiveWatts | None = None
    bid_price_e4: Price | None = None
    bid_w: PositiveWatts | None = None
    start: Minute | None = None
    end: Minute | None = None

    def problems(self) -> Iterator[Problem]:
        if (self.start is None) != (self.end is None):
            yield Problem("", "a window needs both a start and an end")

    @property
    def window(self) -> Span | None:
        return None if self.start is None or self.end is None else Span(self.start, self.end)

    @property
    def prices(self) -> dict[str, int | None]:
        return {name: value for name, value in vars(self).items() if name not in ("start", "end")}


def _problems(row: Connection, order: NewOrder) -> Iterator[Problem]:
    offer, bid = order.offer_price_e4, order.bid_price_e4
    if bid is not None and not row.is_flexible:
        yield Problem(
            "bid_price", "a firm connection is never curtailed by default, so has nothing to bid for", "firm-bid"
        )
    # A bid that is left over can set the clearing price, at which others pay for raised export.
    ceiling = row.constraint.terms.ceiling_price_e4
    for side, price in (("offer", offer), ("bid", bid)):
        if (price or 0) > ceiling:
            cause = f"is above the operator's ceiling of {format_price(ceiling)}"
            yield Problem(f"{side}_price", cause, f"{side}-ceiling")
    if bid is not None and offer is not None and bid >= offer:
        yield Problem("bid_price", f"must be below your own offer of {format_price(offer)}", "bid-below-offer")
    for side, price, watts in (("offer", offer, order.offer_w), ("bid", bid, order.bid_w)):
        if watts is not None and price is None:
            yield Problem(f"{side}_mw", f"needs {'an offer' if side == 'offer' else 'a bid'} price", "order-volume")
    # A battery can go from full export to full import.
    if (order.offer_w or 0) > 2 * row.capacity_w:
        yield Problem("offer_mw", f"is more than twice the connection's {format_mw(row.capacity_w)} MW", "order-volume")


def _first_open_at(constraint: Constraint, now: datetime) -> datetime:
    """A period that was cleared far ahead does not put off an order for those before it."""
    at = from_minute(to_minute(now))
    for period in constraint.periods.filter(ends_at__gt=at).order_by("starts_at"):
        if period.starts_at > at:
            break
        at = period.ends_at
    return at


def _times(row: Connection, window: Span | None, now: datetime) -> tuple[datetime, datetime | None]:
    if window is None:
        return _first_open_at(row.constraint, now), None
    step = row.constraint.terms.period_minutes
    if window.end <= window.start or window.start % step or window.end % step:
        raise broken("order-window", f"must be after the start, and both on multiples of {step} minutes", "end")
    refuse_if_cleared(row.constraint, from_minute(window.start), from_minute(window.end), "start")
    if window.start < to_minute(now):
        raise broken("order-window", "has passed", "start")
    return from_minute(window.start), from_minute(window.end)


def _refuse_if_too_soon(row: Connection, starts_at: datetime, ends_at: datetime | None, now: datetime) -> None:
    """The limit is on changing the price of any one period, so separate windows can be sent together."""
    minutes = row.constraint.terms.change_minutes
    rivals = row.orders.filter(placed_at__gt=now - timedelta(minutes=minutes))
    if ends_at:
        rivals = rivals.filter(Q(ends_at=None) | Q(starts_at__lt=ends_at, ends_at__gt=starts_at))
    else:
        rivals = rivals.filter(ends_at=None)
    if last := rivals.order_by("id").last():
        again = london_text(last.placed_at + timedelta(minutes=minutes, seconds=59))
        raise broken("order-too-soon", f"a price can change once in {count(minutes, 'minute')}; try again from {again}")


def _usual(row: Connection, field: str) -> int | None:
    earlier = row.orders.exclude(**{field: None}).order_by("-id").values_list(field, flat=True)
    return insight.usual_price(list(earlier[: insight.PRICES_REMEMBERED]))


def _repeats(last: Order, order: NewOrder) -> bool:
    its_window = Span(to_minute(last.starts_at), to_minute(last.ends_at)) if last.ends_at else None
    return order.window == its_window and all(getattr(last, name) == value for name, value in order.prices.items())


def order_times(row: Connection, order: NewOrder, *, now: datetime) -> tuple[datetime, datetime | None] | None:
    """When it would start and end, unless it is refused. `None` if it only repeats the last order."""
    window = order.window
    refuse_if_any([*while_barred(row.provider), *_problems(row, order)])
    refuse_if_ended(row, max(now, from_minute(window.start)) if window else now, now)
    last = row.orders.order_by("id").last()
    if last and _repeats(last, order):
        return None
    starts_at, ends_at = _times(row, window, now)
    _refuse_if_too_soon(row, starts_at, ends_at, now)
    return starts_at, ends_at


@checked
def place_order(*, connection: Connection, order: NewOrder, by: Actor, now: datetime) -> Order:
    """Sending the last again changes nothing."""
    with log.locked(log.MARKET):
        row = market.connections().get(id=connection.id)
        if (times := order_times(row, order, now=now)) is None:
            return row.orders.latest("id")
        starts_at, ends_at = times
        offer, bid = _usual(row, "offer_price_e4"), _usual(row, "bid_price_e4")
        percent = row.constraint.terms.unusual_percent
        event = OrderPlaced(
            provider_id=row.provider_id,
            connection_id=row.id,
            starts_at=starts_at,
            ends_at=ends_at,
            **order.prices,
            usual_offer_e4=offer,
            usual_bid_e4=bid,
            is_unusual=insight.is_far(order.offer_price_e4, offer, percent=percent)
            or insight.is_far(order.bid_price_e4, bid, percent=percent),
        )
        log.append([event], by=by, at=now)
        return row.orders.latest("id")
