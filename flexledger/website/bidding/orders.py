"""Placing and withdrawing curtailment orders, and answering a proposal to reinforce."""

from collections.abc import Iterator
from typing import Any

from django import forms

from flexledger.core.calendar import london_text
from flexledger.core.errors import Problem
from flexledger.core.money import format_price
from flexledger.core.power import format_kw
from flexledger.core.values import Capacity, Price
from flexledger.curtailment.models import Connection
from flexledger.curtailment.operations.network import answer_reinforcement
from flexledger.curtailment.operations.orders import NewOrder, order_times, place_order
from flexledger.curtailment.queries.reinforcement import request_to
from flexledger.web.fields import TimeField
from flexledger.web.forms import QuestionForm
from flexledger.website.base.blocks import Block, Facts, Notice, Text
from flexledger.website.base.fields import number_field
from flexledger.website.base.forms import Done
from flexledger.website.bidding import words
from flexledger.website.bidding.base import BiddingForm, low_price_notice
from flexledger.website.bidding.connections import InConnection, bid_text, funding_facts, offer_text

_WINDOWS_STAY = "Orders that you have placed for a window still apply in that window."


class OrderForm(QuestionForm):
    headings = {"offer_price": "Offer to turn down", "bid_price": "Bid to be spared", "start": "For one window only"}

    offer_price = number_field(Price, label="Offer price, in £/MWh", required=False)
    offer_kw = number_field(
        Capacity, label="Power offered, in kW", required=False, help_text="Blank is all your output."
    )
    bid_price = number_field(
        Price,
        label="Bid price, in £/MWh",
        required=False,
        help_text="The most that you would pay. Keep it below your offer.",
    )
    bid_kw = number_field(
        Capacity, label="Power bid for, in kW", required=False, help_text="Blank is all your curtailment."
    )
    start = TimeField(
        "Leave both times blank for an order that stands until you replace it.", label="From", required=False
    )
    end = TimeField(label="To", is_end=True, required=False)

    def adapt(self, record: Connection) -> None:
        ceiling = words.per_mwh(record.constraint.terms.ceiling_price_e4)
        self.fields["offer_price"].help_text = f"What you ask for the energy that you give up. At most {ceiling}."
        if not record.is_flexible:
            del self.fields["bid_price"], self.fields["bid_kw"]


class PlaceOrder(InConnection, BiddingForm):
    title, form_class, submit = "Place an order", OrderForm, "Send this order"

    @property
    def record(self) -> Connection:
        return self.connection

    def initial(self) -> dict[str, Any]:
        if not (old := self.standing_order):
            return {}
        prices = {"offer_price": old.offer_price_e4, "bid_price": old.bid_price_e4}
        powers = {"offer_kw": old.offer_w, "bid_kw": old.bid_w}
        shown = {name: format_price(price_e4) for name, price_e4 in prices.items() if price_e4 is not None}
        return shown | {name: format_kw(watts) for name, watts in powers.items() if watts}

    def blocks(self) -> Iterator[Block]:
        yield Text(f"{self.approach}\n\nTo take no part for a time, give its window and leave the prices blank.")

    def field_for(self, problem: Problem) -> str:
        return problem.place.replace("_mw", "_kw")

    def _order(self, values: dict[str, Any]) -> NewOrder:
        return NewOrder(
            offer_price_e4=values["offer_price"],
            offer_w=values["offer_kw"],
            bid_price_e4=values.get("bid_price"),
            bid_w=values.get("bid_kw"),
            start=values["start"],
            end=values["end"],
        )

    def rehearse(self, values: dict[str, Any]) -> None:
        self.times = order_times(self.connection, self._order(values), now=self.now)

    def summary(self, values: dict[str, Any]) -> Iterator[Block | None]:
        order = self._order(values)
        yield low_price_notice([order.offer_price_e4])
        if self.times is None:
            yield Notice("This is the same as your last order, so it changes nothing.")
        elif (order.offer_price_e4, order.bid_price_e4) == (None, None):
            yield Notice("It has no prices, so you will neither offer nor bid while it applies.", tone="warning")
        start = f"From {london_text(self.times[0])}, until" if self.times else "Until"
        rows: list[tuple[str, object]] = [
            ("Offer to turn down", offer_text(order.offer_price_e4, order.offer_w)),
            ("Bid to be spared", bid_text(order.bid_price_e4, order.bid_w) if self.connection.is_flexible else None),
            ("Applies", words.span_text(*order.window) if order.window else f"{start} you replace it"),
        ]
        yield Facts(rows, title=self.caption)
        yield Text(self.approach if order.window else f"{self.approach} {_WINDOWS_STAY}")

    def act(self, values: dict[str, Any]) -> Done:
        place_order(connection=self.connection, order=self._order(values), **self.stamp)
        return Done("Your order is in place.", self.back)


class WithdrawOrder(InConnection, BiddingForm):
    title, submit, is_dangerous = "Withdraw your standing order?", "Withdraw it", True

    def blocks(self) -> Iterator[Block]:
        yield Text(f"It ends from the first period that has not cleared. {_WINDOWS_STAY}")

    def act(self, values: dict[str, Any]) -> Done:
        place_order(connection=self.connection, order=NewOrder(), **self.stamp)
        return Done("You now have no standing order.", self.back)


class ReinforcementForm(QuestionForm):
    answer = forms.ChoiceField(
        label="Would you help to pay for it?",
        widget=forms.RadioSelect,
        choices=[("in", "Yes, count us in"), ("out", "No: we would pay nothing, and gain none of its headroom")],
    )


class Reinforcement(InConnection, BiddingForm):
    title, form_class = "Reinforcing the network", ReinforcementForm

    def initial(self) -> dict[str, Any]:
        return {"answer": "out" if self.connection.opts_out else "in"}

    def blocks(self) -> Iterator[Block]:
        yield funding_facts(request_to(self.connection, now=self.now), note="As things stand. Nothing is charged yet.")

    def act(self, values: dict[str, Any]) -> Done:
        answer_reinforcement(connection=self.connection, opts_out=values["answer"] == "out", **self.stamp)
        return Done(f"You have opted {values['answer']}.", self.back)
