"""Power for people: in kW, with its direction in words, and as a chart that fits a phone."""

from collections.abc import Callable

from django.utils.html import format_html

from flexledger.core.numbers import round_half_away
from flexledger.core.power import format_kw
from flexledger.core.series import GAP, Ints
from flexledger.output import charts
from flexledger.reports.chart import HEIGHT
from flexledger.website.base.blocks import Chart

_WIDTHS = (640, 340)


def _thousands(number: int) -> str:
    whole, point, fraction = format_kw(abs(number)).partition(".")
    return f"{'−' if number < 0 else ''}{int(whole):,}{point}{fraction}"


def kw(watts: int) -> str:
    return f"{_thousands(watts)} kW"


def kwh(watt_minutes: int) -> str:
    return f"{_thousands(round_half_away(watt_minutes, 60))} kWh"


def flow(watts: int | None) -> str | None:
    """Such as 250 kW import, so that nobody need remember the portal's sign."""
    if watts is None:
        return None
    return f"{kw(abs(watts))} {'export' if watts > 0 else 'import'}" if watts else "0 kW"


def mean_w(watts: Ints) -> int | None:
    """Of those that are no gap."""
    known = watts[watts != GAP]
    return round_half_away(int(known.sum()), len(known)) if len(known) else None


def fitted_chart(draw: Callable[[int], charts.Chart], description: str, *, title: str = "", note: str = "") -> Chart:
    """`draw` is given a width. It is drawn twice, since shrinking it to a phone would make its words too small."""
    each = (charts.svg(draw(width), description, width=width, height=HEIGHT, font_size=9) for width in _WIDTHS)
    both = format_html('<div class="fitted"><div class="wide">{}</div><div class="narrow">{}</div></div>', *each)
    return Chart(both, title=title, note=note)
