"""What the pages of markets, days and bids share."""

from collections.abc import Sequence
from datetime import date, datetime
from urllib.parse import urlencode

from django.urls import reverse

from flexledger.auctions.models import BEFORE_GATE, Auction, Market, Stage
from flexledger.auctions.terms import half_hours_of
from flexledger.console.base.parts import Tone, badge
from flexledger.core.calendar import LONDON, MINUTES_PER_DAY, date_text, from_minute, london_date
from flexledger.core.money import price_text
from flexledger.core.numbers import round_half_away
from flexledger.core.power import format_kw, format_mwh
from flexledger.rules.auctions import HALF_HOUR
from flexledger.rules.requirements import DAYS

SEE_BIDS, SET_NEEDS, DECIDE = "auctions.view_bid", "auctions.change_zoneneed", "auctions.change_auction"

_TONES: dict[str, Tone] = {
    **dict.fromkeys((Stage.OPEN, Stage.CLOSED, Stage.CLEARING, Stage.AWARDING), "info"),
    **dict.fromkeys((Stage.REJECTED, Stage.CANCELLED, Stage.LAPSED), "bad"),
    Stage.HELD: "warning",
    Stage.AWARDED: "good",
}
_DAY_GROUPS = {DAYS: "Every day", DAYS[:5]: "Weekdays", DAYS[5:]: "Weekends"}


def stage_badge(auction: Auction, now: datetime) -> str:
    stage = auction.stage_at(now)
    if not auction.id:
        return badge("No needs")
    if stage in BEFORE_GATE and auction.market.is_paused:
        return badge("Paused", "warning")
    return badge(stage.label, _TONES.get(stage, "plain"))


def day_url(market: Market, day: date, **more: object) -> str:
    asked = {"market": market.ref, "day": day.isoformat(), **{name: value for name, value in more.items() if value}}
    return f"{reverse('admin:auctions_auction_day')}?{urlencode(asked)}"


def day_text(day: date) -> str:
    return f"{day:%a} {date_text(day)}"


def days_text(days: Sequence[str]) -> str:
    return _DAY_GROUPS.get(tuple(days)) or ", ".join(map(str.capitalize, days))


def half_hour_text(start: int) -> str:
    """With BST or GMT on a day when the clocks change."""
    since, until = (from_minute(minute).astimezone(LONDON) for minute in (start, start + HALF_HOUR))
    if len(half_hours_of(london_date(since))) == MINUTES_PER_DAY // HALF_HOUR:
        return f"{since:%H:%M}–{until:%H:%M}"
    return f"{since:%H:%M %Z}–{until:%H:%M %Z}"


def _grouped(number: str) -> str:
    whole, point, fraction = number.partition(".")
    return f"{int(whole):,}{point}{fraction}"


def kw(watts: int) -> str:
    return _grouped(format_kw(watts))


def mwh(watt_minutes: int) -> str:
    """To three places, so that a column lines up. What would round to nothing is still seen."""
    whole, _, fraction = _grouped(format_mwh(watt_minutes, places=3)).partition(".")
    text = f"{whole}.{fraction:0<3}"
    return "<0.001" if watt_minutes and text == "0.000" else text


def price(price_e4: int | None) -> str:
    return "–" if price_e4 is None else price_text(price_e4)


def mean_price(price_e4: int | None) -> str:
    """To the penny, since nobody is paid it."""
    return price(None if price_e4 is None else 100 * round_half_away(price_e4, 100))
