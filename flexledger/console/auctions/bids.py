"""Bids, once their gate has passed, each with the reasons for its outcome."""

from collections.abc import Iterable
from typing import Any

from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest
from django.utils import timezone
from django.utils.html import format_html

from flexledger.auctions.models import Bid
from flexledger.auctions.queries.bids import unsealed_bids
from flexledger.console.auctions.parts import day_url, half_hour_text, kw, mean_price, mwh, price
from flexledger.console.base.columns import children, date_column, state_badge
from flexledger.console.base.lists import by_days, by_ref
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.console.base.parts import Section, computed, joined, link, link_to, unsorted
from flexledger.core.calendar import london_text
from flexledger.core.numbers import round_half_away
from flexledger.registry.models import Unit, Zone
from flexledger.rules.auctions import HALF_HOUR, REASONS, Outcome, Step

_MOST_IN_A_ZONE = 50


def _offered(bid: Bid) -> str:
    return mwh(HALF_HOUR * sum(step.power_w for steps in bid.terms.offers.values() for step in steps))


def _accepted(bid: Bid) -> str:
    return mwh(HALF_HOUR * bid.cleared.accepted_w) if bid.cleared else "–"


def _mean_price(bid: Bid) -> str:
    if not (bid.cleared and bid.cleared.accepted_w):
        return price(None)
    value = sum(each.accepted_w * (each.price_e4 or 0) for each in bid.cleared.half_hours.values())
    return mean_price(round_half_away(value, bid.cleared.accepted_w))


def _reasons(bid: Bid) -> str:
    if bid.cleared is None:
        return ""
    codes = dict.fromkeys(code for each in bid.cleared.half_hours.values() for code in each.rejected_w)
    return "\n".join(filter(None, [*(REASONS[code] for code in codes), bid.cleared.note]))


def _steps(steps: Iterable[Step]) -> str:
    return "\n".join(f"{kw(step.power_w)} kW at £{price(step.price_e4)}/MWh" for step in steps)


def _why(outcome: Outcome) -> str:
    lines = [f"{kw(watts)} kW not taken. {REASONS[code]}" for code, watts in outcome.rejected_w.items()]
    return "\n".join(lines) or REASONS[outcome.reason]


def bids_table(bids: QuerySet[Bid], *, rest: str) -> Section:
    """Those of one zone and day."""

    def row(bid: Bid) -> list[object]:
        award = [link(bid.award, "Award")] if bid.award else []
        outcome = joined([state_badge(bid.state, Bid.State), *award], " ")
        whose = format_html("{}<br>{}", link(bid, bid.ref), bid.provider)
        return [whose, outcome, _reasons(bid), _offered(bid), _accepted(bid), _mean_price(bid)]

    header = ["Bid", "Outcome", "Why any was not taken", "Offered, MWh", "Accepted, MWh", "Mean price, £/MWh"]
    ordered = bids.order_by("-state", "arrival")
    return children("Bids", header, ordered, row, left=3, rest=rest, most=_MOST_IN_A_ZONE)


@admin.register(Bid)
class BidAdmin(ViewOnlyAdmin):
    list_display = ["ref", "provider", "day", "zone", "offered", "accepted", "shown_price", "shown_state"]
    list_filter = ["state", "provider", by_ref("zone", Zone, "zone"), by_days("auction__day", "day of delivery")]
    ordering = ["-auction__day", "-id"]
    search_fields = ["ref", "zone__ref", "zone__name"]
    search_help_text = "A bid's ref, or a zone"
    fields = [
        ("ref", "provider"),
        ("its_auction", "zone"),
        ("units", "placed"),
        ("divisible", "most"),
        ("shown_state", "award"),
    ]

    day = date_column("auction.day", "Delivery")
    offered = computed("Offered, MWh", _offered)
    accepted = computed("Accepted, MWh", _accepted)
    shown_price = computed("Mean £/MWh", _mean_price)
    divisible = unsorted("terms.is_divisible", "Divisible", lambda is_so: "Yes" if is_so else "No")
    most = unsorted("terms.max_wh", "Most kWh for the day", kw)
    its_auction = computed(
        "Auction", lambda bid: link_to(day_url(bid.auction.market, bid.auction.day, zone=bid.zone.ref), bid.auction)
    )
    units = computed("Units", lambda bid: joined([link(each) for each in Unit.objects.among("id", bid.terms.unit_ids)]))

    @admin.display(description="Placed")
    def placed(self, bid: Bid) -> str:
        return "At the gate, from a standing bid" if bid.standing_bid_id else london_text(bid.placed_at)

    def get_queryset(self, request: HttpRequest) -> QuerySet[Any]:
        return unsealed_bids(now=timezone.now()).defer("auction__market__zone_ids", "auction__market__stored_terms")

    def sections(self, record: Bid) -> list[Section]:
        offers = record.terms.offers
        if (cleared := record.cleared) is None:
            rows = [[half_hour_text(start), _steps(steps)] for start, steps in offers.items()]
            return [Section("Half hours", ["Half hour", "Steps"], rows, left=2, note="It is not yet cleared.")]
        rows = [
            [half_hour_text(start), _steps(offers[start]), _why(each), kw(each.accepted_w), price(each.price_e4)]
            for start, each in cleared.half_hours.items()
        ]
        waits = "This is how it cleared. Nothing has been awarded." if record.state == Bid.State.WAITING else ""
        header = ["Half hour", "Steps", "Outcome", "Accepted, kW", "Price, £/MWh"]
        return [Section("Half hours", header, rows, left=3, note=f"{waits}\n{cleared.note}".strip())]
