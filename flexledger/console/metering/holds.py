from collections import Counter
from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest
from django.utils import timezone

from flexledger.console.base.columns import children, state_badge
from flexledger.console.base.forms import ToldReasonForm
from flexledger.console.base.lists import by_days
from flexledger.console.base.operations import Call, is_waiting, needs, operation, staff
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, column, computed, instant, link, list_link
from flexledger.core.numbers import format_scaled
from flexledger.core.power import format_kw
from flexledger.core.text import count
from flexledger.core.values import Capacity
from flexledger.metering import bounds, holds
from flexledger.metering.capacity import WRONG_MEASURE
from flexledger.metering.error_codes import were_error_codes
from flexledger.metering.models import Hold
from flexledger.metering.operations import holds as operations
from flexledger.web.fields import ParsedField
from flexledger.web.times import minute_text

_VALUES_SHOWN = 48
_BATCHES_AT_ONCE = 50


class DecisionForm(ToldReasonForm):
    seen = forms.IntegerField(widget=forms.HiddenInput)

    def adapt(self, record: Hold) -> None:
        self.initial = {"seen": record.position}


class LimitForm(ToldReasonForm):
    most_w = ParsedField(
        Capacity, label="Limit, kW", required=False, help_text="Either way. Leave it blank for the usual limit."
    )
    field_order = ["most_w", "reason"]


def _is_large(rows: QuerySet[Hold]) -> bool:
    """Each batch in which the values came is stored by itself."""
    some = rows.defer("packed_slots")[: _BATCHES_AT_ONCE + 1]
    return sum(len(hold.positions()) for hold in some) > _BATCHES_AT_ONCE


def _of_same_meter(hold: Hold) -> QuerySet[Hold]:
    return holds.waiting().filter(**{hold.day_model.OWNER: hold.owner_id})


def _why(hold: Hold) -> Section:
    rows: list[list[object]] = []
    if hold.most_w:
        rows.append(["Held because", f"It is over {format_kw(hold.most_w)} kW; {WRONG_MEASURE}"])
    if hold.has_flagged:
        why = "A later file flagged stored readings as missing, padded or estimated. They count unless discarded."
        rows.append(["Flagged", why])
    if were_error_codes(holds.slots_of(hold).watts).any():
        rows.append(["Error code", "A value here is what a meter's error code comes to in watts."])
    if bound := bounds.in_force(hold.day_model, [hold.owner_id]).get(hold.owner_id):
        rows.append(["Limit now", f"{format_kw(bound.most_w)} kW either way, by {bound.basis}."])
    owner = {"asset__id__exact" if hold.asset_id else "unit__id__exact": hold.owner_id}
    rows.append(["See also", list_link(Hold, "This meter's other held readings", **owner)])
    return Section("Why", rows=rows, left=2)


def _values(hold: Hold) -> Section:
    """Those that wait come first, and the largest first among them."""
    slots, starts = holds.slots_of(hold), holds.values_of(hold).starts
    columns = zip(starts.tolist(), slots.watts.tolist(), slots.states.tolist(), strict=True)
    found = [(start, watts, holds.STATES[state]) for start, watts, state in columns if state != holds.NEVER_HELD]
    found.sort(key=lambda each: (each[2] != Hold.State.WAITING, -abs(each[1])))
    note = ", ".join(f"{number:,} {state}" for state, number in Counter(state for *_, state in found).items())

    def row(each: tuple[int, int, str]) -> list[object]:
        return [minute_text(each[0]), state_badge(each[2]), format_scaled(each[1], places=3, trim=False)]

    header = ["From", "State", "kW (export +)"]
    return children("Values, largest first", header, found, row, left=2, note=f"{note}.", most=_VALUES_SHOWN)


@admin.register(Hold)
class HoldAdmin(ViewOnlyAdmin):
    list_display = ["meter", "provider", "starts", "number", "largest", "shown_state", "received"]
    list_select_related = ["provider", "unit", "asset"]
    list_filter = ["state", "provider", by_days("starts_at", "day of the readings")]
    search_fields = ["unit__ref", "asset__ref"]
    search_help_text = "A unit's or an asset's ref"
    fields = [("owner", "provider"), ("starts", "ends"), ("shown_state", "received")]
    actions = ["discard_selected"]

    meter = computed("Meter", lambda hold: f"Asset {hold.asset}" if hold.asset_id else f"Unit {hold.unit}")
    largest = column("worst_w", "Largest, kW", format_kw)
    received = instant("received_at", "Received")

    @admin.display(description="Meter")
    def owner(self, hold: Hold) -> str:
        if hold.asset:
            return link(hold.asset.versions.get(is_latest=True), f"Asset {hold.asset}")
        assert hold.unit
        return link(hold.unit, f"Unit {hold.unit}")

    def sections(self, record: Hold) -> list[Section]:
        return [_why(record), _values(record)]

    @operation(
        "Confirm",
        form=DecisionForm,
        when=is_waiting,
        explain="The values that wait become readings, as of when they were received. If they correct others and "
        "raise a payment, or their month is invoiced, you will then get a revision that shows the amount.",
        confirm="They will count in baselines and payments. Only a correction can change them afterwards.",
        is_large=lambda call, **_: _is_large(Hold.objects.filter(id=call.record.id)),
    )
    def confirm(self, call: Call, **values: Any) -> str:
        return f"Confirmed {count(operations.confirm(hold=call.record, **values, **call.stamp), 'value')}."

    @operation(
        "Discard",
        form=DecisionForm,
        when=is_waiting,
        explain="The values that wait will not count. Any reading that they would have corrected stands. A stored "
        "reading that was flagged is taken out, and leaves a gap.",
        confirm="If they were right after all, the provider must send them again.",
    )
    def discard(self, call: Call, **values: Any) -> str:
        return f"Discarded {count(operations.discard(hold=call.record, **values, **call.stamp), 'value')}."

    @operation(
        "Set this meter's limit",
        form=LimitForm,
        explain="For a meter whose true readings are held, such as that of a large site with a small award.",
        confirm="All of its held values within the limit are confirmed, on every day, and no more are held.",
        is_large=lambda call, **_: _is_large(_of_same_meter(call.record)),
    )
    def set_limit(self, call: Call, most_w: int | None, reason: str) -> str:
        number = operations.set_limit(hold=call.record, most_w=most_w, reason=reason, **call.stamp)
        return f"The limit is set, which confirmed {count(number, 'value')}." if most_w else "The usual limit applies."

    has_decide_permission = needs("metering.change_hold")

    @admin.action(description="Discard the selected values", permissions=["decide"])
    def discard_selected(self, request: HttpRequest, queryset: QuerySet[Hold]) -> None:
        def discard(hold: Hold) -> None:
            reason = "Flagged as not real." if hold.has_flagged else "Impossible for the meter."
            operations.discard(hold=hold, seen=hold.position, reason=reason, by=staff(request), now=timezone.now())

        self.do_each(request, queryset.order_by("id"), discard, done="discarded")
