"""Changing the operator's parameters, at once or from a date."""

from collections.abc import Mapping
from datetime import date, datetime

import msgspec

from flexledger.core.calendar import london_at
from flexledger.core.errors import InvalidInput, broken
from flexledger.eventlog import jobs, log
from flexledger.eventlog.actors import Actor
from flexledger.registry import queries
from flexledger.registry.events import ParametersPlanCancelled, ParametersPlanned, ParametersSet
from flexledger.registry.models import Asset, ParameterChange
from flexledger.registry.parameters import OperatorParameters

APPLY_PLAN = "parameters.apply-plan"

Values = Mapping[str, str | int]


def _changes(values: Values) -> dict[str, str | int]:
    current = msgspec.structs.asdict(queries.parameters())
    try:
        msgspec.convert({**current, **values}, OperatorParameters)
    except msgspec.ValidationError as error:
        raise InvalidInput(str(error)) from None
    return {name: value for name, value in values.items() if value != current[name]}


def set_parameters(*, values: Values, reason: str, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        changes = _changes(values)
        if "region" in changes and Asset.objects.exists():
            raise broken("region-fixed", "the region cannot change once assets are registered", "region")
        if changes:
            log.append([ParametersSet(changes=changes, reason=reason)], by=by, at=now)


def plan_parameters(*, values: Values, first_date: date, reason: str, by: Actor, now: datetime) -> None:
    """Those values that differ from today's take effect as that London day starts."""
    if (starts_at := london_at(first_date)) <= now:
        raise broken("date-past", "choose a day after today, or leave this blank to change them now", "first_date")
    with log.locked(log.MARKET):
        if not (changes := _changes(values)):
            raise broken("no-change", "no parameter differs from the one in force")
        if "region" in changes:
            raise broken("region-fixed", "the region cannot be changed from a later date", "region")
        log.append([ParametersPlanned(changes=changes, reason=reason, starts_at=starts_at)], by=by, at=now)
        jobs.enqueue(APPLY_PLAN, [{}], run="planned parameters", due_at=starts_at)


def apply_due_plans(*, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        due = ParameterChange.objects.filter(state=ParameterChange.State.PLANNED, starts_at__lte=now)
        events = [
            ParametersSet(changes=plan.changes, reason=plan.reason, plan_id=plan.id)
            for plan in due.order_by("starts_at", "id")
        ]
        log.append(events, by=by, at=now)


def cancel_plan(*, plan: ParameterChange, reason: str, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        if ParameterChange.objects.get(id=plan.id).state != ParameterChange.State.PLANNED:
            raise broken("not-planned", "this change is no longer waiting for its date")
        log.append([ParametersPlanCancelled(plan_id=plan.id, reason=reason)], by=by, at=now)
