"""Turning a proposal into awards."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import count

from msgspec.structs import replace

from flexledger.core.calendar import from_minute
from flexledger.core.errors import Conflict
from flexledger.core.inputs import checked
from flexledger.eventlog import log, optimistic
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.schema import Event
from flexledger.registry import events as registry_events
from flexledger.registry.queries.units import MEMBERS_MOVE_WITH, members_at
from flexledger.rules.bid_earnings import windows_of
from flexledger.trades import events
from flexledger.trades.formats.results import PAYS_CEILINGS
from flexledger.trades.models import Award, DispatchGroup, GroupMember, Opportunity, Response, ResponseUnit, Stage
from flexledger.trades.operations.proposals import closed, still_standing, unchanged
from flexledger.trades.queries.entries import Entrants, read_entrants
from flexledger.trades.terms import Entry, ProposalTerms

# Whatever could change who may take part, other than a new award.
_INPUTS = (*MEMBERS_MOVE_WITH, events.AwardEnded, registry_events.ProviderStatusChanged)


@checked
def confirm(*, opportunity: Opportunity, proposal_id: int, by: Actor, now: datetime) -> int:
    """Make the awards and tell every provider its outcome, in one commit. Gives the number of awards."""

    def calculate(_: Sequence[int]) -> Iterator[optimistic.Commit[int, int]]:
        trade = closed(opportunity.id, by=by, now=now)
        next_award_id = Award.objects.next_id()
        entrants = read_entrants(trade, now=now)
        proposal = unchanged(trade, proposal_id, entrants).terms
        outcomes = list(_outcomes(trade, entrants, proposal))

        def write() -> int:
            still_standing(closed(trade.id, by=by, now=now), proposal_id)
            awards, decisions = _numbered(trade, outcomes)
            done = events.TradeStageReached(
                opportunity_id=trade.id,
                stage=Stage.AWARDED.value,
                reason=PAYS_CEILINGS if proposal.pays_ceilings else "",
                clearing_price=proposal.clearing_price,
            )
            log.append([*awards, *decisions, *_competition_results(trade, proposal), done], by=by, at=now)
            return len(awards)

        def has_moved() -> bool:
            return log.any_since(entrants.position, _INPUTS) or _is_affected_by_awards(trade, from_id=next_award_id)

        yield optimistic.Commit([trade.id], has_moved, write)

    giving_up = Conflict("the market kept changing while the trade was being confirmed; try again")
    return optimistic.record([opportunity.id], calculate, giving_up=giving_up)[0]


def _is_affected_by_awards(trade: Opportunity, *, from_id: int) -> bool:
    """A round's trades are confirmed side by side, so an award for other units must not send this one back."""
    if trade.terms.term.sets_dispatch_order and Award.objects.filter(id__gte=from_id, zone_id=trade.zone_id).exists():
        return True
    offered = ResponseUnit.objects.filter(response__opportunity_id=trade.id).values("unit_id")
    return GroupMember.objects.filter(group__award_id__gte=from_id, unit_id__in=offered).exists()


Outcome = tuple[events.ResponseDecided, events.AwardMade | None]


def _outcomes(opportunity: Opportunity, entrants: Entrants, proposal: ProposalTerms) -> Iterator[Outcome]:
    """Without their ids, which can be given only under the lock."""
    responses = Response.objects.in_bulk([entry.response_id for entry in proposal.entries if entry.response_id])
    for entry in proposal.entries:
        if entry.response_id is None:
            continue
        response = responses[entry.response_id]
        members = [m for found in members_at(response.terms.unit_ids, opportunity.starts_at).values() for m in found]
        decision = events.ResponseDecided(
            provider_id=entry.provider_id,
            response_id=response.id,
            award_id=None,
            accepted_w=entry.accepted_w,
            lost=entry.lost,
            excluded=entry.excluded,
            portfolio=events.Portfolio(
                technologies=sorted({m.kind.technology for m in members}),
                assets=sum(m.number for m in members),
                installed_w=sum(m.capacity_w for m in members),
            ),
        )
        yield decision, _award(opportunity, entrants, entry, response) if entry.accepted_w else None


def _award(opportunity: Opportunity, entrants: Entrants, entry: Entry, response: Response) -> events.AwardMade:
    accepted = ((slot.spans, entry.accepted_w[slot.id]) for slot in entrants.slots if slot.id in entry.accepted_w)
    terms, windows = opportunity.terms, windows_of(accepted, entry.availability_price_e4 or 0)
    return events.AwardMade(
        provider_id=entry.provider_id,
        award_id=0,
        ref="",
        dispatch_group_id=0,
        zone_id=opportunity.zone_id,
        scheme=terms.scheme,
        parameters=terms.parameters,
        starts_at=from_minute(windows[0].start),
        ends_at=from_minute(windows[-1].end),
        unit_ids=response.terms.unit_ids,
        windows=[*map(events.AcceptedWindow.of, windows)],
        traded=events.Traded(
            opportunity_id=opportunity.id,
            product=terms.product_code,
            direction=terms.direction,
            availability_price_e4=entry.availability_price_e4,
            utilisation_price_e4=entry.utilisation_price_e4 or 0,
            limits=response.terms.limits,
            is_weekly=terms.is_weekly,
        ),
        is_stacked=False,
    )


def _numbered(opportunity: Opportunity, outcomes: list[Outcome]) -> tuple[list[Event], list[Event]]:
    taken = set(Award.objects.filter(ref__startswith=f"{opportunity.ref}-").values_list("ref", flat=True))
    refs = (ref for number in count(1) if (ref := f"{opportunity.ref}-{number}") not in taken)
    award_ids, group_ids = count(Award.objects.next_id()), count(DispatchGroup.objects.next_id())
    awards: list[Event] = []
    decisions: list[Event] = []
    for decision, award in outcomes:
        if award:
            award = replace(award, award_id=next(award_ids), ref=next(refs), dispatch_group_id=next(group_ids))
            awards.append(award)
        decisions.append(replace(decision, award_id=award.award_id if award else None))
    return awards, decisions


def _competition_results(opportunity: Opportunity, proposal: ProposalTerms) -> Iterator[Event]:
    for entry in proposal.entries:
        if entry.award_id:
            yield events.JucEntryDecided(
                provider_id=entry.provider_id,
                award_id=entry.award_id,
                monday=opportunity.terms.start_date,
                periods_won=len(entry.accepted_w),
                periods_lost=sum(map(len, entry.lost.values())),
            )
