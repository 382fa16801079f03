from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import Q
from django.utils import timezone

from flexledger.console.audit.parts import logged_at
from flexledger.console.base.columns import state_badge
from flexledger.console.base.forms import OperationForm
from flexledger.console.base.lists import by_case, by_days, by_ref
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, column, instant, list_link
from flexledger.console.base.pickers import UNIT, PickerField
from flexledger.core.calendar import date_text, london_text
from flexledger.core.money import price_text
from flexledger.core.power import format_mw
from flexledger.core.values import Ref
from flexledger.curtailment.models import Connection, Constraint, Order
from flexledger.curtailment.operations import network
from flexledger.curtailment.values import BASELINE_METHODS, PositiveWatts, SensitivityFactor
from flexledger.rules.curtailment.market import format_sensitivity
from flexledger.web.fields import DateField, ParsedField, TimeField, choices, reason_field

_MOST_SHOWN = 20


def _sensitivity_field() -> ParsedField:
    return ParsedField(
        SensitivityFactor,
        label="Sensitivity",
        help_text="The share of its output that reaches the constraint: above 0, up to 1.",
    )


class ConnectionForm(OperationForm):
    is_flexible = forms.BooleanField(
        label="Flexible", required=False, help_text="It can be curtailed unpaid. Otherwise it is firm."
    )
    connected_date = DateField("It sets the last-in-first-off order.", label="Connected on")
    capacity_w = ParsedField(PositiveWatts, label="Capacity, MW")

    def adapt(self, record: Any) -> None:
        if isinstance(record, Connection):
            self.initial = {
                **vars(record),
                "connected_date": str(record.connected_date),
                "capacity_w": format_mw(record.capacity_w),
            }


class ConnectForm(ConnectionForm):
    unit = PickerField(UNIT)
    ref = ParsedField(Ref, help_text="For the connection, and its award.")
    sensitivity_e6 = _sensitivity_field()
    baseline_method = forms.ChoiceField(
        choices=choices(BASELINE_METHODS),
        initial=BASELINE_METHODS[0],
        help_text="UKPN suggests same weekday for demand, and last observation for the rest.",
    )
    field_order = ["unit", "ref"]


class SensitivityForm(OperationForm):
    sensitivity_e6 = _sensitivity_field()
    start = TimeField(
        "Leave it blank for now, or after the last period that has cleared.", label="From", required=False
    )


class EndForm(OperationForm):
    end = TimeField("Leave it blank for the first period that is still to clear.", label="From", required=False)
    reason = reason_field()


def _is_current(row: Connection) -> bool:
    return row.ends_at is None or row.ends_at > timezone.now()


@admin.register(Connection)
class ConnectionAdmin(ViewOnlyAdmin):
    list_display = ["ref", "constraint", "provider", "kind", "connected", "capacity", "state"]
    list_select_related = ["award", "constraint", "provider"]
    list_filter = [
        by_case("kind", "type", {"flexible": Q(is_flexible=True), "firm": Q(is_flexible=False)}),
        "provider",
        by_ref("constraint", Constraint, "constraint"),
    ]
    search_fields = ["award__ref", "unit__ref", "constraint__ref", "constraint__name"]
    search_help_text = "A connection's or a unit's ref"
    ordering = ["award__ref"]
    fields = [("award", "provider"), ("constraint", "unit"), ("kind", "connected"), ("capacity", "state"), "its_orders"]

    ref = column("award.ref", "Ref", str)
    kind = column("is_flexible", "Type", lambda is_flexible: "Flexible" if is_flexible else "Firm")
    connected = column("connected_date", "Connected", date_text)
    capacity = column("capacity_w", "Capacity, MW", format_mw)
    its_orders = column("id", "See also", lambda key: list_link(Order, "Offers and bids", connection__id__exact=key))

    @admin.display(description="State")
    def state(self, row: Connection) -> str:
        if row.ends_at is None:
            return "In the market"
        return f"{'Ends' if _is_current(row) else 'Ended'} {london_text(row.ends_at)}"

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
        form=SensitivityForm,
        explain="Periods that have cleared keep the sensitivity that they had.",
        when=_is_current,
    )
    def set_sensitivity(self, call: Call, **values: Any) -> str:
        since = network.set_sensitivity(connection=call.record, **values, confirmed=call.confirmed, **call.stamp)
        return f"It applies from {london_text(since)}."

    @operation(
        "Change the connection",
        form=ConnectionForm,
        explain="For periods that clear from now on.",
        when=_is_current,
    )
    def amend(self, call: Call, **values: Any) -> str:
        terms = network.ConnectionTerms(**values)
        network.change_connection(connection=call.record, terms=terms, confirmed=call.confirmed, **call.stamp)
        return "The connection is saved."

    @operation(
        "End the connection",
        permission="curtailment.delete_connection",
        form=EndForm,
        explain="From then it has no set-points, orders or charges, and no standing fee after that month. What it has "
        "earned or owes stands.",
        confirm="Its provider is told. To bring the unit back, connect it again.",
        when=_is_current,
    )
    def end_connection(self, call: Call, **values: Any) -> str:
        ends_at = network.end_connection(connection=call.record, **values, confirmed=call.confirmed, **call.stamp)
        return f"{call.record} leaves the market at {london_text(ends_at)}."


@admin.register(Order)
class OrderAdmin(ViewOnlyAdmin):
    list_display = ["connection", "placed", "starts", "ends", "offer", "bid", "price_check"]
    list_select_related = ["connection__award"]
    list_filter = ["is_unusual", "provider", by_days("placed_at", "day placed")]
    search_fields = ["connection__award__ref"]
    search_help_text = "A connection's ref"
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
    offer = column("offer_price_e4", "Offer, £/MWh", price_text)
    bid = column("bid_price_e4", "Bid, £/MWh", price_text)
    offered = column("offer_w", "Offered, MW", format_mw)
    bid_for = column("bid_w", "Bid for, MW", format_mw)
    usual_offer = column("usual_offer_e4", "Its usual offer, £/MWh", price_text)
    usual_bid = column("usual_bid_e4", "Its usual bid, £/MWh", price_text)
    logged = logged_at("id")
