from collections.abc import Sequence

import msgspec
from django.db.models import Max

from flexledger.core.calendar import to_minute
from flexledger.eventlog.models import Embargo
from flexledger.eventlog.readmodels import child_id, projects, projects_each
from flexledger.eventlog.rows import POSITION, RECORDED_AT, adds_row, as_json, changes_row, field, row_of, store_row
from flexledger.eventlog.schema import Recorded
from flexledger.rules.cycles import Week
from flexledger.trades import events
from flexledger.trades.models import (
    AvailabilityWindow,
    Award,
    AwardWeek,
    Declaration,
    DispatchGroup,
    GroupMember,
    Opportunity,
    Proposal,
    Response,
    ResponseUnit,
    Round,
    Stage,
)

adds_row(events.ProposalMade, Proposal, id=POSITION, made_at=RECORDED_AT)
changes_row(events.MissedAwardsResolved, Opportunity, "opportunity_id", resolution=field("reason"))
changes_row(events.OpportunityGrouped, Opportunity, "opportunity_id", "round_id")
changes_row(events.AwardStacked, Award, "award_id", is_stacked=True)
adds_row(events.AvailabilityDeclared, Declaration, id=POSITION, terms=as_json("terms"), declared_at=RECORDED_AT)


@projects_each(events.RoundSet)
def set_round(event: events.RoundSet, record: Recorded) -> None:
    row_of(Round, event, id=event.round_id).save()


@projects_each(events.OpportunitySet)
def set_opportunity(event: events.OpportunitySet, record: Recorded) -> None:
    copied = ("ref", "name", "signposted_at", "opens_at", "closes_at", "accepts_at", "starts_at", "ends_at")
    values = {
        "zone_id": event.zone_id,
        "product": event.terms.product_code,
        "sealed_until": event.terms.closes_at,
        "stored_terms": msgspec.to_builtins(event.terms),
        "stage": Stage.PLANNED,
        **{name: getattr(event.terms, name) for name in copied},
    }
    if not Opportunity.objects.filter(id=event.opportunity_id).update(**values):  # It stays in its round.
        Opportunity(id=event.opportunity_id, **values).save(force_insert=True)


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
    row_of(
        Response,
        event,
        id=event.response_id,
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


@projects_each(events.ResponseDecided)
def decide_response(event: events.ResponseDecided, record: Recorded) -> None:
    outcome = {name: getattr(event, name) for name in ("accepted_w", "lost", "excluded", "portfolio")}
    Response.objects.filter(id=event.response_id).update(
        state=Response.State.WON if event.award_id else Response.State.LOST,
        award_id=event.award_id,
        outcome=msgspec.to_builtins(outcome),
    )


@projects(events.AwardMade)
def add_awards(records: Sequence[Recorded[events.AwardMade]]) -> None:
    made = [record.event for record in records]
    Award.objects.insert(
        row_of(
            Award,
            e,
            id=e.award_id,
            recorded_at=record.recorded_at,
            **(msgspec.to_builtins(e.traded) if e.traded else {}),
        )
        for e, record in zip(made, records, strict=True)
    )
    DispatchGroup.objects.insert(
        DispatchGroup(id=e.dispatch_group_id, provider_id=e.provider_id, award_id=e.award_id) for e in made
    )
    GroupMember.objects.insert(
        GroupMember(
            id=child_id(e.dispatch_group_id, index),
            provider_id=e.provider_id,
            group_id=e.dispatch_group_id,
            unit_id=unit,
        )
        for e in made
        for index, unit in enumerate(e.unit_ids)
    )
    AvailabilityWindow.objects.insert(
        (
            row_of(
                AvailabilityWindow,
                window,
                id=child_id(e.award_id, index),
                provider_id=e.provider_id,
                award_id=e.award_id,
                is_firm=e.is_firm,
            )
            for e in made
            for index, window in enumerate(e.windows)
        )
    )


@projects_each(events.AwardEnded)
def end_award(event: events.AwardEnded, record: Recorded) -> None:
    award = Award.objects.filter(id=event.award_id)
    award.update(ends_at=event.ends_at)
    award.filter(starts_at__gt=event.ends_at).update(starts_at=event.ends_at)
    windows = AvailabilityWindow.objects.filter(award_id=event.award_id)
    windows.filter(starts_at__gte=event.ends_at).delete()
    windows.filter(ends_at__gt=event.ends_at).update(ends_at=event.ends_at)


def _set_week(event: events.WeekEvent, **values: object) -> None:
    key = AwardWeek.id_of(event.award_id, Week(event.monday))
    if not AwardWeek.objects.filter(id=key).update(**values):
        store_row(AwardWeek, event, id=key, **values)


@projects_each(events.UtilisationPriceReduced)
def reduce_price(event: events.UtilisationPriceReduced, record: Recorded) -> None:
    _set_week(event, reduced_price_e4=event.price_e4)
    Embargo.objects.create(id=record.position, until=event.sealed_until)


@projects_each(events.JucEntryDecided)
def note_competition(event: events.JucEntryDecided, record: Recorded) -> None:
    _set_week(event, juc_periods_won=event.periods_won, juc_periods_lost=event.periods_lost)


@projects_each(events.WeekCutOff)
def cut_off(event: events.WeekCutOff, record: Recorded) -> None:
    offered = [[to_minute(w.starts_at), to_minute(w.ends_at), w.capacity_w] for w in event.offered]
    state = AwardWeek.State.DECLARED if offered else AwardWeek.State.NOT_OFFERED
    _set_week(event, state=state, offered=offered, limits=msgspec.to_builtins(event.limits))


@projects_each(events.WeekDecided)
def decide_week(event: events.WeekDecided, record: Recorded) -> None:
    _set_week(event, state=event.state)
    last = AvailabilityWindow.objects.filter(award_id=event.award_id).aggregate(last=Max("id"))["last"]
    first = 0 if last is None else last - child_id(event.award_id, 0) + 1
    AvailabilityWindow.objects.insert(
        row_of(AvailabilityWindow, event, id=child_id(event.award_id, index), **msgspec.structs.asdict(window))
        for index, window in enumerate(event.windows, first)
    )
