"""A trade's requirement against what was offered and accepted. Only a proposal, made after the close, has offers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from flexledger.core.calendar import LONDON, from_minute
from flexledger.core.money import price_text
from flexledger.core.power import format_mw
from flexledger.output.charts import Bar, Part, Pen, bar_chart
from flexledger.output.charts.shapes import Role
from flexledger.trades.queries.entries import Slot
from flexledger.trades.terms import Entry, ProposalTerms

_TARGET, _LIMIT = Pen(width=2.5), Pen(width=1.2, dashes=(4, 3))
_MOST_PARTS = 1_500
"""Beyond this, a bar's responses are drawn as one."""


class Share(NamedTuple):
    entry: Entry
    offered_w: int
    accepted_w: int


@dataclass(frozen=True)
class Coverage:
    slot: Slot
    shares: list[Share]

    @property
    def offered_w(self) -> int:
        return sum(share.offered_w for share in self.shares)

    @property
    def accepted_w(self) -> int:
        return sum(share.accepted_w for share in self.shares)


def coverage_of(slots: Sequence[Slot], proposal: ProposalTerms | None) -> list[Coverage]:
    """An entry that was excluded took no part, so counts as no offer."""
    found = {slot.id: Coverage(slot, []) for slot in slots}
    for entry in proposal.entries if proposal else ():
        for key in found.keys() & {*entry.accepted_w, *(key for keys in entry.lost.values() for key in keys)}:
            accepted = entry.accepted_w.get(key, 0)
            # A long-term award's capacity may differ by period, and a proposal keeps only the greatest.
            found[key].shares.append(
                Share(entry, accepted if accepted and entry.award_id else entry.offered_w, accepted)
            )
    return list(found.values())


def _name(slot: Slot) -> str:
    """In a JUC week each day is cleared by itself, and its id is too long to go under a bar."""
    if slot.id == slot.period.id:
        return slot.id.replace("@", " ")
    return f"{from_minute(slot.spans[0].start).astimezone(LONDON):%a %H:%M}"


def _parts(each: Coverage, names: Mapping[str, object], *, in_detail: bool) -> list[Part]:
    def part(role: Role, watts: int, outcome: str, entry: Entry | None = None) -> Part:
        whose = f"{names[entry.key]}, at £{price_text(entry.offered_utilisation_e4)}/MWh" if entry else each.slot.id
        return Part(role, watts, f"{whose}: {format_mw(watts)} MW {outcome}")

    if not in_detail:
        return [
            part("main", each.accepted_w, "accepted"),
            part("muted", each.offered_w - each.accepted_w, "not accepted"),
        ]
    return [
        *(part("main", share.accepted_w, "accepted", share.entry) for share in each.shares),
        *(part("muted", share.offered_w - share.accepted_w, "not accepted", share.entry) for share in each.shares),
    ]


def chart(coverage: Sequence[Coverage], names: Mapping[str, object] | None) -> str:
    """With no names there is no proposal, and the bars are the requirement itself."""
    in_detail, bars = sum(len(each.shares) for each in coverage) <= _MOST_PARTS, []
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
