"""The questions that staff answer about a market, its needs and a result."""

from datetime import date
from typing import Any

import msgspec
from django import forms
from django.utils import timezone

from flexledger.auctions.models import Auction, Market
from flexledger.auctions.queries.markets import needs_of, next_auction
from flexledger.auctions.queries.zones import write_zones, zones_for_auctions, zones_named, zones_of
from flexledger.auctions.terms import DAYS_AHEAD, PRODUCT, MarketRef, MarketTerms, TimeOfDay
from flexledger.console.auctions.parts import days_text
from flexledger.console.base.forms import DatedSheetForm, OperationForm, ReasonForm
from flexledger.core.calendar import date_text
from flexledger.core.errors import Refusal
from flexledger.core.money import format_pence, format_price, pounds, price_text
from flexledger.core.power import format_kw
from flexledger.core.text import count
from flexledger.core.values import Capacity, Name, Pence, Price, Reason
from flexledger.registry.models import Zone
from flexledger.rules.assets import DEMAND_DOWN, DEMAND_UP
from flexledger.rules.auctions import PRICINGS
from flexledger.rules.requirements import Clock, ClockEnd, Days, format_clock
from flexledger.web.fields import DateField, ParsedField, choices

DIRECTIONS = {DEMAND_DOWN: "Demand down or generation up", DEMAND_UP: "Demand up or generation down"}
DAYS_BEFORE = {0: "On the day itself", 1: "The day before", **{n: f"{n} days before" for n in range(2, 8)}}

_NAMING_ZONES = (
    "Type “all”, a type such as “all lv”, or a pattern of refs such as “ESA-*”. "
    "Or list refs or names, with commas between, or pasted from a spreadsheet."
)


class ZonesField(forms.CharField):
    """Gives refs."""

    among: list[Zone]
    what: str

    def __init__(self, **options: Any) -> None:
        super().__init__(widget=forms.Textarea(attrs={"rows": 3}), help_text=_NAMING_ZONES, **options)

    def clean(self, value: Any) -> list[str]:
        try:
            return zones_named(super().clean(value), self.among, what=self.what)
        except Refusal as refusal:
            more = [f"and {len(refusal.problems) + refusal.unlisted - 20:,} more"] if refusal.problems[20:] else []
            raise forms.ValidationError([*(problem.cause for problem in refusal.problems[:20]), *more]) from None


def _offer(field: Any, zones: list[Zone], what: str) -> None:
    field.among, field.what = zones, what


def _days_before(label: str) -> forms.TypedChoiceField:
    return forms.TypedChoiceField(label=label, coerce=int, choices=list(DAYS_BEFORE.items()))


class MarketForm(OperationForm):
    headings = {"pricing": "Prices", "publish_days_before": "Timetable"}

    name = ParsedField(Name, help_text="Providers see it, such as Day-ahead evening peak.")
    ref = ParsedField(MarketRef, help_text="A short code, such as DA, that starts each award's ref. It cannot change.")
    zones = ZonesField()
    direction = forms.ChoiceField(choices=list(DIRECTIONS.items()), help_text="It cannot change.")
    days = ParsedField(Days, label="Days of delivery", help_text="Such as every day, weekdays, or mon-wed fri.")
    pricing = forms.ChoiceField(
        choices=choices(PRICINGS),
        help_text="As bid, a winner is paid its own prices. As clear, all get the dearest accepted in the half hour.",
    )
    ceiling_e4 = ParsedField(Price, label="Default ceiling, £/MWh", help_text="For any need that gives none.")
    least_bid_w = ParsedField(Capacity, label="Least bid, kW", required=False, help_text="In each half hour.")
    spend_limit = ParsedField(
        Pence,
        label="Daily spend limit, £",
        required=False,
        help_text="A day's result that would cost more waits for your approval. Providers never see it.",
    )
    publish_days_before = _days_before("Needs are published")
    publish_time = ParsedField(TimeOfDay, label="Time of publication", help_text="London time.")
    gate_days_before = _days_before("The gate closes")
    gate_time = ParsedField(TimeOfDay, label="Time of the gate", help_text="London time. Bids are sealed until then.")

    def adapt(self, record: Market | None) -> None:
        _offer(self.fields["zones"], zones_for_auctions(), f"the zones that allow {PRODUCT.name}")
        terms = record.terms if record else MarketTerms(ref="", name="", zones=[], ceiling_e4=0)
        self.initial = msgspec.structs.asdict(terms) | {
            "zones": write_zones(terms.zones),
            "days": days_text(terms.days),
            "ceiling_e4": format_price(terms.ceiling_e4) if record else "",
            "least_bid_w": terms.least_bid_w and format_kw(terms.least_bid_w),
            "spend_limit": None if terms.spend_limit_pence is None else format_pence(terms.spend_limit_pence),
            "publish_time": format_clock(terms.publish_time),
            "gate_time": format_clock(terms.gate_time),
        }
        self.fields["ref"].disabled = self.fields["direction"].disabled = record is not None


