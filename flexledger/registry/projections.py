from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import datetime

import msgspec

from flexledger.eventlog.readmodels import child_id, projects, projects_each
from flexledger.eventlog.rows import ACTOR, POSITION, RECORDED_AT, adds_row, changes_row, field, row_of, store_row
from flexledger.eventlog.schema import Recorded
from flexledger.registry import events
from flexledger.registry.models import (
    Acceptance,
    AccountRequest,
    Agreement,
    Asset,
    AssetMeter,
    AssetVersion,
    HolidayChange,
    Membership,
    ParameterChange,
    Postcode,
    Provider,
    ProviderUser,
    SelfBillingAgreement,
    SupplierRecord,
    Unit,
    UnitChange,
    VatChange,
    Zone,
)
from flexledger.registry.queries.assets import lasting_beyond
from flexledger.rules.qualification import SELF_BILLING

State = AssetVersion.State
NO_APPROVAL = "Domestic assets need no approval."

adds_row(events.ProviderRegistered, Provider, id=field("provider_id"))
adds_row(events.AccountRequested, AccountRequest, id=field("request_id"), requested_at=RECORDED_AT)
adds_row(events.UserAdded, ProviderUser, id=field("user_id"))
changes_row(events.UserRolesSet, ProviderUser, "user_id", "roles")
changes_row(events.UserRemoved, ProviderUser, "user_id", is_active=False)
changes_row(events.PinAnswered, Provider, "provider_id", "name", "company_number", pin_answered_at=RECORDED_AT)
changes_row(events.ContractAwarded, Provider, "provider_id", "standstill_ends_at", status=Provider.Status.CONTRACTED)
changes_row(
    events.ContractRecorded,
    Provider,
    "provider_id",
    "contracted_date",
    status=Provider.Status.CONTRACTED,
    contract_recorded_at=RECORDED_AT,
)
changes_row(events.ProviderRenamed, Provider, "provider_id", "name")
changes_row(events.ProviderStatusChanged, Provider, "provider_id", "status", status_reason=field("reason"))
changes_row(
    events.SupplierDetailsChecked,
    SupplierRecord,
    "details_id",
    "reason",
    state=SupplierRecord.State.CHECKED,
    checked_by=ACTOR,
)
adds_row(events.ZoneDefined, Zone, id=field("zone_id"))
changes_row(events.ParametersPlanCancelled, ParameterChange, "plan_id", state=ParameterChange.State.CANCELLED)
adds_row(events.HolidayChanged, HolidayChange, id=POSITION, position=POSITION, made_at=RECORDED_AT)
changes_row(events.HolidayChangeWithdrawn, HolidayChange, "change_id", position=POSITION, withdrawn_at=RECORDED_AT)
adds_row(events.UnitRegistered, Unit, id=field("unit_id"))
adds_row(events.UnitChangeRequested, UnitChange, id=field("change_id"), requested_at=RECORDED_AT)
changes_row(events.UnitChangeDropped, UnitChange, "change_id", "state", "reason")


def _update_provider(provider_id: int, **changes: object) -> None:
    Provider.objects.filter(id=provider_id).update(**changes)


