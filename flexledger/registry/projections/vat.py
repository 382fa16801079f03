from flexledger.eventlog.readmodels import projects_each
from flexledger.eventlog.schema import Recorded
from flexledger.registry import events
from flexledger.registry.models import Agreement, Provider, SelfBillingAgreement, SupplierRecord, VatChange
from flexledger.rules.qualification import SELF_BILLING


def _add(event: events.AgreementAccepted | events.SelfBillingRecorded, record: Recorded, reference: str = "") -> None:
    SelfBillingAgreement.objects.create(
        id=record.position,
        provider_id=event.provider_id,
        made_at=record.recorded_at,
        last_date=event.last_date,
        reference=reference,
    )


@projects_each(events.AgreementAccepted)
def add_accepted(event: events.AgreementAccepted, record: Recorded) -> None:
    if Agreement.objects.filter(id=event.agreement_id, document=SELF_BILLING).exists():
        _add(event, record)


@projects_each(events.SelfBillingRecorded)
def add_recorded(event: events.SelfBillingRecorded, record: Recorded) -> None:
    _add(event, record, event.reference)


@projects_each(events.SelfBillingEnded)
def end_agreements(event: events.SelfBillingEnded, record: Recorded) -> None:
    ended = SelfBillingAgreement.objects.filter(id__in=event.agreement_ids)
    ended.update(ended_at=record.recorded_at, end_reason=event.reason)


@projects_each(events.SelfBillingCarriedOver)
def carry_over(event: events.SelfBillingCarriedOver, record: Recorded) -> None:
    SelfBillingAgreement.objects.filter(last_date=None).update(last_date=event.last_date)


@projects_each(events.VatNumberChanged)
def change_number(event: events.VatNumberChanged, record: Recorded) -> None:
    VatChange.objects.create(
        id=record.position,
        provider_id=event.provider_id,
        previous=event.previous,
        vat_number=event.vat_number,
        first_date=event.first_date,
    )
    Provider.objects.filter(id=event.provider_id).update(vat_number=event.vat_number)
    in_force = SupplierRecord.objects.owned_by(event.provider_id).filter(state=SupplierRecord.State.IN_FORCE)
    in_force.update(vat_number=event.vat_number)
