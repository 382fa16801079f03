"""Standing markets, and the buttons that set their needs."""

from collections.abc import Sequence
from datetime import date
from typing import Any

from django.contrib import admin, messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils import timezone
from django.utils.html import format_html

from flexledger.auctions.formats.needs import read_needs_sheet
from flexledger.auctions.models import Auction, Market
from flexledger.auctions.operations import markets
from flexledger.auctions.operations.needs import set_needs
from flexledger.auctions.operations.repeating_needs import RepeatingNeed, set_repeating_need
from flexledger.auctions.queries.markets import next_auction
from flexledger.auctions.queries.schedule import coming_days
from flexledger.auctions.queries.zones import zones_of
from flexledger.auctions.terms import MarketTerms
from flexledger.background import kinds
from flexledger.console.auctions import forms
from flexledger.console.auctions.parts import SET_NEEDS, day_text, day_url, days_text, kw, stage_badge
from flexledger.console.base.columns import MOST_CHILDREN
from flexledger.console.base.headlines import HeadlinedAdmin, Headlines
from flexledger.console.base.operations import Call, operation
from flexledger.console.base.parts import Section, Tile, badge, column, computed, link, link_to, list_link, unsorted
from flexledger.core.calendar import from_minute, london_date, london_text
from flexledger.core.money import pounds, price_text
from flexledger.core.text import count, words
from flexledger.rules.requirements import format_clock
from flexledger.web.fields import beside_the_file

_FOLDED = '<details class="fl-fold"><summary>Show all {}</summary><p>{}</p></details>'


def _when(days_before: int, minutes: int) -> str:
    return f"{format_clock(minutes)} {forms.DAYS_BEFORE[days_before].lower()}"


def _terms(spend_limit: int | None, **values: Any) -> MarketTerms:
    return MarketTerms(**values, spend_limit_pence=spend_limit)


def _where_and_when(zones: int, days: Sequence[date]) -> str:
    when = f"{count(len(days), 'day')} from {day_text(days[0])} to " if days[1:] else ""
    return f"{count(zones, 'zone')} on {when}{day_text(days[-1])}"


def _is_large(call: Call, zones: list[str], first_date: date, last_date: date, **values: Any) -> bool:
    """As a sheet would be that had a row for each zone and day."""
    return len(zones) * ((last_date - first_date).days + 1) > kinds.SHEET.most