@projects_each(events.AccountDecided)
def decide_request(event: events.AccountDecided, record: Recorded) -> None:
    state = AccountRequest.State.APPROVED if event.approved_as else AccountRequest.State.REJECTED
    AccountRequest.objects.filter(id=event.request_id).update(
        state=state, reason=event.reason, approved_as=event.approved_as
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
    store_row(Agreement, event, id=event.agreement_id, published_at=record.recorded_at, is_current=True)


@projects_each(events.AgreementAccepted)
def add_acceptance(event: events.AgreementAccepted, record: Recorded) -> None:
    store_row(Acceptance, event, id=record.position, accepted_at=record.recorded_at)
    if Agreement.objects.filter(id=event.agreement_id, document=SELF_BILLING).exists():
        _add_self_billing(record)


@projects_each(events.SupplierDetailsSubmitted)
def add_supplier_record(event: events.SupplierDetailsSubmitted, record: Recorded) -> None:
    own = SupplierRecord.objects.owned_by(event.provider_id)
    own.filter(state__in=SupplierRecord.PENDING).update(state=SupplierRecord.State.REPLACED)
    store_row(SupplierRecord, event, id=event.details_id, submitted_at=record.recorded_at)


@projects_each(events.SupplierDetailsDecided)
def decide_supplier_record(event: events.SupplierDetailsDecided, record: Recorded) -> None:
    own, states = SupplierRecord.objects.owned_by(event.provider_id), SupplierRecord.State
    if event.is_accepted:
        own.filter(state=states.IN_FORCE).update(state=states.REPLACED)
        _update_provider(event.provider_id, vat_number=own.get(id=event.details_id).vat_number)
    own.filter(id=event.details_id).update(
        state=states.IN_FORCE if event.is_accepted else states.REJECTED, reason=event.reason
    )


def _add_self_billing(record: Recorded, reference: str = "") -> None:
    SelfBillingAgreement.objects.create(
        id=record.position,
        provider_id=record.event.provider_id,
        made_at=record.recorded_at,
        last_date=record.event.last_date,
        reference=reference,
    )


@projects_each(events.SelfBillingRecorded)
def add_recorded(event: events.SelfBillingRecorded, record: Recorded) -> None:
    _add_self_billing(record, event.reference)


@projects_each(events.SelfBillingEnded)
def end_agreements(event: events.SelfBillingEnded, record: Recorded) -> None:
    ended = SelfBillingAgreement.objects.filter(id__in=event.agreement_ids)
    ended.update(ended_at=record.recorded_at, end_reason=event.reason)


@projects_each(events.SelfBillingCarriedOver)
def carry_over(event: events.SelfBillingCarriedOver, record: Recorded) -> None:
    SelfBillingAgreement.objects.filter(last_date=None).update(last_date=event.last_date)


@projects_each(events.VatNumberChanged)
def change_number(event: events.VatNumberChanged, record: Recorded) -> None:
    store_row(VatChange, event, id=record.position)
    _update_provider(event.provider_id, vat_number=event.vat_number)
    in_force = SupplierRecord.objects.owned_by(event.provider_id).filter(state=SupplierRecord.State.IN_FORCE)
    in_force.update(vat_number=event.vat_number)


@projects(events.ZoneChanged)
def change_zones(records: Sequence[Recorded[events.ZoneChanged]]) -> None:
    rows = (row_of(Zone, r.event, id=r.event.zone_id) for r in records)
    Zone.objects.overwrite(rows, "name", "type", "voltage_v", "products", *Zone.NETWORK_FIELDS)


@projects_each(events.PostcodesAssigned)
def assign_postcodes(event: events.PostcodesAssigned, record: Recorded) -> None:
    rows = [
        Postcode(
            id=Postcode.id_of(e.postcode), postcode=e.postcode, hv_zone_ids=e.hv_zone_ids, lv_zone_ids=e.lv_zone_ids
        )
        for e in event.postcodes
    ]
    Postcode.objects.filter(id__in=[row.id for row in rows]).delete()
    Postcode.objects.insert(row for row in rows if row.hv_zone_ids or row.lv_zone_ids)


@projects_each(events.ParametersSet)
def note_parameters(event: events.ParametersSet, record: Recorded) -> None:
    made = {"state": ParameterChange.State.MADE, "position": record.position}
    if event.plan_id:
        ParameterChange.objects.filter(id=event.plan_id).update(**made)
    else:
        _add_parameter_change(record, **made)


@projects_each(events.ParametersPlanned)
def plan_parameters(event: events.ParametersPlanned, record: Recorded) -> None:
    _add_parameter_change(record, state=ParameterChange.State.PLANNED, starts_at=event.starts_at)


def _add_parameter_change(record: Recorded, **more: object) -> None:
    store_row(ParameterChange, record.event, id=record.position, set_at=record.recorded_at, **more)


def _end_valid_versions(asset_ids: Collection[int], at: datetime) -> None:
    if asset_ids:
        AssetVersion.objects.filter(lasting_beyond(at), asset_id__in=asset_ids, state=State.VALID).update(ends_at=at)


@projects_each(events.AssetsSubmitted)
def add_versions(event: events.AssetsSubmitted, record: Recorded) -> None:
    known = {asset.id for asset in Asset.objects.among("id", (a.asset_id for a in event.assets))}
    if known:
        earlier = AssetVersion.objects.filter(asset_id__in=known)
        earlier.filter(state=State.HELD).update(state=State.WITHDRAWN)
        earlier.filter(is_latest=True).update(is_latest=False)
        starting = defaultdict(set)
        for a in event.assets:
            if a.asset_id in known and not a.holds:
                starting[a.effective_at or record.recorded_at].add(a.asset_id)
        for at, asset_ids in starting.items():
            _end_valid_versions(asset_ids, at)
    Asset.objects.insert(
        Asset(id=a.asset_id, provider_id=event.provider_id, ref=a.ref) for a in event.assets if a.asset_id not in known
    )
    AssetVersion.objects.insert(
        row_of(
            AssetVersion,
            a,
            id=a.version_id,
            provider_id=event.provider_id,
            state="held" if a.holds else "valid",
            holds=" ".join(a.holds),
            submitted_at=record.recorded_at,
            effective_at=None if a.holds else a.effective_at or event.effective_at or record.recorded_at,
        )
        for a in event.assets
    )
    AssetMeter.objects.insert(
        AssetMeter(id=child_id(a.version_id, index), version_id=a.version_id, meter_point_id=meter_point_id)
        for a in event.assets
        for index, meter_point_id in enumerate(a.meter_point_ids)
    )


@projects_each(events.AssetsReviewed)
def review_versions(event: events.AssetsReviewed, record: Recorded) -> None:
    rows = {row.id: row for row in AssetVersion.objects.among("id", (a.version_id for a in event.assets))}
    starting = defaultdict(list)
    for reviewed in event.assets:
        row = rows[reviewed.version_id]
        row.hv_zone_id, row.lv_zone_id, row.holds = reviewed.hv_zone_id, reviewed.lv_zone_id, " ".join(reviewed.holds)
        if reviewed.effective_at:
            row.state, row.effective_at = "valid", reviewed.effective_at
            starting[reviewed.effective_at].append(row.asset_id)
    for at, asset_ids in starting.items():
        _end_valid_versions(asset_ids, at)
    AssetVersion.objects.overwrite(rows.values(), "hv_zone", "lv_zone", "holds", "state", "effective_at")


@projects_each(events.AssetsRejected)
def reject_versions(event: events.AssetsRejected, record: Recorded) -> None:
    AssetVersion.objects.filter(id__in=event.version_ids).update(state=State.REJECTED, reason=event.reason)


@projects_each(events.AssetZonesCorrected)
def correct_zones(event: events.AssetZonesCorrected, record: Recorded) -> None:
    corrected = AssetVersion.objects.filter(id__in=event.version_ids)
    corrected.update(hv_zone_id=event.hv_zone_id, lv_zone_id=event.lv_zone_id)


@projects(events.AssetEnded)
def end_assets(records: Sequence[Recorded[events.AssetEnded]]) -> None:
    ending = defaultdict(list)
    for record in records:
        ending[record.event.ends_at].append(record.event.asset_id)
    for at, asset_ids in ending.items():
        _end_valid_versions(asset_ids, at)
        AssetVersion.objects.filter(asset_id__in=asset_ids, state=State.HELD).update(state=State.WITHDRAWN)
        Membership.objects.filter(lasting_beyond(at), asset_id__in=asset_ids).update(ends_at=at)


@projects_each(events.AssetChangeBroughtForward)
def bring_asset_change_forward(event: events.AssetChangeBroughtForward, record: Recorded) -> None:
    versions = AssetVersion.objects.filter(asset_id=event.asset_id, state=State.VALID)
    versions.filter(effective_at=event.due_at).update(effective_at=event.effective_at)
    versions.filter(ends_at=event.due_at).update(ends_at=event.effective_at)
    Membership.objects.filter(asset_id=event.asset_id, ends_at=event.due_at).update(ends_at=event.effective_at)


@projects(events.UnitChangeMade)
def make_changes(records: Sequence[Recorded[events.UnitChangeMade]]) -> None:
    """A request may change hundreds of units, so the number of queries does not grow with them."""
    UnitChange.objects.insert(
        row_of(
            UnitChange,
            e := record.event,
            id=e.change_id,
            state=UnitChange.State.APPROVED.value,
            reason=NO_APPROVAL,
            requested_at=record.recorded_at,
            effective_at=max([e.joins_at, *e.later_starts.values()]) if e.add else e.leaves_at,
            leaves_at=e.leaves_at if e.remove else None,
        )
        for record in records
    )
    stays, joined, left = defaultdict(list), dict[int, Membership](), dict[int, Membership]()
    for row in Membership.objects.among("asset_id", (key for record in records for key in record.event.remove)):
        stays[row.unit_id, row.asset_id].append(row)
    for record in records:
        event = record.event
        for row in (row for asset_id in event.remove for row in stays[event.unit_id, asset_id]):
            if row.ends_at is None or row.ends_at > event.leaves_at:
                row.ends_at, left[row.id] = event.leaves_at, row
                if row.left_position is None:
                    row.left_position, row.leave_asked_at = record.position, record.recorded_at
        for index, asset_id in enumerate(event.add):
            row = Membership(
                id=child_id(event.change_id, index),
                provider_id=event.provider_id,
                unit_id=event.unit_id,
                asset_id=asset_id,
                starts_at=event.later_starts.get(asset_id, event.joins_at),
                joined_position=record.position,
            )
            joined[row.id] = row
            stays[event.unit_id, asset_id].append(row)
    Membership.objects.insert(joined.values())
    Membership.objects.overwrite(left.values(), "ends_at", "left_position", "leave_asked_at")


@projects(events.UnitChangeApproved)
def make_approved_changes(records: Sequence[Recorded[events.UnitChangeApproved]]) -> None:
    approved = [record.event for record in records]
    changes = {change.id: change for change in UnitChange.objects.among("id", (e.change_id for e in approved))}
    rows = (
        UnitChange(id=e.change_id, state=UnitChange.State.APPROVED.value, effective_at=e.effective_at) for e in approved
    )
    UnitChange.objects.overwrite(rows, "state", "effective_at")
    joining: list[Membership] = []
    for event in approved:
        change = changes[event.change_id]
        if change.remove:
            Membership.objects.insert(joining)  # It may remove an asset that an earlier change added.
            joining = []
            leaving = Membership.objects.filter(unit_id=change.unit_id, asset_id__in=change.remove, ends_at=None)
            leaving.update(ends_at=event.effective_at)
        joining += (
            Membership(
                id=child_id(change.id, index),
                provider_id=event.provider_id,
                unit_id=change.unit_id,
                asset_id=asset_id,
                starts_at=event.later_starts.get(asset_id, event.effective_at),
            )
            for index, asset_id in enumerate(change.add)
        )
    Membership.objects.insert(joining)


@projects_each(events.UnitChangeBroughtForward)
def bring_forward(event: events.UnitChangeBroughtForward, record: Recorded) -> None:
    UnitChange.objects.filter(id=event.change_id).update(effective_at=event.effective_at)
    own = Membership.objects.filter(lasting_beyond(event.effective_at), unit_id=event.unit_id)
    joiners = list(own.filter(id__range=(child_id(event.change_id, 0), child_id(event.change_id + 1, 0) - 1)))
    for row in joiners:
        row.starts_at = event.starts.get(row.asset_id, row.starts_at)
    Membership.objects.overwrite(joiners, "starts_at")
    earlier = own.filter(id__lt=child_id(event.change_id, 0), asset_id__in=event.leaving)
    earlier.update(ends_at=event.effective_at)
