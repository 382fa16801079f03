"""Connections behind export constraints: their terms, their orders and what was cleared."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

from django.db.models import QuerySet
from django.shortcuts import get_object_or_404

from flexledger.core.calendar import date_text, london_text, to_minute
from flexledger.core.errors import Unknown
from flexledger.core.money import pounds
from flexledger.core.text import count
from flexledger.curtailment.models import Allotment, Connection, Order
from flexledger.curtailment.queries import market
from flexledger.curtailment.queries.reinforcement import FundingRequest, request_to
from flexledger.rules.curtailment.market import FUNDED_OFFERS, LIFO, MATCHED_BIDS, NONE, PRO_RATA, format_sensitivity
from flexledger.website.base.blocks import Block, Buttons, Facts, Table, Text, tag, with_note
from flexledger.website.base.navigation import url_of
from flexledger.website.base.power import kw
from flexledger.website.base.units import unit_name
from flexledger.website.bidding import words
from flexledger.website.bidding.base import BiddingPage

_APPROACHES = {
    NONE: "There is no trading here at present, so offers and bids have no effect.",
    FUNDED_OFFERS: "The cheapest offers are accepted, and those who are spared share the cost. Bids have no effect.",
    MATCHED_BIDS: "The cheapest offers are matched with the highest bids.",
}
_ACCESS = {
    PRO_RATA: "Each flexible connection loses the same share of its output, unpaid.",
    LIFO: "The newest flexible connection is cut first, unpaid.",
}


def offer_text(price_e4: int | None, watts: int | None) -> str:
    return "None" if price_e4 is None else f"{kw(watts) if watts else 'All your output'} at {words.per_mwh(price_e4)}"


def bid_text(price_e4: int | None, watts: int | None) -> str:
    size = kw(watts) if watts else "All your curtailment"
    return "None" if price_e4 is None else f"{size} at up to {words.per_mwh(price_e4)}"


def funding_facts(asked: FundingRequest, **options: str) -> Facts:
    rows = [
        ("Cost of the work", pounds(asked.proposal.cost_pence)),
        ("Expected by", date_text(asked.proposal.expected_date)),
        ("Your share", "None: you have opted out" if asked.stake.connection.opts_out else pounds(asked.share_pence)),
        ("What curtailment cost you in the last year", pounds(asked.stake.year_pence)),
    ]
    return Facts(rows, **options)


class _OfConnections(BiddingPage):
    tab = "connections"

    @property
    def connections(self) -> QuerySet[Connection]:
        return market.with_sensitivity(market.connections_of(provider_id=self.provider_id), self.now).order_by("id")


class ConnectionList(_OfConnections):
    title = "Curtailment"

    def blocks(self) -> Iterator[Block]:
        def row(each: Connection) -> list[object]:
            has_ended = each.ends_at and each.ends_at <= self.now
            kind = tag("Ended") if has_ended else "Flexible" if each.is_flexible else "Firm"
            name = with_note(self.link(each.award.ref, "connection", each.award.ref), unit_name(each.unit))
            return [name, each.constraint.name, kind, kw(each.capacity_w)]

        yield Text(
            "Where the network cannot carry all that is generated, you can offer to turn down in another's place. "
            "With a flexible connection, you can also bid to be spared."
        )
        yield Table.paged(
            self.request,
            ["Connection", "Constraint", "Kind", "Capacity"],
            self.connections,
            lambda rows: [*map(row, rows)],
            left=3,
            empty="You have none. If one of your units is behind an export constraint, ask the operator to add it.",
        )


class InConnection(_OfConnections):
    @cached_property
    def connection(self) -> Connection:
        return get_object_or_404(self.connections, award__ref=self.kwargs["ref"])

    @property
    def caption(self) -> str:
        return f"Connection {self.connection.award.ref}"

    @property
    def back(self) -> str:
        return url_of("connection", self.connection.award.ref)

    @cached_property
    def standing_order(self) -> Order | None:
        """An order with no prices withdrew the one before it."""
        last = self.connection.orders.filter(ends_at=None).order_by("id").last()
        return last if last and (last.offer_price_e4, last.bid_price_e4) != (None, None) else None

    @property
    def approach(self) -> str:
        return _APPROACHES[self.connection.constraint.terms.approach]


class ConnectionPage(InConnection):
    caption = "Connection"

    @property
    def title(self) -> str:
        return self.connection.award.ref

    @property
    def back(self) -> str:
        return url_of("connections")

    def blocks(self) -> Iterator[Block]:
        row, ref, order = self.connection, self.connection.award.ref, self.standing_order
        is_running = not row.ends_at or self.now < row.ends_at
        if order:
            bid = bid_text(order.bid_price_e4, order.bid_w) if row.is_flexible else None
            rows = [("Offer to turn down", offer_text(order.offer_price_e4, order.offer_w)), ("Bid to be spared", bid)]
            yield Facts([*rows, ("From", london_text(order.starts_at))], title="Your standing order")
        else:
            yield Text("You have none.", title="Your standing order")
        if is_running:
            place = self.button(
                "Change it, or order for a window" if order else "Place an order", "order", ref, style="primary"
            )
            yield Buttons([place, self.button("Withdraw it", "withdraw-order", ref) if order else None])
        yield Table.paged(
            self.request,
            ["Period", "Could export", "Set-point", "Cut unpaid", "Sold", "Bought", "Payment", "Charge"],
            row.allotments.select_related("period").order_by("-period__starts_at"),
            lambda rows: [*map(self._period_row, rows)],
            title="Cleared periods",
            note="Payments and charges are as they cleared. Your statement follows what was delivered.",
            empty="No period has been constrained for this connection.",
        )
        yield Table.paged(
            self.request,
            ["Applies", "Offer", "Bid", "Placed"],
            row.orders.order_by("-id"),
            lambda orders: [*map(self._order_row, orders)],
            title="All your orders",
            note="An order for a window comes before the standing order. Of two that overlap, the later applies.",
            left=4,
            empty="You have placed none.",
        )
        yield self._terms()
        with suppress(Unknown):
            asked = request_to(row, now=self.now)
            yield funding_facts(
                asked, title="Reinforcement", note="The operator could enlarge the network. Nothing is charged yet."
            )
            yield Buttons([self.button("Opt in or out", "reinforcement", ref)])

    def _order_row(self, order: Order) -> list[object]:
        when = f"From {london_text(order.starts_at)}"
        when = words.span_text(to_minute(order.starts_at), to_minute(order.ends_at)) if order.ends_at else when
        sides = offer_text(order.offer_price_e4, order.offer_w), bid_text(order.bid_price_e4, order.bid_w)
        return [when, *sides, london_text(order.placed_at)]

    def _period_row(self, row: Allotment) -> list[object]:
        return [
            words.span_text(to_minute(row.period.starts_at), to_minute(row.period.ends_at)),
            "Not known" if row.is_silent else kw(row.output_w),
            with_note(kw(row.set_point_w), "There was no recent reading" if row.is_silent else ""),
            kw(row.obliged_w),
            with_note(kw(row.sold_w), f"at {words.per_mwh(row.price_e4)}" if row.sold_w else ""),
            kw(row.bought_w),
            pounds(row.payment_pence),
            pounds(row.charge_pence),
        ]

    def _terms(self) -> Facts:
        row, terms = self.connection, self.connection.constraint.terms
        factor = vars(row)["sensitivity_e6"]
        sensitivity = factor and with_note(format_sensitivity(factor), "kW of relief for each kW that you turn down")
        rows: list[tuple[str, object]] = [
            ("Constraint", row.constraint.name),
            ("Unit", self.link(unit_name(row.unit), "unit", row.unit.ref)),
            ("Connection", f"{'Flexible' if row.is_flexible else 'Firm'}, {kw(row.capacity_w)}"),
            ("Connected", date_text(row.connected_date)),
            ("Leaves the market", london_text(row.ends_at) if row.ends_at else None),
            ("Sensitivity", sensitivity),
            ("With no trading", _ACCESS[terms.access]),
            ("How it trades", self.approach),
            ("Length of a period", count(terms.period_minutes, "minute")),
            ("Highest price", words.per_mwh(terms.ceiling_price_e4)),
            (
                "A price can change",
                f"Once in {count(terms.change_minutes, 'minute')}" if terms.change_minutes else None,
            ),
            ("Penalty for falling short", words.per_mwh(terms.penalty_price_e4 or None)),
            ("Fee for each month", pounds(terms.standing_fee_pence) if terms.standing_fee_pence else None),
            ("Fee for each period traded", pounds(terms.trade_fee_pence) if terms.trade_fee_pence else None),
        ]
        return Facts(rows, title="Terms")
