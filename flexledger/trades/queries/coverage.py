"""A trade's requirement against what was offered and accepted. Only a proposal, made after the close, has offers."""

from dataclasses import dataclass
from typing import NamedTuple

from flexledger.trades.models import Opportunity
from flexledger.trades.queries.entries import Slot, slots_of
from flexledger.trades.terms import Entry, ProposalTerms


class SlotOffer(NamedTuple):
    entry: Entry
    offered_w: int
    accepted_w: int


@dataclass(frozen=True)
class SlotCoverage:
    slot: Slot
    offers: list[SlotOffer]
    short_w: int

    @property
    def offered_w(self) -> int:
        return sum(offer.offered_w for offer in self.offers)

    @property
    def accepted_w(self) -> int:
        return sum(offer.accepted_w for offer in self.offers)


@dataclass(frozen=True)
class Coverage:
    slots: list[SlotCoverage]

    @property
    def short_watt_minutes(self) -> int:
        return sum(each.short_w * each.slot.minutes for each in self.slots)

    @property
    def percent_met(self) -> int:
        wanted = sum(each.slot.period.target_w * each.slot.minutes for each in self.slots)
        return 100 * (wanted - self.short_watt_minutes) // wanted if wanted else 100


def coverage_of(opportunity: Opportunity, proposal: ProposalTerms | None) -> Coverage:
    """An entry that was excluded took no part, so counts as no offer."""
    short_w = proposal.shortfall_w if proposal else {}
    found = {slot.id: SlotCoverage(slot, [], short_w.get(slot.id, 0)) for slot in slots_of(opportunity)}
    for entry in proposal.entries if proposal else ():
        for key in found.keys() & {*entry.accepted_w, *(key for keys in entry.lost.values() for key in keys)}:
            accepted = entry.accepted_w.get(key, 0)
            # A long-term award's capacity may differ by period, and a proposal keeps only the greatest.
            offered = accepted if accepted and entry.award_id else entry.offered_w
            found[key].offers.append(SlotOffer(entry, offered, accepted))
    return Coverage(list(found.values()))
