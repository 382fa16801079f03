"""The chart of a trade's requirement against what was offered and accepted."""

from collections.abc import Mapping, Sequence

from flexledger.core.calendar import LONDON, from_minute
from flexledger.core.money import price_text
from flexledger.core.power import format_mw
from flexledger.output.charts import Bar, Part, Pen, Role, bar_chart
from flexledger.trades.queries.coverage import SlotCoverage
from flexledger.trades.queries.entries import Slot
from flexledger.trades.terms import Entry

_TARGET, _LIMIT = Pen(width=2.5), Pen(width=1.2, dashes=(4, 3))
_MOST_PARTS = 1_500
"""Beyond this, a bar's responses are drawn as one."""


def _name(slot: Slot) -> str:
    """In a JUC week each day is cleared by itself, and its id is too long to go under a bar."""
    if slot.id == slot.period.id:
        return slot.id.replace("@", " ")
    return f"{from_minute(slot.spans[0].start).astimezone(LONDON):%a %H:%M}"


def _parts(each: SlotCoverage, names: Mapping[str, object], *, in_detail: bool) -> list[Part]:
    def part(role: Role, watts: int, outcome: str, entry: Entry | None = None) -> Part:
        whose = f"{names[entry.key]}, at £{price_text(entry.offered_utilisation_e4)}/MWh" if entry else each.slot.id
        return Part(role, watts, f"{whose}: {format_mw(watts)} MW {outcome}")

    if not in_detail:
        return [
            part("main", each.accepted_w, "accepted"),
            part("muted", each.offered_w - each.accepted_w, "not accepted"),
        ]
    return [
        *(part("main", offer.accepted_w, "accepted", offer.entry) for offer in each.offers),
        *(part("muted", offer.offered_w - offer.accepted_w, "not accepted", offer.entry) for offer in each.offers),
    ]


def chart(coverage: Sequence[SlotCoverage], names: Mapping[str, object] | None) -> str:
    """With no names there is no proposal, and the bars are the requirement itself."""
    in_detail, bars = sum(len(each.offers) for each in coverage) <= _MOST_PARTS, []
    for each in coverage:
        period = each.slot.period
        limits = [(_LIMIT, w) for w in (period.minimum_w, period.maximum_w) if w not in (0, period.target_w)]
        wanted = [Part("muted", period.target_w, f"{each.slot.id}: {format_mw(period.target_w)} MW required")]
        parts = wanted if names is None else _parts(each, names, in_detail=in_detail)
        bars.append(Bar(_name(each.slot), parts, [*limits, (_TARGET, period.target_w)]))
    legend: dict[str, Pen | Role] = (
        {"Required": "muted"} if names is None else {"Accepted": "main", "Offered, not accepted": "muted"}
    )
    legend["Target"] = _TARGET
    if any(len(bar.levels) > 1 for bar in bars):
        legend["Minimum or maximum"] = _LIMIT
    shown = "The power required" if names is None else "The power required, offered and accepted"
    description = f"{shown} in each period. The table below gives the figures."
    return bar_chart(bars, description, legend=legend, write=format_mw, up="MW", across="Delivery period")
