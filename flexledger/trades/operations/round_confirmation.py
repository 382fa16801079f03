"""Confirming many trades: a round's together, or each by itself where no person is needed."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime

from flexledger.core.errors import Busy, Refusal, RuleBroken
from flexledger.core.inputs import checked
from flexledger.eventlog.actors import Actor
from flexledger.trades.models import Opportunity, Round, Stage
from flexledger.trades.operations.confirmation import confirm
from flexledger.trades.operations.proposals import propose_first
from flexledger.trades.queries.rounds import Review, reviews_of, waiting_in
from flexledger.trades.values import AcceptableException, ProposalId


@dataclass
class RoundOutcome:
    confirmed: list[str] = field(default_factory=list)
    awards: int = 0
    cost_pence: int = 0
    left: dict[str, str] = field(default_factory=dict)
    """Why each of the others still waits, by its ref."""


@checked
def confirm_round(
    *,
    round_: Round,
    latest_proposal_id: ProposalId,
    despite: Collection[AcceptableException] = (),
    by: Actor,
    now: datetime,
) -> RoundOutcome:
    """Each trade is its own commit, so one that cannot be confirmed stops no other, and a repeat does no harm.

    `latest_proposal_id` is that of the summary which staff saw. A trade with a later proposal is left.
    """
    outcome = RoundOutcome()
    for review in reviews_of(waiting_in(round_, now=now), now=now, checks_entrants=False):
        trade, proposal = review.opportunity, review.proposal
        if proposal and proposal.id > latest_proposal_id:
            outcome.left[trade.ref] = "Its proposal was made after the summary."
        elif (holding := review.holding(despite)) or not proposal:
            outcome.left[trade.ref] = " ".join(review.exceptions[code] for code in holding)
        else:
            try:
                outcome.awards += confirm(opportunity=trade, proposal_id=proposal.id, by=by, now=now)
            except Busy:
                raise
            except Refusal as refusal:
                cause = refusal.problems[0].cause
                outcome.left[trade.ref] = f"{cause[0].upper()}{cause[1:]}."
            else:
                outcome.confirmed.append(trade.ref)
                outcome.cost_pence += review.cost_pence
    return outcome


def _needs_nobody(review: Review) -> bool:
    """A joint utilisation competition with no responses only ranks awards that are made already."""
    if review.proposal and not any(entry.response_id for entry in review.proposal.terms.entries):
        return True
    round_ = review.opportunity.round
    return bool(round_ and round_.is_automatic and not review.holding(round_.despite))


def confirm_automatically(*, opportunity_ids: Sequence[int], by: Actor, now: datetime) -> None:
    waiting = Opportunity.objects.filter(id__in=opportunity_ids, stage=Stage.CLOSED, starts_at__gt=now)
    for review in reviews_of(waiting, now=now, checks_entrants=False):
        if review.proposal and _needs_nobody(review):
            with suppress(RuleBroken):  # It is out of date, or staff got there first. Either way it is theirs.
                confirm(opportunity=review.opportunity, proposal_id=review.proposal.id, by=by, now=now)


def clear_at_close(*, opportunity_id: int, by: Actor, now: datetime) -> None:
    propose_first(opportunity_id=opportunity_id, by=by, now=now)
    confirm_automatically(opportunity_ids=[opportunity_id], by=by, now=now)
