"""The kinds of value that only trades take."""

from datetime import datetime
from functools import partial
from typing import Annotated

from flexledger.core import typed
from flexledger.core.calendar import END_OF_TIME, parse_london_instant
from flexledger.core.errors import quote
from flexledger.core.inputs import Format
from flexledger.core.money import MAX_PRICE_POUNDS, PRICE_PLACES
from flexledger.core.numbers import format_scaled, parse_scaled
from flexledger.core.power import BEYOND_LIMIT, MAX_WATTS, format_kw
from flexledger.core.text import parse_ref, parse_text
from flexledger.core.values import choice, whole
from flexledger.rules import schemes
from flexledger.rules.assets import BASELINE_METHODS, DIRECTIONS
from flexledger.rules.clearing import PRICINGS, WHEN_SHORT
from flexledger.rules.payments.case import Window
from flexledger.rules.trade_terms import TERMS
from flexledger.trades.round_exceptions import ACCEPTABLE

MAX_OPPORTUNITY_REF_LENGTH = 80
"""Which leaves room to number its awards."""
MAX_LIMIT_MINUTES = 1_000_000


def _parse_share(value: object) -> str:
    scaled = parse_scaled(value, places=6)
    if not 0 <= scaled <= 10**6:
        raise ValueError(f"{quote(value)} is not a share from 0 to 1, such as 0.1 for a tenth")
    return format_scaled(scaled, places=6)


def _parse_mwh(value: object) -> int:
    watt_hours = parse_scaled(value, places=6)
    if not 0 < watt_hours < 10**16:
        raise ValueError(f"{quote(value)} is not a volume above zero")
    return watt_hours


def _parse_whole_kw(value: object) -> int:
    if (kilowatts := parse_scaled(value, places=0)) < 0:
        raise ValueError("must not be negative")
    if kilowatts * 1_000 > MAX_WATTS:
        raise ValueError(f"{quote(value)} {BEYOND_LIMIT}")
    return kilowatts * 1_000


def _sound_window(window: Window) -> Window:
    """A book may have very many, so their numbers are compared, and not written out and parsed again."""
    if not 0 < window.start < window.end <= END_OF_TIME:
        raise ValueError("must end after it starts, within the years that the portal holds")
    if not (0 <= window.capacity_w <= MAX_WATTS and 0 <= window.price_e4 <= MAX_PRICE_POUNDS * 10**PRICE_PLACES):
        raise ValueError("has a capacity or a price that is negative, or beyond the limit")
    return window


OpportunityRef = Annotated[str, Format(lambda value: parse_ref(parse_text(value, longest=MAX_OPPORTUNITY_REF_LENGTH)))]
TermCode = Annotated[str, choice(TERMS, "term")]
Direction = Annotated[str, choice(DIRECTIONS, "direction")]
PricingCode = Annotated[str, choice(PRICINGS, "pricing")]
WhenShortCode = Annotated[str, choice(WHEN_SHORT, "rule")]
AcceptableException = Annotated[str, choice(ACCEPTABLE, "exception")]
BaselineMethod = Annotated[str, choice(BASELINE_METHODS, "baseline method")]
SchemeName = Annotated[str, Format(lambda value: schemes.named(value).name)]
Deadline = Annotated[datetime, Format(parse_london_instant)]
UtilisationShare = Annotated[str, Format(_parse_share, typed=typed.share)]
Volume = Annotated[int, Format(_parse_mwh, partial(format_scaled, places=6), typed.megawatt_hours)]
"""Watt-hours, typed in MWh."""
DeclaredCapacity = Annotated[int, Format(_parse_whole_kw, format_kw)]
LimitMinutes = Annotated[int, whole(0, MAX_LIMIT_MINUTES)]
ResponseId = Annotated[int, whole(1, 10**15)]
ProposalId = Annotated[int, whole(0, 10**15)]
AwardedWindow = Annotated[Window, Format(_sound_window)]
