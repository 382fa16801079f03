import msgspec
from django.db.models import Max

from flexledger.core.calendar import to_minute
from flexledger.eventlog.models import Embargo
from flexledger.eventlog.readmodels import child_id, projects_each
from flexledger.eventlog.schema import Recorded
from flexledger.rules.cycles import Week
from flexledger.trades import events
from flexledger.trades.models import AvailabilityWindow, AwardWeek, Declaration


def _set(event: events.WeekEvent, **values: object) -> None:
    key = AwardWeek.id_of(event.award_id, Week(event.monday))
    if not AwardWeek.objects.filter(id=key).update(**values):
        AwardWeek.objects.create(
            id=key, provider_id=event.provider_id, award_id=event.award_id, monday=event.monday, **values
        )


@projects_each(events.AvailabilityDeclared)
def add_declaration(event: events.AvailabilityDeclared, record: Recorded) -> None:
    Declaration.objects.create(
        id=record.position,
        provider_id=event.provider_id,
        award_id=event.award_id,
        monday=event.monday,
        terms=msgspec.to_builtins(event.terms),
        declared_at=record.recorded_at,
    )


@projects_each(events.UtilisationPriceReduced)
def reduce_price(event: events.UtilisationPriceReduced, record: Recorded) -> None:
    _set(event, reduced_price_e4=event.price_e4)
    Embargo.objects.create(id=record.position, until=event.sealed_until)


@projects_each(events.JucEntryDecided)
def note_competition(event: events.JucEntryDecided, record: Recorded) -> None:
    _set(event, juc_periods_won=event.periods_won, juc_periods_lost=event.periods_lost)


@projects_each(events.WeekCutOff)
def cut_off(event: events.WeekCutOff, record: Recorded) -> None:
    offered = [[to_minute(w.starts_at), to_minute(w.ends_at), w.capacity_w] for w in event.offered]
    state = AwardWeek.State.DECLARED if offered else AwardWeek.State.NOT_OFFERED
    _set(event, state=state, offered=offered, limits=msgspec.to_builtins(event.limits))


@projects_each(events.WeekDecided)
def decide_week(event: events.WeekDecided, record: Recorded) -> None:
    _set(event, state=event.state)
    last = AvailabilityWindow.objects.filter(award_id=event.award_id).aggregate(last=Max("id"))["last"]
    first = 0 if last is None else last - child_id(event.award_id, 0) + 1
    AvailabilityWindow.objects.insert(
        AvailabilityWindow(
            id=child_id(event.award_id, index),
            provider_id=event.provider_id,
            award_id=event.award_id,
            **msgspec.structs.asdict(window),
        )
        for index, window in enumerate(event.windows, first)
    )
