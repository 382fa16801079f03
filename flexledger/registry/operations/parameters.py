"""Changing the operator's parameters, at once or from a date."""

from collections.abc import Iterator, Mapping
from datetime import date, datetime, timedelta

import msgspec

from flexledger.core.calendar import date_text, london_at, london_date
from flexledger.core.confirmation import UNCONFIRMED, Confirmed
from flexledger.core.errors import InvalidInput, Problem, broken
from flexledger.eventlog import jobs, log
from flexledger.eventlog.actors import Actor
from flexledger.registry import queries
from flexledger.registry.events import ParametersPlanCancelled, ParametersPlanned, ParametersSet
from flexledger.registry.models import Asset, ParameterChange
from flexledger.registry.operations.vat import checked_number
from flexledger.registry.parameters import OperatorParameters
from flexledger.registry.queries import vat
from flexledger.rules.identifiers import parse_uk_vat_number

APPLY_PLAN = "parameters.apply-plan"

Values = Mapping[str, str | int]

_LIKELY_VAT_PERCENTS = {5, *range(15, 26)}
"""The reduced rate, and the range within which the standard rate has moved or might."""
_USUAL_FURTHEST = timedelta(days=2 * 366)


def _changes(values: Values) -> dict[str, str | int]:
    current = msgspec.structs.asdict(queries.parameters())
    try:
        msgspec.convert({**current, **values}, OperatorParameters)
    except msgspec.ValidationError as error:
        raise InvalidInput(str(error)) from None
    changes = {name: value for name, value in values.items() if value != current[name]}
    if "vat_number" in changes:
        changes["vat_number"] = checked_number(str(changes["vat_number"]), parse_uk_vat_number)
    return changes


def _doubts(changes: Values, first_date: date, today: date) -> Iterator[Problem]:
    if "vat_percent" in changes and changes["vat_percent"] not in _LIKELY_VAT_PERCENTS:
        yield Problem("vat_percent", f"VAT of {changes['vat_percent']}% is far from the standard rate", "vat-rate")
    if changes.get("vat_number") == "":
        yield Problem("vat_number", "with no VAT number, the operator can issue no VAT invoice", "vat-number")
    if abs(first_date - today) > _USUAL_FURTHEST:
        yield Problem("first_date", f"{date_text(first_date)} is over two years from today", "date-far")
    if first_date < today:
        cause = f"every supply since {date_text(first_date)} that is not yet invoiced will bear this rate of VAT"
        yield Problem("first_date", cause, "date-past")


def set_parameters(
    *, values: Values, reason: str, confirmed: Confirmed = UNCONFIRMED, by: Actor, now: datetime
) -> None:
    with log.locked(log.MARKET):
        changes = _changes(values)
        if "region" in changes and Asset.objects.exists():
            raise broken("region-fixed", "the region cannot change once assets are registered", "region")
        confirmed.require(_doubts(changes, london_date(now), london_date(now)))
        if changes:
            log.append([ParametersSet(changes=changes, reason=reason)], by=by, at=now)


def _backdated(values: Values, first_date: date) -> dict[str, str | int]:
    """A month bears the VAT rate of its own time, so one that was entered late or wrongly must be able to reach it."""
    changes, percent = _changes(values), values.get("vat_percent")
    if percent is None or changes.keys() - {"vat_percent"} or not (changes or percent != vat.rates().on(first_date)):
        cause = "choose a day after today, or leave this blank to change them now; only the VAT rate can be backdated"
        raise broken("date-past", cause, "first_date")
    return {"vat_percent": percent}


def plan_parameters(
    *, values: Values, first_date: date, reason: str, confirmed: Confirmed = UNCONFIRMED, by: Actor, now: datetime
) -> None:
    """Those values that differ from today's take effect as that London day starts."""
    starts_at = london_at(first_date)
    with log.locked(log.MARKET):
        if not (changes := _changes(values) if starts_at > now else _backdated(values, first_date)):
            raise broken("no-change", "no parameter differs from the one in force")
        if "region" in changes:
            raise broken("region-fixed", "the region cannot be changed from a later date", "region")
        confirmed.require(_doubts(changes, first_date, london_date(now)))
        log.append([ParametersPlanned(changes=changes, reason=reason, starts_at=starts_at)], by=by, at=now)
        if starts_at > now:
            jobs.enqueue(APPLY_PLAN, [{}], run="planned parameters", due_at=starts_at)
        else:
            apply_due_plans(by=by, now=now)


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
