"""The kinds of value that dispatch's operations take."""

from collections.abc import Sized
from typing import Annotated, NamedTuple

from flexledger.core import typed
from flexledger.core.calendar import Span, format_instant, parse_instant
from flexledger.core.errors import quote
from flexledger.core.inputs import Format
from flexledger.core.power import format_mw, parse_mw, parse_unsigned_mw
from flexledger.core.text import not_one_of
from flexledger.core.values import choice, text
from flexledger.rules.assets import DIRECTIONS
from flexledger.rules.products import PRODUCTS

ON_DEMAND = [code for code, product in PRODUCTS.items() if not product.is_scheduled]


class Bounds(NamedTuple):
    """For `whole`, under the names that a form's and a serializer's fields give them."""

    min_value: int
    max_value: int


def listed(*numbers: int) -> Format:
    def parse(number: int) -> int:
        if number not in numbers:
            raise ValueError(not_one_of(number, map(str, numbers), "choice"))
        return number

    return Format(parse)


def up_to(most: int) -> Format:
    def parse(items: Sized) -> Sized:
        if len(items) > most:
            raise ValueError(f"must have no more than {most:,} items")
        return items

    return Format(parse)


def positive_mw(advice: str = "") -> Format:
    def parse(value: object) -> int:
        if (watts := parse_mw(value)) <= 0:
            raise ValueError(f"{quote(value)} must be more than zero{advice}")
        return watts

    return Format(parse, format_mw, typed.megawatts)


WantedWatts = Annotated[int, positive_mw("; the direction says which way")]
Direction = Annotated[str, choice(DIRECTIONS, "direction")]
DISPATCH_SIGNS = {"demand_turn_down": 1, "generation_turn_up": 1, "demand_turn_up": -1, "generation_turn_down": -1}
"""UK Power Networks' words for a direction, each with the sign of what is dispatched."""
DispatchType = Annotated[str, choice(DISPATCH_SIGNS, "dispatch type")]
StatedEnergy = Annotated[int, Format(parse_unsigned_mw, format_mw, typed.megawatt_hours)]
"""Watt-hours, typed in MWh."""
OnDemandProduct = Annotated[str, choice(ON_DEMAND, "product")]
Explanation = Annotated[str, text(2_000, lines=True)]
StartAndEnd = Annotated[Span, Format(lambda span: Span(*(parse_instant(format_instant(each)) for each in span)))]
"""In any order: the operation refuses a wrong length under its own rule, which names the limits."""
