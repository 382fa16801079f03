"""Stored proposals that priced and counted a response accepted by hand, but listed it as having lost.

Confirming one gave that response no award for the periods concerned.
"""

from collections import Counter
from dataclasses import dataclass

from django.db.models import Max

from flexledger.eventlog import log
from flexledger.rules.clearing import Prices, Trade, pricing
from flexledger.rules.clearing.reasons import OPERATOR_DECISION
from flexledger.trades.models import Opportunity, Proposal, Response, Stage
from flexledger.trades.queries.entries import slots_of
from flexledger.trades.queries.opportunities import standing_proposal
from flexledger.trades.terms import Entry, ProposalTerms


@dataclass(frozen=True)
class Missed:
    entry: Entry
    periods: list[str]
    """Those that it lost by staff's decision. The proposal does not say in which of them it was accepted."""
    is_certain: bool
    """Otherwise it won other periods, so may simply have lost these."""


def missed_in(opportunity: Opportunity, proposal: ProposalTerms) -> list[Missed]:
    """Only a winner has prices, so one with prices and no period was missed. Any other shows only in the totals."""
    suspects = [
        Missed(entry, entry.lost[OPERATOR_DECISION], is_certain=not entry.accepted_w)
        for entry in proposal.entries
        if OPERATOR_DECISION in entry.lost and entry.utilisation_price_e4 is not None
    ]
    if any(each.is_certain for each in suspects) or (suspects and not _adds_up(opportunity, proposal)):
        return suspects
    return []


def _adds_up(opportunity: Opportunity, proposal: ProposalTerms) -> bool:
    """Whether the winners that it lists account for its shortfalls and its cost."""
    accepted_w = Counter[str]()
    for entry in proposal.entries:
        accepted_w.update(entry.accepted_w)
    lost = (period_id for entry in proposal.entries for ids in entry.lost.values() for period_id in ids)
    named = {*accepted_w, *lost, *proposal.shortfall_w}
    targets = {period.id: period.target_w for period in opportunity.terms.periods}
    for slot_id in named:
        # In a JUC, a slot's id is its period's followed by its day.
        target_w = targets.get(slot_id) or next(w for key, w in targets.items() if slot_id.startswith(key))
        if max(target_w - accepted_w[slot_id], 0) != proposal.shortfall_w.get(slot_id, 0):
            return False
    minutes = {slot.id: slot.minutes for slot in slots_of(opportunity) if slot.id in named or slot.period.target_w}
    if minutes.keys() != named:
        return True  # A long-term award has ended since and moved the JUC's slots, so its cost cannot be checked.
    winners = [entry for entry in proposal.entries if entry.accepted_w]
    prices = {
        e.key: Prices(availability_price_e4=e.availability_price_e4, utilisation_price_e4=e.utilisation_price_e4 or 0)
        for e in winners
    }
    watt_minutes = {e.key: sum(w * minutes[slot_id] for slot_id, w in e.accepted_w.items()) for e in winners}
    trade = Trade(periods=[], offers=[], expected_utilisation=opportunity.terms.utilisation_share)
    return pricing.cost_pence(trade, prices, watt_minutes) == proposal.cost_pence


def has_unresolved(opportunity: Opportunity) -> bool:
    if opportunity.stage != Stage.AWARDED or opportunity.resolution:
        return False
    proposal = standing_proposal(opportunity)
    return bool(proposal and missed_in(opportunity, proposal.terms))


def unresolved_trades() -> list[tuple[Opportunity, list[Missed]]]:
    changed_by_hand = Response.objects.filter(outcome__lost__has_key=OPERATOR_DECISION).values("opportunity_id")
    proposals = Proposal.objects.filter(opportunity_id__in=changed_by_hand, opportunity__resolution="")
    last = proposals.values("opportunity_id").annotate(last=Max("id")).values_list("last", flat=True)
    made = [record.event for record in log.read(log.MARKET, last)]
    trades = Opportunity.objects.in_bulk([event.opportunity_id for event in made])
    found = ((trades[e.opportunity_id], missed_in(trades[e.opportunity_id], e.terms)) for e in made)
    return [(trade, missed) for trade, missed in found if missed]
