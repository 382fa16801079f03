"""Setting opportunities, and moving them through their deadlines."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import count, pairwise

from django.db.models import Exists, OuterRef, Q

from flexledger.core.calendar import london_text
from flexledger.core.confirmation import UNCONFIRMED, Confirmed, Unlikely
from flexledger.core.errors import Conflict, Problem, broken, quote, refuse_if_any
from flexledger.core.inputs import checked
from flexledger.core.lists import chunks, chunks_by_weight
from flexledger.core.values import Name, Reason
from flexledger.eventlog import jobs, log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.drafts import Objections
from flexledger.registry.models import Zone
from flexledger.trades.events import OpportunitySet, TradeStageReached
from flexledger.trades.formats.opportunities import OpportunityDraft
from flexledger.trades.models import Opportunity, Response, Stage
from flexledger.trades.models.opportunities import BEFORE_CLOSE, UNDECIDED
from flexledger.trades.operations.opportunity_doubts import REPLACES, doubts, empty_zones, replacement
from flexledger.trades.operations.rounds import append_groupings, misspelt
from flexledger.trades.terms import OpportunityTerms

PROPOSE, RECORD_STAGES = "trades.propose", "trades.record-stages"
STAGES_PER_COMMIT = 5
MAX_DAYS = 5 * 366
MAX_PERIODS = 5_000
AT_ONCE = 20
_USUAL_MOST_PERIODS = 100
"""An opportunity with more counts as several."""
STAGES_PER_JOB = 50


@checked
def set_opportunities(
    *,
    drafts: Sequence[OpportunityDraft],
    is_edit: bool = False,
    confirmed: Confirmed = UNCONFIRMED,
    by: Actor,
    now: datetime,
) -> int:
    """Give the number that were new or changed. All are checked before any is stored, and repeats change nothing.

    Someone who is editing an opportunity is not asked whether they mean to replace it.
    """
    objections, slips = Objections(), misspelt(draft.round_ref for draft in drafts)
    for draft in drafts:
        objections.is_repeated(draft, draft.terms.ref)
        if draft.round_ref in slips:
            objections.add(draft, slips[draft.round_ref], "round-spelling")
        for rule, cause in _faults(draft.terms):
            objections.add(draft, cause, rule)
    events = _events(drafts, objections, now)
    replaced = _replacements(events)
    confirmed.require([*(() if is_edit else replaced), *_doubts(events, now)])
    changed = 0
    for some in chunks_by_weight(drafts, AT_ONCE, lambda draft: 1 + len(draft.terms.periods) // _USUAL_MOST_PERIODS):
        with log.locked(log.MARKET):
            events = _events(some, Objections(), now)
            if unseen := set(_replacements(events)).difference(replaced):
                raise Conflict(f"someone else has just set a ref: {unseen.pop().cause}; {changed:,} were stored")
            log.append(events, by=by, at=now)
            rounds = {draft.terms.ref: draft.round_ref for draft in some if draft.round_ref}
            changed += len({event.opportunity_id for event in events} | append_groupings(rounds, by=by, now=now))
    return changed


@checked
def load_opportunities(
    *, drafts: Sequence[OpportunityDraft], may_replace: bool, option: Name, by: Actor, now: datetime
) -> tuple[int, Unlikely | None]:
    """A program cannot be asked, so the doubts come back as warnings. `option` is its name for `may_replace`."""
    try:
        return set_opportunities(drafts=drafts, by=by, now=now), None
    except Unlikely as found:
        taken = (each for each in found.problems if each.rule == REPLACES and not may_replace)
        refuse_if_any(replace(each, cause=f"{each.cause}. Use another ref, or give {option}") for each in taken)
        return set_opportunities(drafts=drafts, confirmed=Confirmed.by(found.answer), by=by, now=now), found


def _replacements(events: Sequence[OpportunitySet]) -> list[Problem]:
    stored = {old.id: old for old in Opportunity.objects.among("id", (event.opportunity_id for event in events))}
    found = (replacement(stored[e.opportunity_id].terms, e.terms) for e in events if e.opportunity_id in stored)
    return sorted(found, key=lambda each: each.rule != REPLACES)  # A long list is cut, so the gravest go first.


def _doubts(events: Sequence[OpportunitySet], now: datetime) -> Iterator[Problem]:
    zones = Zone.objects.in_bulk({event.zone_id for event in events})
    empty = empty_zones(zones.values())
    for event in events:
        yield from doubts(event.terms, zones[event.zone_id], is_zone_empty=event.zone_id in empty, now=now)


def _faults(terms: OpportunityTerms) -> Iterator[tuple[str, str]]:
    product, week = terms.product, terms.first_week
    moments = (terms.signposted_at, terms.opens_at, terms.closes_at, terms.accepts_at, terms.starts_at)
    if (
        any(earlier > later for earlier, later in pairwise(moments))
        or terms.opens_at == terms.closes_at
        or terms.closes_at == terms.starts_at
    ):
        yield "trade-dates", "it must be signposted, open, close, be accepted and start, in that order"
    if not 0 <= (terms.end_date - terms.start_date).days < MAX_DAYS:
        yield "trade-dates", f"it must end on or after its start date, and within {MAX_DAYS:,} days"
    elif not 0 < len(terms.periods) <= MAX_PERIODS:
        yield "requirement-windows", f"it must have from 1 to {MAX_PERIODS:,} delivery periods"
    elif idle := [period_id for period_id, spans in terms.times.items() if not spans]:
        yield "requirement-windows", f"period {idle[0]} never falls between its start and end dates"
    if terms.periods and not any(period.target_w for period in terms.periods):
        yield "requirement-windows", "every period has a target of 0, so it would buy nothing"
    if product.pays_availability != (terms.availability_ceiling_e4 is not None):
        yield (
            "ceiling-price",
            f"{product.name} {'needs an' if product.pays_availability else 'has no'} availability_ceiling",
        )
    if terms.parameters.get("availability_price_per") == "site" and terms.pricing != "fixed":
        yield "site-price", "availability can be priced by the site only at a fixed price"
    if terms.when_short == "ceiling" and terms.pricing != "pay-as-clear":
        yield "when-short", "only a pay-as-clear trade can pay its ceilings when it is short"
    if product.weekly == ("never" if terms.is_weekly else "always") or (
        terms.is_weekly and not terms.term.may_be_weekly
    ):
        yield "weekly-declarations", f"this trade is {'never' if terms.is_weekly else 'always'} confirmed weekly"
    if terms.is_weekly and terms.accepts_at > week.cut_off_at:
        yield "weekly-declarations", f"it must be accepted by its first week's cut-off, {london_text(week.cut_off_at)}"
    yield from terms.term.date_faults(terms.start_date, terms.end_date, terms.closes_at)
    if product.scheme == "peak-reduction" and len({period.maximum_w for period in terms.periods}) > 1:
        yield "peak-reduction", "every period must have the same maximum, since a month is paid on one capacity"


def _events(drafts: Sequence[OpportunityDraft], objections: Objections, now: datetime) -> list[OpportunitySet]:
    """Refuses, if the drafts disagree with what is stored or there are objections already."""
    zones = {zone.ref: zone for zone in Zone.objects.among("ref", (draft.terms.zone for draft in drafts))}
    stored = {old.ref: old for old in Opportunity.objects.among("ref", (draft.terms.ref for draft in drafts))}
    competitions = _competitions(drafts)
    ids, events = count(Opportunity.objects.next_id()), []
    for draft in drafts:
        terms, zone, old = draft.terms, zones.get(draft.terms.zone), stored.get(draft.terms.ref)
        if old and old.terms == terms:
            continue
        if zone is None:
            objections.add(draft, f"unknown zone {quote(terms.zone)}", "zone")
        elif terms.product_code not in zone.products:
            objections.add(draft, f"zone {zone.ref} allows {', '.join(zone.products) or 'no product'}", "zone-products")
        elif old and old.stage_at(now) not in (Stage.PLANNED, Stage.SIGNPOSTED):
            objections.add(draft, f"{old.ref} is {old.stage_at(now)}, so it cannot be changed", "trade-opened")
        elif terms.closes_at <= now:
            objections.add(draft, "it would already have closed", "trade-dates")
        elif (
            terms.term.sets_dispatch_order
            and (other := competitions.setdefault(_competition(terms), terms.ref)) != terms.ref
        ):
            objections.add(draft, f"{other} is already this zone's competition for that week", "juc")
        else:
            events.append(OpportunitySet(opportunity_id=old.id if old else next(ids), zone_id=zone.id, terms=terms))
    objections.refuse_if_any()
    return events


def _competition(terms: OpportunityTerms) -> tuple[object, ...]:
    return terms.zone, terms.direction, terms.start_date


def _competitions(drafts: Sequence[OpportunityDraft]) -> dict[tuple[object, ...], str]:
    wanted = [draft.terms for draft in drafts if draft.terms.term.sets_dispatch_order]
    standing = Opportunity.objects.filter(starts_at__in={terms.starts_at for terms in wanted}).exclude(
        stage=Stage.CANCELLED
    )
    return {
        _competition(o.terms): o.ref
        for o in standing.among("zone__ref", (t.zone for t in wanted))
        if o.terms.term.sets_dispatch_order
    }


@checked
def cancel(*, opportunity: Opportunity, reason: Reason, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        if (stage := Opportunity.objects.get(id=opportunity.id).stage_at(now)) not in UNDECIDED:
            raise broken("trade-decided", f"the trade is {stage}")
        event = TradeStageReached(opportunity_id=opportunity.id, stage=Stage.CANCELLED.value, reason=reason)
        log.append([event], by=by, at=now)


_HAS_RESPONSES = Exists(Response.objects.filter(opportunity=OuterRef("pk"), state=Response.State.SUBMITTED))


def _stage_to_record(trade: Opportunity, now: datetime, *, has_responses: bool) -> Stage:
    """With no responses there is nothing to decide, unless long-term awards enter it by themselves."""
    stage = trade.stage_at(now)
    is_over = trade.stage in UNDECIDED and stage in (Stage.CLOSED, Stage.LAPSED)
    return Stage.UNANSWERED if is_over and not has_responses and not trade.terms.term.sets_dispatch_order else stage


def _bring_up_to(ids: Sequence[int], by: Actor, now: datetime) -> list[Opportunity]:
    with log.locked(log.MARKET):
        rows = Opportunity.objects.select_related("zone").filter(id__in=ids).annotate(has_responses=_HAS_RESPONSES)
        trades = list(rows.order_by("closes_at", "id"))
        events = []
        for trade in trades:
            if (stage := _stage_to_record(trade, now, has_responses=trade.has_responses)) != trade.stage:
                reason = "it was not confirmed before delivery was due to start" if stage == Stage.LAPSED else ""
                events.append(TradeStageReached(opportunity_id=trade.id, stage=stage.value, reason=reason))
                trade.stage = stage
        log.append(events, by=by, at=now)
        if closed := [event.opportunity_id for event in events if event.stage == Stage.CLOSED]:
            jobs.enqueue(PROPOSE, [{"opportunity_id": key} for key in closed], run=f"trade {closed[0]}", due_at=now)
        return [*trades]


def record_stage(opportunity_id: int, *, by: Actor, now: datetime) -> Opportunity:
    """Bring the recorded stage up to the clock. Once a close is recorded, no response can follow it into the log."""
    return _bring_up_to([opportunity_id], by, now)[0]


@checked
def advance_opportunities(*, by: Actor, now: datetime) -> None:
    due = (
        Q(stage=Stage.PLANNED, signposted_at__lte=now)
        | Q(stage=Stage.SIGNPOSTED, opens_at__lte=now)
        | Q(stage__in=BEFORE_CLOSE, closes_at__lte=now)
        | Q(stage=Stage.CLOSED, starts_at__lte=now)
        | Q(~_HAS_RESPONSES, stage=Stage.CLOSED)
    )
    ids = list(Opportunity.objects.filter(due).order_by("closes_at", "id").values_list("id", flat=True))
    # Thousands would keep this worker for minutes, and then each other worker as the scheduler came round again.
    if (rest := ids[STAGES_PER_JOB:]) and not jobs.is_unfinished(run := "trades' deadlines"):
        each = [{"opportunity_ids": list(some)} for some in chunks(rest, STAGES_PER_JOB)]
        jobs.enqueue(RECORD_STAGES, each, run=run, due_at=now)
    record_stages(opportunity_ids=ids[:STAGES_PER_JOB], by=by, now=now)


def record_stages(*, opportunity_ids: Sequence[int], by: Actor, now: datetime) -> None:
    with log.giving_way():
        for some in chunks(opportunity_ids, STAGES_PER_COMMIT):
            _bring_up_to(some, by, now)
