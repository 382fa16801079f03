"""A tender round at a glance: how far its trades have got, and which of their proposals need a closer look."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import datetime

from django.db.models import Count, Max, QuerySet

from flexledger.core.money import pounds
from flexledger.core.power import format_mw
from flexledger.core.text import count
from flexledger.eventlog import log
from flexledger.trades import round_exceptions as exceptions
from flexledger.trades.models import Opportunity, Proposal, Response, Round, Stage
from flexledger.trades.queries.entries import outdated_warning
from flexledger.trades.queries.missed_awards import missed_in
from flexledger.trades.terms import OpportunityTerms, ProposalTerms

DEAR_PERCENT = 90
SMALL_SETTER_PERCENT = 10


@dataclass(frozen=True)
class Review:
    """A closed trade, as it would be confirmed."""

    opportunity: Opportunity
    proposal: Proposal | None
    exceptions: dict[str, str]
    """A sentence for each that it has, by its code."""

    def holding(self, despite: Collection[str]) -> list[str]:
        return [code for code in self.exceptions if code not in despite]

    @property
    def cost_pence(self) -> int:
        return self.proposal.terms.cost_pence if self.proposal else 0


@dataclass(frozen=True)
class Summary:
    reviews: list[Review]

    @property
    def latest_proposal_id(self) -> int:
        """A proposal that is made after this summary has a greater id."""
        return max((each.proposal.id for each in self.reviews if each.proposal), default=0)

    @property
    def ordinary(self) -> list[Review]:
        return [each for each in self.reviews if not each.exceptions]

    @property
    def exceptional(self) -> list[Review]:
        return [each for each in self.reviews if each.exceptions]

    @property
    def cost_pence(self) -> int:
        return sum(each.cost_pence for each in self.reviews)


def stage_counts(round_: Round) -> dict[str, int]:
    """As the scheduler has recorded them."""
    found = dict(round_.opportunities.order_by().values_list("stage").annotate(Count("id")))
    return {stage: found[stage] for stage in Stage.values if stage in found}


def waiting_in(round_: Round, *, now: datetime) -> QuerySet[Opportunity]:
    """Only a trade whose close is recorded, so nothing in it is still sealed."""
    return round_.opportunities.filter(stage=Stage.CLOSED, starts_at__gt=now)


def waiting_responses(round_: Round, *, now: datetime) -> QuerySet[Response]:
    """The work of summarising or confirming a round grows with these."""
    return Response.objects.filter(opportunity__in=waiting_in(round_, now=now), state=Response.State.SUBMITTED)


def latest_proposal(round_: Round, *, now: datetime, up_to: int | None = None) -> Proposal | None:
    made = Proposal.objects.filter(opportunity__in=waiting_in(round_, now=now))
    return (made if up_to is None else made.filter(id__lte=up_to)).order_by("id").last()


def summary_of(round_: Round, *, now: datetime) -> Summary:
    return Summary(list(reviews_of(waiting_in(round_, now=now), now=now)))


def reviews_of(trades: QuerySet[Opportunity], *, now: datetime, checks_entrants: bool = True) -> Iterator[Review]:
    """Checking the entrants is most of the work. Confirming a trade does that for itself."""
    with log.snapshot():
        closed = list(trades.select_related("zone").order_by("starts_at", "ref"))
        last = Proposal.objects.filter(opportunity__in=trades).values("opportunity_id").annotate(last=Max("id"))
        standing = {each.opportunity_id: each for each in Proposal.objects.filter(id__in=last.values("last"))}
    for trade in closed:
        if (proposal := standing.get(trade.id)) is None:
            yield Review(trade, None, {exceptions.NOT_CLEARED: "It has no proposal yet."})
            continue
        found = {}
        if checks_entrants and (warning := outdated_warning(trade, proposal, now=now)):
            found[exceptions.OUT_OF_DATE] = warning
        elif missed_in(trade, proposal.terms):
            found[exceptions.OUT_OF_DATE] = "It would give no award for what was accepted by hand. Clear again."
        found |= _in_the_result(trade.terms, proposal.terms)
        if proposal.reason:
            found[exceptions.CHANGED] = f"Staff replaced the first proposal: {proposal.reason}"
        yield Review(trade, proposal, found)


def _in_the_result(terms: OpportunityTerms, proposal: ProposalTerms) -> Iterator[tuple[str, str]]:
    if short_w := proposal.shortfall_w:
        most = format_mw(max(short_w.values()))
        yield exceptions.SHORT, f"It is up to {most} MW short, in {count(len(short_w), 'period')}."
    if dear := _why_dear(terms, proposal):
        yield exceptions.DEAR, dear
    if len({entry.provider_id for entry in proposal.entries if not entry.excluded}) == 1:
        yield exceptions.ONE_PROVIDER, "Only one provider took part."
    if excluded := sum(bool(entry.excluded) for entry in proposal.entries):
        yield exceptions.EXCLUDED, f"{count(excluded, 'offer')} took no part."


def _why_dear(terms: OpportunityTerms, proposal: ProposalTerms) -> str:
    """A fixed price is the operator's own, and a long-term award's was agreed in an earlier trade."""
    winners = [entry for entry in proposal.entries if entry.response_id and entry.accepted_w]
    ceiling = terms.ranking_price(terms.availability_ceiling_e4, terms.utilisation_ceiling_e4)
    if not winners or not ceiling or terms.pricing == "fixed":
        return ""
    paid = max(terms.ranking_price(e.availability_price_e4, e.utilisation_price_e4 or 0) for e in winners)
    if (percent := 100 * paid // ceiling) >= DEAR_PERCENT:
        return f"It pays {percent}% of its ceilings."
    saving, won_w = proposal.saving_without_setter_pence or 0, {e.key: sum(e.accepted_w.values()) for e in winners}
    is_small = proposal.set_by and 100 * won_w.get(proposal.set_by[0], 0) <= SMALL_SETTER_PERCENT * sum(won_w.values())
    if is_small and 2 * saving > proposal.cost_pence:
        return f"A small response sets the price. Leaving it out would save {pounds(saving)}."
    return ""
