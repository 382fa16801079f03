"""Clearing a closed trade into a proposal, which staff may change before they confirm it."""

from collections import defaultdict
from collections.abc import Collection
from datetime import datetime

from msgspec.structs import replace

from flexledger.core.errors import broken
from flexledger.core.inputs import checked
from flexledger.core.numbers import format_ratio
from flexledger.core.values import Name, Reason
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.rules import clearing as rules
from flexledger.trades.events import MissedAwardsResolved, ProposalMade
from flexledger.trades.models import Opportunity, Proposal, Stage
from flexledger.trades.operations.opportunities import record_stage
from flexledger.trades.queries.entries import Entrants, read_entrants
from flexledger.trades.queries.missed_awards import has_unresolved, missed_in
from flexledger.trades.queries.opportunities import standing_proposal
from flexledger.trades.terms import Entry, ProposalTerms
from flexledger.trades.values import ResponseId


def closed(opportunity_id: int, *, by: Actor, now: datetime) -> Opportunity:
    opportunity = record_stage(opportunity_id, by=by, now=now)
    if opportunity.stage != Stage.CLOSED:
        raise broken(
            "trade-not-closed", f"the trade is {opportunity.stage}; it is cleared between its close and its start"
        )
    return opportunity


def still_standing(opportunity: Opportunity, proposal_id: int) -> Proposal:
    proposal = standing_proposal(opportunity)
    if proposal is None or proposal.id != proposal_id:
        raise broken("proposal-replaced", "the proposal has been replaced since this page was opened; look at it again")
    return proposal


def unchanged(opportunity: Opportunity, proposal_id: int, entrants: Entrants) -> Proposal:
    """The proposal that staff were looking at, if it still stands and nothing behind it has moved."""
    proposal = still_standing(opportunity, proposal_id)
    if proposal.terms.inputs_hash != entrants.hash:
        cause = "a provider, its units or its awards have changed since the proposal was made; clear again"
        raise broken("proposal-outdated", cause)
    if missed_in(opportunity, proposal.terms):
        cause = "it would give no award for what was accepted by hand; clear again, and then change the selection"
        raise broken("proposal-incomplete", cause)
    return proposal


def propose_first(*, opportunity_id: int, by: Actor, now: datetime) -> None:
    """What beat does at the close. It never replaces a proposal."""
    opportunity = Opportunity.objects.select_related("zone").get(id=opportunity_id)
    if opportunity.stage_at(now) == Stage.CLOSED and not standing_proposal(opportunity):
        terms = _cleared(opportunity, read_entrants(opportunity, now=now), (), "")
        with log.locked(log.MARKET):
            if Opportunity.objects.get(id=opportunity_id).stage == Stage.CLOSED and not standing_proposal(opportunity):
                log.append([ProposalMade(opportunity_id=opportunity_id, terms=terms, reason="")], by=by, at=now)


@checked
def clear_again(
    *, opportunity: Opportunity, leave_out: Collection[ResponseId] = (), reason: Reason, by: Actor, now: datetime
) -> int:
    """Gives the new proposal's id. The providers of responses that are left out are told the reason."""
    opportunity = closed(opportunity.id, by=by, now=now)
    entrants = read_entrants(opportunity, now=now)
    if unknown := set(leave_out) - {entry.response_id for entry in entrants.entries}:
        raise broken("selection", f"the trade has no response {min(unknown)}", "leave_out")
    terms = _cleared(opportunity, entrants, leave_out, reason)
    with log.locked(log.MARKET):
        closed(opportunity.id, by=by, now=now)
        log.append([ProposalMade(opportunity_id=opportunity.id, terms=terms, reason=reason)], by=by, at=now)
        return log.heads(log.MARKET)[0]


