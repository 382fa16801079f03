from collections.abc import Sequence

import msgspec

from flexledger.eventlog.readmodels import projects, projects_each
from flexledger.eventlog.schema import Recorded
from flexledger.registry import events
from flexledger.registry.models import Acceptance, AccountRequest, Agreement, Provider, ProviderUser, SupplierRecord


def _update_provider(provider_id: int, **changes: object) -> None:
    Provider.objects.filter(id=provider_id).update(**changes)


@projects(events.ProviderRegistered)
def add_providers(records: Sequence[Recorded[events.ProviderRegistered]]) -> None:
    Provider.objects.insert(
        Provider(id=e.provider_id, ref=e.ref, name=e.name, vat_number=e.vat_number, company_number=e.company_number)
        for e in (r.event for r in records)
    )


@projects_each(events.AccountRequested)
def add_request(event: events.AccountRequested, record: Recorded) -> None:
    AccountRequest.objects.create(id=event.request_id, applicant_id=event.applicant_id, requested_at=record.recorded_at)


@projects_each(events.AccountDecided)
def decide_request(event: events.AccountDecided, record: Recorded) -> None:
    state = AccountRequest.State.APPROVED if event.approved_as else AccountRequest.State.REJECTED
    AccountRequest.objects.filter(id=event.request_id).update(
        state=state, reason=event.reason, approved_as=event.approved_as
    )


@projects_each(events.UserAdded)
def add_user(event: events.UserAdded, record: Recorded) -> None:
    ProviderUser.objects.create(id=event.user_id, provider_id=event.provider_id, person_id=event.person_id)


@projects_each(events.UserRemoved)
def remove_user(event: events.UserRemoved, record: Recorded) -> None:
    ProviderUser.objects.filter(id=event.user_id).update(is_active=False)


@projects_each(events.PinAnswered)
def note_pin(event: events.PinAnswered, record: Recorded) -> None:
    _update_provider(
        event.provider_id, name=event.name, company_number=event.company_number, pin_answered_at=record.recorded_at
    )


@projects_each(events.PqqAnswered)
def note_pqq(event: events.PqqAnswered, record: Recorded) -> None:
    answers = msgspec.to_builtins(event.answers)
    _update_provider(event.provider_id, pqq_outcome=event.outcome, pqq_answers=answers, pqq_reasons=event.reasons)
    if event.answers.mandatory_exclusion_applies or event.answers.discretionary_exclusion_applies:
        _update_provider(event.provider_id, has_declared_exclusion=True)


@projects_each(events.PqqDecided)
def decide_pqq(event: events.PqqDecided, record: Recorded) -> None:
    _update_provider(event.provider_id, pqq_outcome=event.outcome, pqq_reasons=[event.reason])


@projects_each(events.AgreementPublished)
def add_agreement(event: events.AgreementPublished, record: Recorded) -> None:
    Agreement.objects.filter(document=event.document).update(is_current=False)
    Agreement.objects.create(
        id=event.agreement_id,
        document=event.document,
        version=event.version,
        text=event.text,
        published_at=record.recorded_at,
        is_current=True,
    )


@projects_each(events.AgreementAccepted)
def add_acceptance(event: events.AgreementAccepted, record: Recorded) -> None:
    Acceptance.objects.create(
        id=record.position,
        provider_id=event.provider_id,
        agreement_id=event.agreement_id,
        accepted_at=record.recorded_at,
    )


@projects_each(events.SupplierDetailsSubmitted)
def add_supplier_record(event: events.SupplierDetailsSubmitted, record: Recorded) -> None:
    own = SupplierRecord.objects.owned_by(event.provider_id)
    own.filter(state__in=SupplierRecord.PENDING).update(state=SupplierRecord.State.REPLACED)
    SupplierRecord.objects.create(
        id=event.details_id,
        details_id=event.details_id,
        provider_id=event.provider_id,
        vat_number=event.vat_number,
        submitted_at=record.recorded_at,
    )


@projects_each(events.SupplierDetailsChecked)
def check_supplier_record(event: events.SupplierDetailsChecked, record: Recorded) -> None:
    checked = SupplierRecord.objects.filter(id=event.details_id)
    checked.update(state=SupplierRecord.State.CHECKED, checked_by=record.actor, reason=event.reason)


@projects_each(events.SupplierDetailsDecided)
def decide_supplier_record(event: events.SupplierDetailsDecided, record: Recorded) -> None:
    own, states = SupplierRecord.objects.owned_by(event.provider_id), SupplierRecord.State
    if event.is_accepted:
        own.filter(state=states.IN_FORCE).update(state=states.REPLACED)
        _update_provider(event.provider_id, vat_number=own.get(id=event.details_id).vat_number)
    own.filter(id=event.details_id).update(
        state=states.IN_FORCE if event.is_accepted else states.REJECTED, reason=event.reason
    )


@projects_each(events.ContractAwarded)
def note_contract(event: events.ContractAwarded, record: Recorded) -> None:
    _update_provider(event.provider_id, status=Provider.Status.CONTRACTED, standstill_ends_at=event.standstill_ends_at)


@projects_each(events.ProviderStatusChanged)
def change_status(event: events.ProviderStatusChanged, record: Recorded) -> None:
    _update_provider(event.provider_id, status=event.status, status_reason=event.reason)
