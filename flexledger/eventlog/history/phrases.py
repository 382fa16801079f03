"""Figures and times as sentences give them."""

from datetime import datetime
from fractions import Fraction

from flexledger.core.calendar import Month, london_date, london_text
from flexledger.core.money import price_text
from flexledger.core.numbers import format_ratio
from flexledger.core.power import format_kw, format_mw


def power(watts: int) -> str:
    return f"{format_mw(watts)} MW" if abs(watts) >= 1_000_000 else f"{format_kw(watts)} kW"


def price(price_e4: int, unit: str = "MWh") -> str:
    return f"{'-' if price_e4 < 0 else ''}£{price_text(abs(price_e4)).removesuffix('.00')}/{unit}"


def span(starts_at: datetime, ends_at: datetime | None) -> str:
    if ends_at is None:
        return f"from {london_text(starts_at)}, with no end"
    start, end = london_text(starts_at), london_text(ends_at)
    if london_date(starts_at) == london_date(ends_at):
        end = end.split(" ", 3)[-1]
    return f"from {start} to {end}"


def month(text: str) -> str:
    return Month.parse(text).name


def plain(code: str) -> str:
    return code.replace("-", " ").replace("_", " ")


def when(condition: object, text: str) -> str:
    return text if condition else ""


def percent(share: str) -> str:
    """From a decimal or a fraction, as events hold them."""
    return f"{format_ratio((Fraction(share) * 100).as_integer_ratio(), places=1)}%"
