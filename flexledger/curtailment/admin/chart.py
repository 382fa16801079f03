"""A period's bid and offer stacks, as SVG. Floats here only place ink."""

from collections.abc import Iterable, Sequence
from math import floor, log10
from typing import NamedTuple

from django.utils.html import format_html, format_html_join
from django.utils.safestring import SafeString

from flexledger.curtailment.models import Allotment, Period
from flexledger.rules.curtailment import MATCHED_BIDS
from flexledger.rules.formats.curtailment import read_market

_WIDTH, _HEIGHT, _LEFT, _TOP, _RIGHT, _BOTTOM = 760, 340, 60, 34, 20, 46
_OFFERS, _BIDS = "#2563eb", "#c2410c"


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


def _ticks(most: float) -> list[float]:
    unit = 10.0 ** floor(log10(most / 4))
    step = next(unit * times for times in (1, 2, 5, 10) if most / (unit * times) <= 6)
    return [step * number for number in range(int(most / step) + 2)]


def _joined(parts: Iterable[SafeString]) -> SafeString:
    return format_html_join("", "{}", ([part] for part in parts))


def chart(period: Period, rows: Sequence[Allotment]) -> SafeString | None:
    offers, bids = stacks(period, rows)
    if not offers and not bids:
        return None
    relief = period.relief_w / 1e6
    across = _ticks(max(relief, *(sum(step.mw for step in stack) for stack in (offers, bids))))
    up = _ticks(max(1, *(step.price for step in (*offers, *bids))))

    def x(mw: float) -> str:
        return f"{_LEFT + mw / across[-1] * (_WIDTH - _LEFT - _RIGHT):.1f}"

    def y(price: float) -> str:
        return f"{_HEIGHT - _BOTTOM - price / up[-1] * (_HEIGHT - _TOP - _BOTTOM):.1f}"

    def line(points: str, colour: str, width: float = 1, dashes: str = "none", title: str = "") -> SafeString:
        stroke = 'stroke="{}" stroke-width="{}" stroke-dasharray="{}"'
        shape = '<polyline points="{}" fill="none" ' + stroke + "><title>{}</title></polyline>"
        return format_html(shape, points, colour, str(width), dashes, title)

    def label(
        at_x: object, at_y: object, words: str, anchor: str = "middle", colour: str = "currentColor"
    ) -> SafeString:
        return format_html(
            '<text x="{}" y="{}" text-anchor="{}" fill="{}">{}</text>', str(at_x), str(at_y), anchor, colour, words
        )

    parts = [line(f"{x(0)},{y(price)} {x(across[-1])},{y(price)}", "#9ca3af55") for price in up]
    parts += [label(_LEFT - 8, float(y(price)) + 4, f"{price:,g}", "end") for price in up]
    parts += [label(x(mw), _HEIGHT - _BOTTOM + 18, f"{mw:,g}") for mw in across]
    for stack, colour, dashes in ((offers, _OFFERS, "none"), (bids, _BIDS, "7 4")):
        total, last = 0.0, stack[0].price if stack else 0
        for step in stack:
            points = f"{x(total)},{y(last)} {x(total)},{y(step.price)} {x(total + step.mw)},{y(step.price)}"
            parts.append(line(points, colour, 2.5, dashes, f"{step.ref}: {step.mw:,.3f} MW at £{step.price:,.2f}"))
            total, last = total + step.mw, step.price
    parts += [
        line(f"{x(relief)},{y(0)} {x(relief)},{_TOP}", "currentColor", 1, "2 3"),
        label(x(relief), _TOP - 6, "Relief needed"),
    ]
    if period.price is not None:
        traded = sum(row.sold_w * row.sensitivity_e6 for row in rows) / 1e12
        at = x(traded), y(float(period.price))
        parts.append(format_html('<circle cx="{}" cy="{}" r="5" fill="currentColor"/>', *at))
        parts.append(label(_WIDTH / 2, 12, f"● Cleared at £{float(period.price):,.2f}"))
    parts += [
        label(0, 12, "Effective £/MWh", "start"),
        label(_WIDTH / 2, _HEIGHT - 6, "Effective MW"),
        label(_WIDTH - 110, 12, "― Offers", "end", _OFFERS),
        *([label(_WIDTH - _RIGHT, 12, "╌ Bids", "end", _BIDS)] if bids else []),
    ]
    frame = (
        '<svg viewBox="0 0 {} {}" width="{}" font-size="12" role="img" aria-label="The offer and bid stacks">{}</svg>'
    )
    return format_html(frame, _WIDTH, _HEIGHT, _WIDTH, _joined(parts))
