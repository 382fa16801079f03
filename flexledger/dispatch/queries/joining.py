"""The tasks between a new account and a first bid. They are here because the last of them are about signals."""

from collections.abc import Iterator
from datetime import datetime
from enum import StrEnum
from typing import NamedTuple

from django.db.models import Exists, OuterRef

from flexledger.core.calendar import date_text, london_date
from flexledger.core.text import count
from flexledger.dispatch.models import Signal
from flexledger.dispatch.queries.instructions import channel_fault, channel_of
from flexledger.registry import queries as registry
from flexledger.registry.models import AssetVersion, Membership, Provider, SupplierRecord, Unit, UnitChange
from flexledger.registry.queries import qualification as standing
from flexledger.registry.queries.assets import in_state, lasting_beyond
from flexledger.rules.qualification import FAILED, PASSED, REFERRED
from flexledger.trades.queries.eligibility import unready

_UNITS_TRIED = 50


class TaskState(StrEnum):
    TO_DO = "to-do"
    OPTIONAL = "optional"
    WAITING = "waiting"
    """For the operator, or for a date."""
    NOT_YET = "not-yet"
    """An earlier task must be done first."""
    DONE = "done"


class JoiningTask(NamedTuple):
    code: str
    title: str
    state: TaskState
    note: str = ""
    """What happens next, or what is in the way."""


_Standing = tuple[TaskState, str]
_DONE = TaskState.DONE, ""


def joining_tasks(provider: Provider, *, now: datetime) -> list[JoiningTask]:
    """In the order in which to do them. It takes the same few queries for any size of provider."""
    return [*_commercial(provider, now), *_technical(provider, now), *_signals(provider)]


def has_joined(tasks: list[JoiningTask]) -> bool:
    return all(task.state in (TaskState.DONE, TaskState.OPTIONAL) for task in tasks)


def _commercial(provider: Provider, now: datetime) -> Iterator[JoiningTask]:
    has_said = provider.pin_answered_at or provider.contracted_date
    company = _DONE if has_said else (TaskState.TO_DO, "This tells the operator that you want to take part.")
    yield JoiningTask("company", "Confirm your company's details", *company)
    yield JoiningTask("questionnaire", "Answer the questionnaire", *_questionnaire(provider))
    not_yet = (TaskState.NOT_YET, "Pass the questionnaire first.") if any(standing.pqq_problems(provider)) else None
    yield JoiningTask("agreements", "Read and accept the agreements", *not_yet or _agreements(provider))
    yield JoiningTask("supplier-details", "Say where to pay you", *not_yet or _supplier_details(provider))
    yield JoiningTask("contract", "Get your contract", *_contract(provider, now))


def _questionnaire(provider: Provider) -> _Standing:
    if provider.contracted_date or provider.pqq_outcome == PASSED:
        return _DONE
    if not provider.pin_answered_at:
        return TaskState.NOT_YET, "Confirm your company's details first."
    if provider.pqq_outcome == REFERRED:
        return TaskState.WAITING, "You declared a ground for exclusion, so the operator will decide."
    if provider.pqq_outcome == FAILED:
        reasons = "; ".join(provider.pqq_reasons).rstrip(".")
        return TaskState.TO_DO, f"Your answers did not pass: {reasons}. You can answer again."
    return TaskState.TO_DO, "Seven questions about your sites and your company."


def _agreements(provider: Provider) -> _Standing:
    if not (lacking := {problem.place for problem in standing.agreement_problems(provider)}):
        return _DONE
    if published := standing.agreements_for(provider_id=provider.id).filter(document__in=lacking).count():
        return TaskState.TO_DO, f"You cannot bid until you accept {count(published, 'agreement')}."
    return TaskState.WAITING, f"The operator has still to publish {count(len(lacking), 'agreement')}."


def _supplier_details(provider: Provider) -> _Standing:
    records = SupplierRecord.objects.owned_by(provider.id)
    if records.filter(state__in=(SupplierRecord.State.IN_FORCE, *SupplierRecord.PENDING)).exists():
        return _DONE
    if records.exists():
        return TaskState.TO_DO, "The operator did not accept the details that you gave. Give them again."
    return TaskState.TO_DO, "Your address, bank account and any VAT number."