class _ZonesAndDaysForm(OperationForm):
    zones = ZonesField(initial="all")
    first_date = DateField(label="First day")
    last_date = DateField(f"Up to {DAYS_AHEAD} days ahead. Default: the first day.", label="Last day", required=False)
    days = ParsedField(Days, label="Only on", required=False, help_text="Such as weekdays, or mon-wed fri.")

    def adapt(self, record: Market) -> None:
        _offer(self.fields["zones"], zones_of(record), "this market's zones")
        self.initial = {"first_date": date_text(next_auction(record, now=timezone.now()).day)}

    def clean(self) -> dict[str, Any]:
        values = self.cleaned_data
        return values | {"last_date": values.get("last_date") or values.get("first_date")}

    def dates_as_read(self) -> list[str]:
        """The answer names the days."""
        return []


class NeedsForm(_ZonesAndDaysForm):
    start = ParsedField(Clock, label="From", help_text="By the London clock, on the half hour, such as 16:00.")
    end = ParsedField(ClockEnd, label="To", help_text="Such as 19:00.")
    power_w = ParsedField(Capacity, label="Need in each zone, kW")
    ceiling_e4 = ParsedField(Price, label="Ceiling, £/MWh", required=False)
    replaces = forms.BooleanField(
        label="Withdraw these zones' needs at other times of those days",
        required=False,
        help_text="Otherwise only these half hours change.",
    )

    def adapt(self, record: Market) -> None:
        super().adapt(record)
        self.fields["ceiling_e4"].help_text = f"Default: the market's, which is £{price_text(record.terms.ceiling_e4)}."


class WithdrawalForm(_ZonesAndDaysForm):
    start = ParsedField(Clock, label="From", required=False, help_text="Such as 16:00. Default: the start of the day.")
    end = ParsedField(ClockEnd, label="To", required=False, help_text="Default: the end of the day.")


class NeedsSheetForm(DatedSheetForm):
    day = DateField("For rows that give no date.", required=False)
    replaces = forms.BooleanField(
        label="Withdraw every need of that day which is not in the file",
        required=False,
        help_text="Otherwise only the half hours in the file change.",
    )
    field_order = ["file", "day", "replaces"]

    def clean(self) -> dict[str, Any]:
        if self.cleaned_data.get("replaces") and not isinstance(self.cleaned_data.get("day", date.min), date):
            self.add_error("day", "Give the day whose needs the file replaces.")
        return self.cleaned_data

    def dates_as_read(self) -> list[str]:
        """The answer names the days."""
        return []


class ApprovalForm(OperationForm):
    cost = forms.CharField(label="The result", disabled=True, required=False)
    reason = ParsedField(Reason, label="Note", required=False, help_text="Kept in the log. Providers do not see it.")

    def adapt(self, record: Auction) -> None:
        if record.limit_pence is not None:
            over = f"against a daily spend limit of {pounds(record.limit_pence)}"
            zones = count(needs_of(record).count(), "zone")
            self.initial = {"cost": f"{pounds(record.cost_pence or 0)} for the needs of {zones}, {over}"}


class UntoldReasonForm(ReasonForm):
    def adapt(self, record: Any) -> None:
        self.fields["reason"].help_text = "Kept in the log for good. Providers do not see it."
