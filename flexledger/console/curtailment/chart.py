"""A period's bid and offer stacks, as SVG. Floats here only place ink."""

from collections.abc import Sequence
from typing import NamedTuple

from django.utils.safestring import SafeString

from flexledger.core.money import pounds
from flexledger.core.power import WATTS_PER_MW, format_mw
from flexledger.curtailment.models import Allotment, Period
from flexledger.output.charts import Area, Label, Pen, Plot, ticks_to
from flexledger.rules.curtailment.market import MATCHED_BIDS
from flexledger.rules.formats.curtailment import read_market

_OFFERS, _BIDS = Pen(width=2.5, role="main"), Pen(width=2.5, dashes=(7, 4), role="second")
_RELIEF = Pen(dashes=(2, 3))


class Step(NamedTuple):
    """Effective £/MWh and MW."""

    price: float
    mw: float
    ref: str


def _step(row: Allotment, price_e4: int, watts: int) -> Step:
    return Step(100 * price_e4 / row.sensitivity_e6, watts * row.sensitivity_e6 / 1e12, row.connection.award.ref)


def stacks(period: Period, rows: Sequence[Allotment]) -> tuple[list[Step], list[Step]]:
    """Offers from the cheapest, and bids from the dearest."""
    case = read_market(period.record.case)
    parties = {party.id: party for party in case.participants}
    offers = [_step(r, r.offer_price_e4, r.sold_w + r.uncalled_w) for r in rows if r.offer_price_e4 is not None]
    bids = [
        _step(row, party.bid_price_e4, min(row.default_w, party.bid_w or row.default_w))
        for row in rows
        if case.approach == MATCHED_BIDS and (party := parties[row.connection.award.ref]).bid_price_e4 is not None
    ]
    return sorted(step for step in offers if step.mw), sorted((step for step in bids if step.mw), reverse=True)


def chart(period: Period, rows: Sequence[Allotment]) -> SafeString | None:
    offers, bids = stacks(period, rows)
    if not offers and not bids:
        return None
    relief = period.relief_w / WATTS_PER_MW
    across = ticks_to(WATTS_PER_MW * max(relief, *(sum(step.mw for step in stack) for stack in (offers, bids))))
    dearest = max(1, *(step.price for step in (*offers, *bids)))
    plot = Plot(most=100 * dearest, write=pounds, up="Effective £/MWh", across="Effective MW")

    def at(mw: float, price: float) -> tuple[float, float]:
        return plot.x(mw * WATTS_PER_MW / across[-1]), plot.y(100 * price)

    for watts in across:
        plot.mark(watts / across[-1], format_mw(watts))
    for stack, pen in ((offers, _OFFERS), (bids, _BIDS)):
        total, corners = 0.0, list[tuple[float, float]]()
        for step in stack:
            (left, y), (right, _) = ends = at(total, step.price), at(total + step.mw, step.price)
            plot.box("hover", left, right, y - 6, y + 6, f"{step.ref}: {step.mw:,.3f} MW at £{step.price:,.2f}")
            corners += ends
            total += step.mw
        plot.line(pen, *corners)
    relief_x, _ = at(relief, 0)
    plot.line(_RELIEF, (relief_x, plot.bottom), (relief_x, plot.top))
    plot.labels.append(Label("Relief needed", relief_x, plot.top - 6, "middle"))
    if period.price is not None:
        x, y = at(sum(row.sold_w * row.sensitivity_e6 for row in rows) / 1e12, float(period.price))
        plot.areas.append(Area("ink", [(x - 7, y), (x, y - 7), (x + 7, y), (x, y + 7)]))
        plot.labels.append(Label(f"◆ Cleared at £{float(period.price):,.2f}", plot.x(0.5), 16, "middle"))
    plot.legend(("Offers", _OFFERS), *([("Bids", _BIDS)] if bids else []))
    return plot.as_svg("The offer and bid stacks")