def _contract(provider: Provider, now: datetime) -> _Standing:
    if provider.status == Provider.Status.QUALIFYING:
        if any(standing.before_contract(provider)):
            return TaskState.NOT_YET, "The operator awards it once the tasks above are done."
        return TaskState.WAITING, "The operator is checking your details. The contract commits you to nothing."
    if provider.status != Provider.Status.CONTRACTED:
        return TaskState.WAITING, f"Your contract is {provider.status}: {provider.status_reason}"
    if provider.standstill_ends_at and now < provider.standstill_ends_at:
        first_day = date_text(london_date(provider.standstill_ends_at))
        return TaskState.WAITING, f"It is awarded, and you can bid from {first_day}. Add your assets meanwhile."
    return _DONE


def _technical(provider: Provider, now: datetime) -> Iterator[JoiningTask]:
    asset = _asset(provider, now)
    yield JoiningTask("asset", "Add an asset", *asset)
    members = Membership.objects.owned_by(provider.id).filter(lasting_beyond(now), starts_at__lte=now)
    filled = Unit.objects.owned_by(provider.id).filter(Exists(members.filter(unit=OuterRef("id"))))
    units = list(filled.order_by("id")[:_UNITS_TRIED])
    yield JoiningTask("unit", "Make a unit", *_DONE if units else _first_unit(provider, has_asset=asset == _DONE))
    yield JoiningTask("readings", "Send meter readings", *_readings(units, now))


def _asset(provider: Provider, now: datetime) -> _Standing:
    versions = AssetVersion.objects.owned_by(provider.id)
    if versions.filter(in_state(AssetVersion.State.VALID, now)).exists():
        return _DONE
    if provider.status == Provider.Status.QUALIFYING:
        return TaskState.NOT_YET, "You can add assets once you have your contract."
    if versions.filter(in_state(AssetVersion.State.HELD, now)).exists():
        return TaskState.WAITING, "The operator is reviewing what you added."
    if versions.exists():
        return TaskState.TO_DO, "None of your assets can take part. Each one's page says why."
    return TaskState.TO_DO, "A site, generator, battery or charger that can change its power."


def _first_unit(provider: Provider, *, has_asset: bool) -> _Standing:
    if UnitChange.objects.owned_by(provider.id).filter(state=UnitChange.State.WAITING).exists():
        return TaskState.WAITING, "The operator must approve your unit's assets. You can send its readings meanwhile."
    if has_asset:
        return TaskState.TO_DO, "A unit is one or more assets that you meter and offer together."
    return TaskState.NOT_YET, "Add an asset first."


def _readings(units: list[Unit], now: datetime) -> _Standing:
    if len(unready(units, now=now)) < len(units):
        return _DONE
    needed = registry.parameters()
    note = (
        f"To be offered, a unit needs {count(needed.readiness_readings, 'reading')} from the last "
        f"{count(needed.readiness_days, 'day')}. A meter file will do."
    )
    return TaskState.TO_DO if units else TaskState.NOT_YET, note


def _signals(provider: Provider) -> Iterator[JoiningTask]:
    channel: _Standing = _DONE
    if fault := channel_fault(chosen := channel_of(provider_id=provider.id)):
        channel = TaskState.TO_DO, f"Signals cannot reach you, because {fault}."
    elif chosen is None:
        channel = (
            (TaskState.TO_DO, "Signals tell you when to start and stop. Get them by email, or on this website.")
            if standing.is_without_api(provider)
            else (TaskState.OPTIONAL, "Until you choose, they wait on this website and for your systems to fetch.")
        )
    yield JoiningTask("channel", "Choose how you get signals", *channel)
    arrived = Signal.objects.owned_by(provider.id).filter(instruction__group=None).exclude(delivered_at=None)
    test = _DONE if arrived.exists() else (TaskState.OPTIONAL, "See a signal arrive before any money depends on one.")
    yield JoiningTask("sandbox", "Send yourself a test signal", *test)