@checked
def change_selection(
    *,
    opportunity: Opportunity,
    proposal_id: int,
    accept: Collection[Name],
    reject: Collection[Name],
    periods: Collection[Name] | None,
    reason: Reason,
    by: Actor,
    now: datetime,
) -> None:
    """Accept and reject entries, by their keys, in some periods or in all that they offered. Prices follow."""
    opportunity = closed(opportunity.id, by=by, now=now)
    entrants = read_entrants(opportunity, now=now)
    before = unchanged(opportunity, proposal_id, entrants).terms
    if unknown := set(periods or ()) - {slot.id for slot in entrants.slots}:
        raise broken("declared-periods", f"the trade has no period {min(unknown)}", "periods")
    trade = entrants.trade(opportunity.terms, without={f"r{key}" for key in before.left_out})
    offered = {offer.id: offer.periods for offer in trade.offers}
    if set(accept) & set(reject) or not (accept or reject) or not offered.keys() >= {*accept, *reject}:
        raise broken("selection", "choose responses that took part, each to accept or to reject")
    selection = {
        slot.id: [entry.key for entry in before.entries if slot.id in entry.accepted_w] for slot in entrants.slots
    }
    for period_id in periods or selection:
        joining = [key for key in accept if periods or period_id in offered[key]]
        selection[period_id] = [key for key in dict.fromkeys(selection[period_id] + joining) if key not in reject]
    excluded = {entry.key: entry.excluded for entry in before.entries if entry.response_id in before.left_out}
    terms = _proposal(entrants, trade, rules.assess(trade, selection), excluded)
    with log.locked(log.MARKET):
        still_standing(closed(opportunity.id, by=by, now=now), proposal_id)
        log.append([ProposalMade(opportunity_id=opportunity.id, terms=terms, reason=reason)], by=by, at=now)


@checked
def resolve_missed_awards(*, opportunity: Opportunity, reason: Reason, by: Actor, now: datetime) -> None:
    """Record what was done about responses that were accepted by hand, but given no award."""
    is_unresolved = has_unresolved(Opportunity.objects.get(id=opportunity.id))
    with log.locked(log.MARKET):
        if not is_unresolved or Opportunity.objects.get(id=opportunity.id).resolution:
            raise broken("missed-awards", "the trade has no missed award to resolve")
        log.append([MissedAwardsResolved(opportunity_id=opportunity.id, reason=reason)], by=by, at=now)


def _cleared(opportunity: Opportunity, entrants: Entrants, leave_out: Collection[int], reason: str) -> ProposalTerms:
    excluded = {
        entry.key: f"the operator left it out: {reason}" for entry in entrants.entries if entry.response_id in leave_out
    }
    trade = entrants.trade(opportunity.terms, without=set(excluded))
    return _proposal(entrants, trade, rules.clear(trade), excluded)


def _proposal(
    entrants: Entrants, trade: rules.Trade, clearing: rules.Clearing, left_out: dict[str, str]
) -> ProposalTerms:
    def shortfall_wh(result: rules.Clearing) -> int:
        return sum(result.shortfall_w[period.id] * period.minutes for period in trade.periods) // 60

    without = rules.without_price_setter(trade, clearing)
    price = clearing.clearing_price
    return ProposalTerms(
        inputs_hash=entrants.hash,
        entries=[
            replace(e, excluded=left_out[e.key]) if e.key in left_out else _with_outcome(e, clearing)
            for e in entrants.entries
        ],
        left_out=[entry.response_id for entry in entrants.entries if entry.response_id and entry.key in left_out],
        shortfall_w={period_id: watts for period_id, watts in clearing.shortfall_w.items() if watts},
        cost_pence=clearing.cost_pence,
        clearing_price=None if price is None else format_ratio(price.as_integer_ratio(), places=10),
        set_by=clearing.set_by,
        saving_without_setter_pence=clearing.cost_pence - without.cost_pence if without else None,
        extra_shortfall_without_setter_wh=shortfall_wh(without) - shortfall_wh(clearing) if without else None,
        pays_ceilings=clearing.pays_ceilings,
    )


def _with_outcome(entry: Entry, clearing: rules.Clearing) -> Entry:
    """The selection says who won. A reason only explains it, and staff's decision is a reason to win or to lose."""
    accepted_w, lost = {}, defaultdict(list)
    for period_id, code in clearing.reasons.get(entry.key, {}).items():
        if entry.key in clearing.accepted_w[period_id]:
            accepted_w[period_id] = clearing.accepted_w[period_id][entry.key]
        else:
            lost[code].append(period_id)
    prices = clearing.prices.get(entry.key)
    return replace(
        entry,
        accepted_w=accepted_w,
        lost=entry.lost | lost,
        availability_price_e4=prices.availability_price_e4 if prices else None,
        utilisation_price_e4=prices.utilisation_price_e4 if prices else None,
    )
