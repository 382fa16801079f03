from collections.abc import Iterator, Mapping

from django.utils.html import format_html, format_html_join

from flexledger.core.calendar import date_text
from flexledger.core.text import count
from flexledger.publishing import maps
from flexledger.publishing.queries import buying
from flexledger.publishing.queries.buying import Activity, Result
from flexledger.publishing.queries.zones import public_zones
from flexledger.registry.models import Zone
from flexledger.rules.products import PRODUCTS
from flexledger.website.base.blocks import Block, Buttons, Facts, Part, Search, Table, joined, link, with_note
from flexledger.website.base.navigation import url_of
from flexledger.website.public import tables, wording
from flexledger.website.public.base import PublishedPage, ZonePage

_IDLE = "idle"
_SMALLEST_LABEL, _LARGEST_LABEL = 16, 40


def _on_offer(activity: Activity) -> str:
    counted = (
        (activity.open_trades, "open trade"),
        (activity.open_auctions, "open auction"),
        (activity.coming_trades, "coming trade"),
    )
    parts = [count(*each) for each in counted if each[0]]
    return ", ".join(parts) or ("Regular auctions" if activity.markets else "")


def _label(name: str, clearing: maps.Clearing | None) -> str:
    """A word to a line, if there is room to read it."""
    lines = name.split()
    size = min(3 * clearing.radius // max(*map(len, lines), 2 * len(lines)), _LARGEST_LABEL) if clearing else 0
    if not clearing or size < _SMALLEST_LABEL:
        return ""
    top = clearing.y - size * (len(lines) - 1) // 2
    placed = ((clearing.x, top + size * index, size, line) for index, line in enumerate(lines))
    return format_html_join("", '<text x="{}" y="{}" font-size="{}" aria-hidden="true">{}</text>', placed)


def _shape(drawing: maps.Drawing, zone: Zone, stage: str) -> str:
    return format_html(
        '<a href="{}" class="{}"><title>{}: {}</title><path d="{}"/>{}</a>',
        *(url_of("public-zone", zone.ref), stage or _IDLE, zone.name, wording.stage_text(stage).lower()),
        *(drawing.paths[zone.id], _label(zone.name, drawing.clearings.get(zone.id))),
    )


def _map(zones: Mapping[int, Zone], activity: Mapping[int, Activity]) -> Part | None:
    """Zones that a search left out are a backdrop, by which to place the others."""
    drawing = maps.whole_map()
    if not drawing or not (drawn := [zones[key] for key in drawing.paths if key in zones]):
        return None
    values = {
        "drawing": drawing,
        "backdrop": "".join(path for key, path in drawing.paths.items() if key not in zones),
        "shapes": joined([_shape(drawing, zone, activity[zone.id].stage) for zone in drawn], "\n"),
        "key": [(stage or _IDLE, wording.stage_text(stage)) for stage in (buying.OPEN, buying.COMING, "")],
        "missing": len(zones) - len(drawn),
    }
    return Part("website/public/map.html", values)


class ZoneList(PublishedPage):
    title = "Zones"

    def blocks(self) -> Iterator[Block | None]:
        zones, activity = public_zones().filter(self.matching("name", "ref")), buying.activity_by_zone(now=self.now)

        def rows(page: list[Zone]) -> list[list[object]]:
            prices = buying.recent_prices([zone.id for zone in page], now=self.now)
            return [
                [
                    with_note(tables.zone_link(zone), zone.ref if zone.ref != zone.name else ""),
                    wording.network_level(zone),
                    with_note(wording.stage_tag(activity[zone.id].stage), _on_offer(activity[zone.id])),
                    wording.past_prices(prices.get(zone.id)),
                ]
                for zone in page
            ]

        yield Search("Find a zone by its name", self.searched)
        if "list-of-zones-page" not in self.request.GET:
            yield _map({zone.id: zone for zone in zones.only("ref", "name")}, activity)
        check = link("check a postcode", url_of("public-postcode"))
        yield Table.paged(
            self.request,
            ["Zone", "Network", "Bidding", "Awarded in the last year, per MWh"],
            zones,
            rows,
            title="List of zones",
            note=format_html(
                "A zone is a part of the network in which flexibility is bought. To find yours, {}.", check
            ),
            left=3,
            empty="No zone has that name. Try a part of it." if self.searched else "There are no zones yet.",
        )


def _result_row(result: Result) -> list[object]:
    name = link(result.name, url_of("public-trade", result.trade_ref)) if result.trade_ref else result.name
    standing_by = wording.past_prices(result.availability)
    return [
        with_note(name, result.product),
        date_text(result.first_date),
        f"{result.winners:,}",
        with_note(standing_by, "an hour, at any size" if result.is_per_site else "") if standing_by else None,
        wording.past_prices(result.utilisation),
    ]


class ZoneDetail(ZonePage):
    caption = "Zone"

    @property
    def title(self) -> str:
        return self.zone.name

    @property
    def back(self) -> str:
        return url_of("public-zones")

    def blocks(self) -> Iterator[Block | None]:
        zone = self.zone
        if drawing := maps.map_of(zone.id):
            yield Part(
                "website/public/outline.html", {"drawing": drawing, "path": drawing.paths[zone.id], "zone": zone}
            )
        products = ", ".join(PRODUCTS[code].name for code in zone.products)
        yield Facts(
            [("Code", zone.ref), ("Network", wording.network_level(zone)), ("Services", products or "None yet")]
        )
        estimate = self.button("Estimate what you could have earned", "public-estimate", zone.ref, style="primary")
        yield Buttons([estimate, self.button("Ask for an account", "apply")])
        yield from tables.on_offer_in(self.request, [zone], now=self.now)
        yield Table.paged(
            self.request,
            ["Trade or auction", "Delivery from", "Winning bids", "Standing by", "Delivering"],
            buying.results_in(zone.id),
            lambda page: [_result_row(result) for result in buying.as_results(page)],
            title="Past prices",
            note=f"{wording.UNITS_OF_PRICE} In an auction, each winner's price is its average for the day.",
            left=2,
            empty="Nothing has been awarded in this zone yet.",
        )