@admin.register(Market)
class MarketAdmin(HeadlinedAdmin):
    list_display = ["name", "ref", "shown_direction", "zone_count", "days", "gate", "standing"]
    search_fields = ["ref", "name"]
    ordering = ["ref"]
    fields = [
        ("ref", "shown_direction"),
        ("days", "pricing"),
        ("published", "gate"),
        ("ceiling", "least"),
        ("spend_limit", "standing"),
    ]

    shown_direction = column("direction", "Direction", forms.DIRECTIONS.get)
    zone_count = computed("Zones", lambda market: f"{len(market.zone_ids):,}")
    days = unsorted("terms.days", "Days of delivery", days_text)
    pricing = unsorted("terms.pricing", "Pricing", words)
    published = unsorted("terms", "Needs are published", lambda t: _when(t.publish_days_before, t.publish_time))
    gate = unsorted("terms", "Gate", lambda t: _when(t.gate_days_before, t.gate_time))
    ceiling = unsorted("terms.ceiling_e4", "Default ceiling, £/MWh", price_text)
    least = unsorted("terms.least_bid_w", "Least bid, kW", kw)
    spend_limit = unsorted("terms.spend_limit_pence", "Daily spend limit", pounds)
    standing = column(
        "is_paused", "State", lambda is_so: badge(*("Paused", "warning") if is_so else ("Running", "good"))
    )

    def headlines(self, request: HttpRequest, record: Market) -> Headlines:
        now, terms = timezone.now(), record.terms
        coming, days = next_auction(record, now=now), coming_days(record, now=now)
        ahead = [auction.day for auction, zones in days if zones and auction.day >= coming.day]
        tiles = [
            Tile("State", "Paused", record.reason, tone="warning")
            if record.is_paused
            else Tile("State", "Running", "Each gate clears and awards by itself.", tone="good"),
            Tile(
                "Next gate",
                f"{timezone.localtime(coming.gate_at):%a %H:%M}",
                f"For delivery on {day_text(coming.day)}",
                day_url(record, coming.day),
            ),
            Tile("Coming gates with needs", len(ahead), f"The last is for {day_text(ahead[-1])}")
            if ahead
            else Tile("Coming gates with needs", "None", "Nothing is bought until needs are set.", tone="warning"),
        ]
        rows = [
            [
                link_to(day_url(record, auction.day), day_text(auction.day)),
                stage_badge(auction, now),
                london_text(auction.publishes_at),
                london_text(auction.gate_at),
                f"{zones:,}",
                pounds(auction.cost_pence or 0) if auction.finished_at else "",
            ]
            for auction, zones in days
        ]
        header = ["Delivery", "Stage", "Needs are published", "Gate", "Zones with a need", "Cost"]
        every = list_link(Auction, "See past days too", market__id__exact=record.id)
        about = f"{forms.DIRECTIONS[record.direction]}, in {count(len(terms.zones), 'zone')}"
        return Headlines(tiles, [Section("Coming days", header, rows, left=4, note=every)], subtitle=about)

    def sections(self, record: Market) -> list[Section]:
        if len(refs := record.terms.zones) <= MOST_CHILDREN:
            rows = [[link(zone, zone.ref), zone.name] for zone in zones_of(record)]
            return [Section("Zones", ["Ref", "Name"], rows, left=2)]
        return [Section("Zones", figure=format_html(_FOLDED, f"{len(refs):,}", ", ".join(refs)))]

    @operation(
        "Define a market",
        permission="auctions.add_market",
        form=forms.MarketForm,
        on_list=True,
        explain="It holds an auction for each day on which you set a need, and awards and dispatches by itself.",
    )
    def define(self, call: Call, **values: Any) -> HttpResponse:
        market = markets.set_market(terms=_terms(**values), is_new=True, **call.stamp)
        messages.success(call.request, f"It is defined, in {count(len(market.zone_ids), 'zone')}. Now set its needs.")
        return redirect(self.url("change", market))

    @operation(
        "Set needs",
        permission=SET_NEEDS,
        form=forms.NeedsForm,
        is_large=_is_large,
        explain="The same need in each of these zones and half hours. You can change it until that day's gate.",
    )
    def set_needs(self, call: Call, **values: Any) -> str:
        need = RepeatingNeed(**values)
        days, changed = set_repeating_need(market=call.record, need=need, **call.stamp_as_sent)
        times, where = f"{format_clock(need.start)} to {format_clock(need.end)}", _where_and_when(len(need.zones), days)
        return f"The need is {kw(need.power_w)} kW from {times} in {where}. {count(changed, 'half hour')} changed."

    @operation(
        "Load needs",
        permission=SET_NEEDS,
        form=forms.NeedsSheetForm,
        explain="A row for each zone and run of half hours, with the columns zone, date, start, end, kw and, if you "
        "wish, ceiling. A settlement period can stand for the start and end. A need of 0 kW withdraws one.",
    )
    def load(self, call: Call, file: Any, day: date | None, replaces: bool, decimal: Any, dates: Any) -> str:
        with beside_the_file():
            needs, uses = read_needs_sheet(file.file, day=day, decimal=decimal or None, dates=dates or None)
            call.columns.extend(uses)
            replacing, is_check = day if replaces else None, call.confirmed.only_checks
            changed = set_needs(
                market=call.record, needs=needs, replacing=replacing, dry_run=is_check, **call.stamp_as_sent
            )
        days = sorted({london_date(from_minute(start)) for start in {need.start for need in needs}})
        held = f"The file has needs for {_where_and_when(len({need.zone for need in needs}), days)}."
        if is_check:
            messages.info(call.request, f"{held} {count(changed, 'half hour')} would change.")
            call.confirmed.require([])
        return f"{held} {count(changed, 'half hour')} changed."

    @operation(
        "Withdraw needs",
        permission=SET_NEEDS,
        form=forms.WithdrawalForm,
        is_large=_is_large,
        explain="Nothing will be bought in these zones and half hours.",
    )
    def withdraw_needs(self, call: Call, **values: Any) -> str:
        need = RepeatingNeed(power_w=0, **{name: value for name, value in values.items() if value is not None})
        days, changed = set_repeating_need(market=call.record, need=need, **call.stamp_as_sent)
        done = f"Withdrew the needs of {count(changed, 'half hour')}" if changed else "There was no need to withdraw"
        return f"{done} in {_where_and_when(len(need.zones), days)}."

    @operation(
        "Change the terms",
        form=forms.MarketForm,
        explain="A day whose needs have been published keeps its prices and timetable. "
        "A new daily spend limit applies to the next gate.",
    )
    def change_terms(self, call: Call, **values: Any) -> str:
        market = markets.set_market(terms=_terms(**values), **call.stamp)
        return f"The terms are saved. The market has {count(len(market.zone_ids), 'zone')}."

    @operation(
        "Pause",
        form=forms.UntoldReasonForm,
        when=lambda market: not market.is_paused,
        explain="The market takes no bids until you resume it, and an auction whose gate comes meanwhile is cancelled. "
        "Awards that have been made are still dispatched and paid.",
    )
    def pause(self, call: Call, reason: str) -> str:
        markets.pause_market(market=call.record, reason=reason, **call.stamp)
        return "The market is paused."

    @operation(
        "Resume",
        when=lambda market: market.is_paused,
        explain="The market takes bids again. An auction whose gate came during the pause stays cancelled.",
    )
    def resume(self, call: Call) -> str:
        markets.resume_market(market=call.record, **call.stamp)
        return "The market is running again."
