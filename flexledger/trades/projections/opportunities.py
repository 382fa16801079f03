import msgspec

from flexledger.eventlog.models import Embargo
from flexledger.eventlog.readmodels import child_id, projects_each
from flexledger.eventlog.schema import Recorded
from flexledger.trades import events
from flexledger.trades.models import Opportunity, Proposal, Response, ResponseUnit, Stage


@projects_each(events.OpportunitySet)
def set_opportunity(event: events.OpportunitySet, record: Recorded) -> None:
    copied = ("ref", "name", "signposted_at", "opens_at", "closes_at", "accepts_at", "starts_at", "ends_at")
    Opportunity(
        id=event.opportunity_id,
        zone_id=event.zone_id,
        product=event.terms.product_code,
        sealed_until=event.terms.closes_at,
        stored_terms=msgspec.to_builtins(event.terms),
        **{name: getattr(event.terms, name) for name in copied},
    ).save()


@projects_each(events.TradeStageReached)
def move_stage(event: events.TradeStageReached, record: Recorded) -> None:
    moved = Opportunity.objects.filter(id=event.opportunity_id)
    moved.update(stage=event.stage, reason=event.reason, clearing_price=event.clearing_price)
    if event.stage in (Stage.CANCELLED, Stage.LAPSED):
        moved.filter(signposted_at__gt=record.recorded_at).update(is_withheld=True)
        # The trade may be run again, and those bids would give away the new ones.
        if early := moved.filter(closes_at__gt=record.recorded_at).first():
            moved.update(sealed_until=early.ends_at)
            Embargo.objects.filter(subject=early.id).update(until=early.ends_at)
        live = Response.objects.filter(opportunity_id=event.opportunity_id, state=Response.State.SUBMITTED)
        live.update(state=Response.State.VOID)


@projects_each(events.ResponseSubmitted)
def set_response(event: events.ResponseSubmitted, record: Recorded) -> None:
    Response(
        id=event.response_id,
        provider_id=event.provider_id,
        opportunity_id=event.opportunity_id,
        ref=event.ref,
        stored_terms=msgspec.to_builtins(event.terms),
        position=record.position,
        submitted_at=record.recorded_at,
    ).save()
    Embargo.objects.create(id=record.position, until=event.sealed_until, subject=event.opportunity_id)
    ResponseUnit.objects.filter(response_id=event.response_id).delete()
    ResponseUnit.objects.insert(
        ResponseUnit(id=child_id(event.response_id, index), response_id=event.response_id, unit_id=unit_id)
        for index, unit_id in enumerate(event.terms.unit_ids)
    )


@projects_each(events.ResponseWithdrawn)
def withdraw_response(event: events.ResponseWithdrawn, record: Recorded) -> None:
    withdrawn = Response.objects.filter(id=event.response_id)
    withdrawn.update(state=Response.State.WITHDRAWN)
    Embargo.objects.create(id=record.position, until=event.sealed_until, subject=withdrawn.get().opportunity_id)


@projects_each(events.ProposalMade)
def add_proposal(event: events.ProposalMade, record: Recorded) -> None:
    Proposal.objects.create(
        id=record.position, opportunity_id=event.opportunity_id, reason=event.reason, made_at=record.recorded_at
    )


@projects_each(events.ResponseDecided)
def decide_response(event: events.ResponseDecided, record: Recorded) -> None:
    outcome = {name: getattr(event, name) for name in ("accepted_w", "lost", "excluded", "portfolio")}
    Response.objects.filter(id=event.response_id).update(
        state=Response.State.WON if event.award_id else Response.State.LOST,
        award_id=event.award_id,
        outcome=msgspec.to_builtins(outcome),
    )


@projects_each(events.MissedAwardsResolved)
def resolve_missed_awards(event: events.MissedAwardsResolved, record: Recorded) -> None:
    Opportunity.objects.filter(id=event.opportunity_id).update(resolution=event.reason)
