"""Changing the operator's parameters, at once or from a date."""

from collections.abc import Iterator, Mapping
from datetime import date, datetime, timedelta
from typing import Annotated

import msgspec

from flexledger.core.calendar import date_text, london_at, london_date
from flexledger.core.confirmation import UNCONFIRMED, Confirmed
from flexledger.core.errors import Problem, broken
from flexledger.core.inputs import Format, checked, parser_of
from flexledger.core.values import Name, Reason, text
from flexledger.eventlog import jobs, log
from flexledger.eventlog.actors import Actor
from flexledger.registry import queries
from flexledger.registry.events import ParametersPlanCancelled, ParametersPlanned, ParametersSet
from flexledger.registry.models import Asset, ParameterChange
from flexledger.registry.parameters import OperatorParameters
from flexledger.registry.queries import vat
from flexledger.registry.queries.providers import last_change_id
from flexledger.registry.values import AccountNumber, Address, SortCode, UkVatNumber

APPLY_PLAN = "parameters.apply-plan"
FinanceCode = Annotated[str, text(40, may_be_blank=True)]
TEXTS = {
    "legal_name": Name,
    "address": Address,
    "vat_number": UkVatNumber,
    "sort_code": SortCode,
    "account_number": AccountNumber,
    "service_user_number": SortCode,  # It has six digits too.
    **dict.fromkeys(("cost_centre", "ledger_code", "sales_ledger_code"), FinanceCode),
}
"""The parameters that are typed in, and may be blank."""

_LIKELY_VAT_PERCENTS = {5, *range(15, 26)}
"""The reduced rate, and the range within which the standard rate has moved or might."""
_USUAL_FURTHEST = timedelta(days=2 * 366)


def _parse_values(values: Mapping[str, str | int]) -> dict[str, str | int]:
    try:
        msgspec.convert(dict(values), OperatorParameters)
    except msgspec.ValidationError as error:
        raise ValueError(str(error)) from None
    return {name: value and parser_of(TEXTS[name])(value) if name in TEXTS else value for name, value in values.items()}


Values = Annotated[Mapping[str, str | int], Format(_parse_values)]


def _changes(values: Values) -> dict[str, str | int]:
    current = queries.parameters()
    return {name: value for name, value in values.items() if value != getattr(current, name)}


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


@checked
def set_parameters(
    *,
    values: Values,
    reason: Reason,
    first_date: date | None = None,
    seen_change_id: int | None = None,
    confirmed: Confirmed = UNCONFIRMED,
    by: Actor,
    now: datetime,
) -> None:
    """Those values that differ from today's take effect at once, or as the London day `first_date` starts.

    A form sends every value, so it says which change it has seen. A stale one would quietly undo a colleague's.
    """
    with log.locked(log.MARKET):
        if seen_change_id not in (None, last_change_id()):
            raise broken("parameters-moved", "the parameters have changed since you opened this page: open it again")
        if first_date:
            _plan(values, first_date, reason, confirmed, by, now)
            return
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


def _plan(values: Values, first_date: date, reason: str, confirmed: Confirmed, by: Actor, now: datetime) -> None:
    starts_at = london_at(first_date)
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


@checked
def cancel_plan(*, plan: ParameterChange, reason: Reason, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        if ParameterChange.objects.get(id=plan.id).state != ParameterChange.State.PLANNED:
            raise broken("not-planned", "this change is no longer waiting for its date")
        log.append([ParametersPlanCancelled(plan_id=plan.id, reason=reason)], by=by, at=now)
