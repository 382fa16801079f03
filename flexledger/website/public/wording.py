"""The market's terms as someone outside it would read them."""

from collections.abc import Sequence
from decimal import Decimal

from flexledger.core.money import price_text
from flexledger.core.numbers import round_half_away
from flexledger.core.power import format_kv, format_kw
from flexledger.publishing.queries.buying import CANCELLED, CLOSED, COMING, DECIDED, OPEN, PriceRange
from flexledger.registry.models import Zone
from flexledger.rules.assets import DEMAND_DOWN, DEMAND_UP
from flexledger.rules.products import LV_ZONE
from flexledger.website.base.blocks import Tone, tag

DIRECTIONS = {DEMAND_DOWN: "Use less or generate more", DEMAND_UP: "Use more or generate less"}
PRICINGS = {
    "pay-as-bid": "Each winner is paid the price that it asked for",
    "pay-as-clear": "Winners are raised to the price of the dearest bid that was accepted",
    "fixed": "Every winner is paid the prices shown",
}
UNITS_OF_PRICE = (
    "Delivery is paid in £ per MWh: £100 per MWh is 10p per kWh. Standing by is paid in £ per MW for each hour."
)

_STAGES: dict[str, tuple[str, Tone]] = {
    OPEN: ("Open for bids", "good"),
    COMING: ("Coming", "info"),
    CLOSED: ("Closed", "warning"),
    DECIDED: ("Decided", "plain"),
    CANCELLED: ("Cancelled", "plain"),
    "": ("Nothing on offer", "plain"),
}


def stage_text(stage: str) -> str:
    return _STAGES[stage][0]


def stage_tag(stage: str) -> str:
    return tag(*_STAGES[stage])


def with_commas(decimal: str) -> str:
    return f"{Decimal(decimal):,}"


def kilowatts(watts: int) -> str:
    return f"{with_commas(format_kw(watts))} kW"


def price(price_e4: int | None) -> str | None:
    return None if price_e4 is None else f"£{price_text(price_e4).removesuffix('.00')}"


def prices(edges: PriceRange | None) -> str | None:
    return edges and " to ".join(dict.fromkeys(filter(None, map(price, edges))))


def past_prices(edges: PriceRange | None) -> str | None:
    """To the nearest penny, since an auction's are averages."""
    return edges and prices((round_half_away(edges[0], 100) * 100, round_half_away(edges[1], 100) * 100))


def network_level(zone: Zone) -> str:
    if zone.type == LV_ZONE:
        return "Low voltage"
    return f"{format_kv(zone.voltage_v)} kV" if zone.voltage_v else "High voltage"


def ranges(chosen: Sequence[str], every: Sequence[str]) -> str:
    """Of days or months, as in Mon to Fri, or Nov to Feb."""
    indexes = sorted(map(every.index, chosen))
    runs: list[list[int]] = []
    for index in indexes:
        if runs and runs[-1][-1] == index - 1:
            runs[-1].append(index)
        else:
            runs.append([index])
    if len(runs) > 1 and indexes[0] == 0 and indexes[-1] == len(every) - 1:
        runs[0] = runs.pop() + runs[0]
    return ", ".join(" to ".join(dict.fromkeys(every[end].title() for end in (run[0], run[-1]))) for run in runs)
