"""Keeping a unit's time from being sold twice, and resolving the cases that are already stored."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime

from flexledger.core.calendar import Span, format_interval, from_minute, london_text, to_minute
from flexledger.core.errors import broken, quote
from flexledger.core.inputs import checked
from flexledger.core.values import Reason
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.rules import stacking
from flexledger.rules.stacking import Holding
from flexledger.trades.events import AwardStacked, OverlapResolved
from flexledger.trades.models import Award
from flexledger.trades.queries.overlaps import excess_of, excess_on, holdings_of, holdings_on, stored_overlaps

STACK_THEM = 'if they are tranches of its capacity, each must say "stacked": true'
_BOTH_SCHEDULED = "both are scheduled, and a unit follows one instruction at a time, so only one would be paid"


def overlap_problems(
    new: Sequence[Holding], newly_stacked: Collection[int], *, unit_refs: Mapping[int, str], now: datetime
) -> Iterator[tuple[str, str, str]]:
    """The ref, cause and rule of each fault in making these awards, and in marking these stored ones as stacked."""
    marked = [replace(holding, is_stacked=True) for holding in holdings_of(newly_stacked).values()]
    changing = [holding for holding in (*marked, *new) if holding.windows]
    if not changing:
        return
    during = Span(
        min(w.start for holding in changing for w in holding.windows),
        max(w.end for holding in changing for w in holding.windows),
    )
    stored = holdings_on({key for holding in changing for key in holding.unit_ids}, during=during)
    everyone = [*(holding for key, holding in stored.items() if key not in newly_stacked), *changing]
    near, order = stacking.neighbours(everyone), {holding: index for index, holding in enumerate(everyone)}
    are_new = set(new)
    for holding in changing:
        # Of two that clash, the later is blamed.
        earlier = [other for other in near[holding] if order[other] < order[holding]]
        for other in earlier:
            if stacking.may_overlap(holding.scheme, other.scheme) or not (spans := holding.shared_with(other)):
                continue
            if holding.excludes(other):
                why = STACK_THEM if holding in are_new else ""
            else:
                why = _BOTH_SCHEDULED if _both_scheduled(holding, other, until=spans[-1][1], now=now) else ""
            if why:
                unit, when = unit_refs[min(holding.unit_ids & other.unit_ids)], format_interval(Span(*spans[0]))
                yield (
                    holding.ref,
                    f"unit {quote(unit)} is also in award {quote(other.ref)} for {when}; {why}",
                    "sold-twice",
                )
                break
        else:
            if cause := excess_of(holding, earlier):
                yield holding.ref, cause, "stacked-capacity"


def _both_scheduled(holding: Holding, other: Holding, *, until: int, now: datetime) -> bool:
    return holding.is_scheduled and other.is_scheduled and until > to_minute(now)


@checked
def resolve_overlap(
    *, award: Award, other_id: int, are_stacked: bool, reason: Reason, by: Actor, now: datetime
) -> None:
    """Unless they are tranches, it can be set aside only once it has passed, so that nothing more is paid twice."""
    with log.locked(log.MARKET):
        overlap = next((each for each in stored_overlaps(award) if each.other.id == other_id), None)
        if overlap is None:
            raise broken("overlap", "the two awards have no overlap to resolve", "other_id")
        ids, until = [award.id, other_id], overlap.spans[-1][1]
        if not are_stacked and until > to_minute(now):
            cause = f"they overlap until {london_text(from_minute(until))}; end one of them, or wait until then"
            raise broken("sold-twice", cause)
        if are_stacked:
            if _both_scheduled(*holdings_of(ids).values(), until=until, now=now):
                raise broken("sold-twice", _BOTH_SCHEDULED, "are_stacked")
            unmarked = [each for each in (overlap.award, overlap.other) if not each.is_stacked]
            log.append(
                [AwardStacked(provider_id=each.provider_id, award_id=each.id) for each in unmarked], by=by, at=now
            )
            for each in Award.objects.filter(id__in=ids):
                if cause := excess_on(each):
                    raise broken("stacked-capacity", cause, "are_stacked")
        event = OverlapResolved(provider_id=award.provider_id, award_id=award.id, other_id=other_id, reason=reason)
        log.append([event], by=by, at=now)
