"""Power for people: in kW, with its direction in words, and as a chart that fits a phone."""

from collections.abc import Callable

from django.utils.html import format_html

from flexledger.core.numbers import round_half_away
from flexledger.core.power import WATTS_PER_MW, format_kw
from flexledger.core.series import GAP, Ints
from flexledger.output import charts
from flexledger.reports.chart import HEIGHT
from flexledger.website.base.blocks import Chart

_WIDTHS = (640, 340)
_MW_FROM_W = 100 * WATTS_PER_MW


def _thousands(number: int) -> str:
    whole, point, fraction = format_kw(abs(number)).partition(".")
    return f"{'−' if number < 0 else ''}{int(whole):,}{point}{fraction}"


def kw(watts: int) -> str:
    return f"{_thousands(watts)} kW"


def kwh(watt_minutes: int) -> str:
    """To the watt hour while it is small enough for that to matter."""
    step = 1 if abs(watt_minutes) < 60 * 1_000_000 else 1_000
    return f"{_thousands(round_half_away(watt_minutes, 60 * step) * step)} kWh"


def flow(watts: int | None) -> str | None:
    """Such as 250 kW import, so that nobody need remember the portal's sign."""
    if watts is None:
        return None
    return f"{kw(abs(watts))} {'export' if watts > 0 else 'import'}" if watts else "0 kW"


def mean_w(watts: Ints) -> int | None:
    """Of those that are no gap."""
    known = watts[watts != GAP]
    return round_half_away(int(known.sum()), len(known)) if len(known) else None


def fitted_chart(draw: Callable[..., charts.Chart], description: str, *, title: str = "", note: str = "") -> Chart:
    """`draw` takes `power_chart`'s options. It is drawn twice, since shrinking would make its words too small."""
    drawn = ((width, draw(width=width, mw_from_w=_MW_FROM_W)) for width in _WIDTHS)
    each = (charts.svg(chart, description, width=width, height=HEIGHT, font_size=9) for width, chart in drawn)
    both = format_html('<div class="fitted"><div class="wide">{}</div><div class="narrow">{}</div></div>', *each)
    return Chart(both, title=title, note=note)
