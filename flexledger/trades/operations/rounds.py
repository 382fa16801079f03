"""Setting up tender rounds, and putting opportunities in them."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import datetime
from itertools import count

from django.db.models import QuerySet

from flexledger.core.errors import Problem, broken, quote, refuse_if_any
from flexledger.core.inputs import checked
from flexledger.core.lists import chunks
from flexledger.core.text import squashed
from flexledger.core.values import Name, Ref
from flexledger.eventlog import jobs, log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.schema import Event
from flexledger.trades.events import OpportunityGrouped, RoundSet
from flexledger.trades.models import Opportunity, Round, Stage
from flexledger.trades.round_exceptions import ACCEPTABLE
from flexledger.trades.values import AcceptableException

CONFIRM_AUTOMATICALLY = "trades.confirm-automatically"
GROUPED_AT_ONCE = 20
TRADES_PER_JOB = 50


@checked
def set_round(
    *,
    ref: Ref,
    name: Name | None = None,
    is_automatic: bool = False,
    despite: Collection[AcceptableException] = (),
    is_new: bool = False,
    by: Actor,
    now: datetime,
) -> Round:
    """Once a round is automatic, its trades that are waiting already are confirmed too."""
    if despite and not is_automatic:
        raise broken("round-automatic", "applies only to a round that is confirmed automatically", "despite")
    name, accepted = name or ref, [code for code in ACCEPTABLE if code in despite]
    with log.locked(log.MARKET):
        old = Round.objects.filter(ref=ref).first()
        if old and is_new:
            raise broken("round-exists", "is already a round's ref", "ref")
        if old and (old.name, old.is_automatic, old.despite) == (name, is_automatic, accepted):
            return old
        round_id = old.id if old else Round.objects.next_id()
        event = RoundSet(round_id=round_id, ref=ref, name=name, is_automatic=is_automatic, despite=accepted)
        log.append([event], by=by, at=now)
        _look_again(Opportunity.objects.filter(round_id=round_id), now)
        return Round.objects.get(id=round_id)


@checked
def group_opportunities(*, refs: Sequence[Ref], round_ref: Ref | None, by: Actor, now: datetime) -> int:
    """Put them in a round, or with no ref take them out of theirs. Gives the number that moved."""
    known = {each.ref for each in Opportunity.objects.among("ref", refs)}
    refuse_if_any(Problem("", f"there is no opportunity {ref}", "opportunity") for ref in refs if ref not in known)
    refuse_if_any(Problem("round_ref", cause, "round-spelling") for cause in misspelt([round_ref]).values())
    moved = 0
    for some in chunks(refs, GROUPED_AT_ONCE):
        with log.locked(log.MARKET):
            moved += len(append_groupings(dict.fromkeys(some, round_ref), by=by, now=now))
    return moved


def misspelt(refs: Iterable[str | None]) -> dict[str, str]:
    """Why each ref that is nearly another round's is refused. Its trades would be missing from that round's summary."""
    known = set(Round.objects.values_list("ref", flat=True))
    spellings = {squashed(ref): ref for ref in sorted(known)}
    return {
        ref: f"the round {quote(ref)} differs only in case or punctuation from {quote(like)}; "
        "spell it the same or, if it is another round, set it up first"
        for ref in refs
        if ref and ref not in known and (like := spellings.setdefault(squashed(ref), ref)) != ref
    }


def append_groupings(rounds: Mapping[str, str | None], *, by: Actor, now: datetime) -> set[int]:
    """From each opportunity's ref to its round's, which is made if it is new. Hold the market's lock.

    A round is no term of a trade, so it can change at any stage. Gives the ids of those that moved.
    """
    if not rounds:
        return set()
    wanted = {ref for ref in rounds.values() if ref}
    ids: dict[str | None, int] = dict(Round.objects.filter(ref__in=wanted).values_list("ref", "id"))
    new = dict(zip(sorted(wanted - ids.keys()), count(Round.objects.next_id())))
    made: list[Event] = [
        RoundSet(round_id=key, ref=ref, name=ref, is_automatic=False, despite=[]) for ref, key in new.items()
    ]
    ids.update(new.items())
    stored = Opportunity.objects.filter(ref__in=rounds).order_by("id").values_list("id", "ref", "round_id")
    moves = [
        OpportunityGrouped(opportunity_id=key, round_id=ids.get(rounds[ref]))
        for key, ref, round_id in stored
        if round_id != ids.get(rounds[ref])
    ]
    log.append([*made, *moves], by=by, at=now)
    moved = {event.opportunity_id for event in moves}
    _look_again(Opportunity.objects.filter(id__in=moved), now)
    return moved


def _look_again(trades: QuerySet[Opportunity], now: datetime) -> None:
    waiting = trades.filter(stage=Stage.CLOSED, round__is_automatic=True).order_by("starts_at", "id")
    if ids := list(waiting.values_list("id", flat=True)):
        each = [{"opportunity_ids": list(some)} for some in chunks(ids, TRADES_PER_JOB)]
        jobs.enqueue(CONFIRM_AUTOMATICALLY, each, run=f"confirming trade {ids[0]}", due_at=now)
