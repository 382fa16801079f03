from datetime import timedelta
from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import Q
from django.utils import timezone

from flexledger.core.calendar import date_text, london_text, parse_date
from flexledger.core.money import price_text
from flexledger.core.power import format_mw
from flexledger.core.text import parse_ref
from flexledger.curtailment.api.fields import parse_size
from flexledger.curtailment.models import Connection, Constraint, Order
from flexledger.curtailment.operations import network
from flexledger.dispatch.admin.parts import parse_unit
from flexledger.eventlog.admin import logged_at, staff
from flexledger.interfaces.admin import (
    Call,
    OperationForm,
    ParsedField,
    Section,
    ViewOnlyAdmin,
    choices,
    column,
    instant,
    link,
    list_link,
    operation,
)
from flexledger.interfaces.admin.columns import (
    state_badge,
)
from flexledger.interfaces.admin.fields import time_field
from flexledger.interfaces.admin.lists import by_case, by_days, by_ref
from flexledger.rules.curtailment import format_sensitivity, parse_sensitivity

_MOST_SHOWN = 20
_FLAGGED_FOR = timedelta(days=7)


def _sensitivity_field() -> ParsedField:
    return ParsedField(
        parse_sensitivity,
        label="Sensitivity",
        help_text="The share of its output that reaches the constraint: above 0, up to 1.",
    )


class ConnectionForm(OperationForm):
    is_flexible = forms.BooleanField(
        label="Flexible", required=False, help_text="It can be curtailed unpaid. Otherwise it is firm."
    )
    connected_date = ParsedField(
        parse_date, label="Connected on", help_text="Such as 2021-06-30. It sets the last-in-first-off order."
    )
    capacity_w = ParsedField(parse_size, label="Capacity, MW")

    def adapt(self, record: Any) -> None:
        if isinstance(record, Connection):
            self.initial = {
                **vars(record),
                "connected_date": str(record.connected_date),
                "capacity_w": format_mw(record.capacity_w),
            }


class ConnectForm(ConnectionForm):
    unit = ParsedField(parse_unit, help_text="Its ref.")
    ref = ParsedField(parse_ref, help_text="For the connection, and its award.")
    sensitivity_e6 = _sensitivity_field()
    baseline_method = forms.ChoiceField(
        choices=choices(network.BASELINE_METHODS),
        initial=network.BASELINE_METHODS[0],
        help_text="UKPN suggests same weekday for demand, and last observation for the rest.",
    )
    field_order = ["unit", "ref"]


class SensitivityForm(OperationForm):
    sensitivity_e6 = _sensitivity_field()
    start = time_field(
        "Leave it blank for now, or after the last period that has cleared.", label="From", required=False
    )


@admin.register(Connection)
class ConnectionAdmin(ViewOnlyAdmin):
    list_display = ["ref", "constraint", "provider", "kind", "connected", "capacity"]
    list_select_related = ["award", "constraint", "provider"]
    list_filter = [
        by_case("kind", "type", {"flexible": Q(is_flexible=True), "firm": Q(is_flexible=False)}),
        "provider",
        by_ref("constraint", Constraint, "constraint"),
    ]
    search_fields = ["award__ref", "unit__ref"]
    search_help_text = "A connection's or a unit's ref"
    ordering = ["award__ref"]
    fields = [("award", "provider"), ("constraint", "unit"), ("kind", "connected"), ("capacity", "its_orders")]

    ref = column("award.ref", "Ref", str)
    kind = column("is_flexible", "Type", lambda is_flexible: "Flexible" if is_flexible else "Firm")
    connected = column("connected_date", "Connected", date_text)
    capacity = column("capacity_w", "Capacity, MW", format_mw)
    its_orders = column("id", "See also", lambda key: list_link(Order, "Offers and bids", connection__id__exact=key))

    def sections(self, record: Connection) -> list[Section]:
        dated = record.sensitivities.order_by("-starts_at", "-id")[:_MOST_SHOWN]
        return [
            Section(
                "Latest sensitivities",
                ["From", "Factor"],
                [[london_text(s.starts_at), format_sensitivity(s.sensitivity_e6)] for s in dated],
            )
        ]

    @operation(
        "Set its sensitivity",
        permission="curtailment.change_connection",
        form=SensitivityForm,
        explain="Periods that have cleared keep the sensitivity that they had.",
    )
    def set_sensitivity(self, call: Call, sensitivity_e6: int, start: int | None) -> str:
        factors, constraint = {call.record.award.ref: sensitivity_e6}, call.record.constraint
        since = network.set_sensitivities(
            constraint=constraint, factors=factors, start=start, by=staff(call.request), now=call.now
        )
        return f"It applies from {london_text(since)}."

    @operation(
        "Change the connection",
        permission="curtailment.change_connection",
        form=ConnectionForm,
        explain="For periods that clear from now on.",
    )
    def amend(self, call: Call, **values: Any) -> str:
        network.change_connection(connection=call.record, **values, by=staff(call.request), now=call.now)
        return "The connection is saved."


@admin.register(Order)
class OrderAdmin(ViewOnlyAdmin):
    list_display = ["connection", "placed", "starts", "ends", "offer", "bid", "price_check"]
    list_select_related = ["connection__award"]
    list_filter = ["is_unusual", "provider", by_days("placed_at", "day placed")]
    search_fields = ["connection__award__ref"]
    search_help_text = "A connection's ref"
    ordering = ["-id"]
    fields = [
        ("connection", "placed"),
        ("starts", "ends"),
        ("offer", "bid"),
        ("offered", "bid_for"),
        ("usual_offer", "usual_bid"),
        ("price_check", "logged"),
    ]

    price_check = column("is_unusual", "Price", lambda is_unusual: state_badge("unusual" if is_unusual else "usual"))
    placed = instant("placed_at", "Placed")
    starts = instant("starts_at", "From")
    ends = instant("ends_at", "To")
    offer = column("offer_price_e4", "Offer, £/MWh", price_text)
    bid = column("bid_price_e4", "Bid, £/MWh", price_text)
    offered = column("offer_w", "Offered, MW", format_mw)
    bid_for = column("bid_w", "Bid for, MW", format_mw)
    usual_offer = column("usual_offer_e4", "Its usual offer, £/MWh", price_text)
    usual_bid = column("usual_bid_e4", "Its usual bid, £/MWh", price_text)
    logged = logged_at("id")


def unusual_prices() -> Section | None:
    """For the home page."""
    recent = Order.objects.filter(is_unusual=True, placed_at__gt=timezone.now() - _FLAGGED_FOR).select_related(
        "connection__award"
    )
    rows = [
        [
            link(o),
            *(
                "" if price is None else price_text(price)
                for price in (o.offer_price_e4, o.usual_offer_e4, o.bid_price_e4, o.usual_bid_e4)
            ),
        ]
        for o in recent.order_by("-id")[:_MOST_SHOWN]
    ]
    header = ["Order", "Offer, £/MWh", "Usually", "Bid, £/MWh", "Usually"]
    return Section("Curtailment prices far from their own history", header, rows) if rows else None
