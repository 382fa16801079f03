from datetime import date, datetime

import msgspec

from flexledger.eventlog.schema import Event, ProviderEvent, event_type
from flexledger.rules.qualification import Answers


@event_type("provider.registered", version=1)
class ProviderRegistered(ProviderEvent, frozen=True, kw_only=True):
    """The address may be someone's home, so it is kept in `ProviderContact`, where it can be erased."""

    ref: str
    name: str
    vat_number: str
    company_number: str = ""


@event_type("zone.defined", version=1)
class ZoneDefined(Event, frozen=True, kw_only=True):
    zone_id: int
    ref: str
    name: str
    type: str = ""
    voltage_v: int | None = None
    products: list[str] = []
    licence_area: str = ""
    grid_supply_point: str = ""
    constraint_trigger: str = ""


@event_type("unit.registered", version=1)
class UnitRegistered(ProviderEvent, frozen=True, kw_only=True):
    unit_id: int
    ref: str
    zone_id: int
    minutes: int
    name: str = ""


@event_type("api-key.issued", version=1)
class ApiKeyIssued(ProviderEvent, frozen=True, kw_only=True):
    """The prefix is the key's public name. Neither the secret nor its hash enters the log."""

    prefix: str
    user_id: int | None = None


@event_type("api-key.scoped", version=1)
class ApiKeyScoped(ProviderEvent, frozen=True, kw_only=True):
    """It follows the issue of a key that has only some scopes."""

    prefix: str
    scopes: list[str]


@event_type("api-key.rotated", version=1)
class ApiKeyRotated(ProviderEvent, frozen=True, kw_only=True):
    prefix: str
    successor: str
    expires_at: datetime


@event_type("api-key.revoked", version=1)
class ApiKeyRevoked(ProviderEvent, frozen=True, kw_only=True):
    prefix: str


@event_type("parameters.set", version=1)
class ParametersSet(Event, frozen=True, kw_only=True):
    changes: dict[str, str | int]
    reason: str
    plan_id: int | None = None


@event_type("parameters.planned", version=1)
class ParametersPlanned(Event, frozen=True, kw_only=True):
    """The plan's id is this event's position."""

    changes: dict[str, str | int]
    reason: str
    starts_at: datetime


@event_type("parameters.plan-cancelled", version=1)
class ParametersPlanCancelled(Event, frozen=True, kw_only=True):
    plan_id: int
    reason: str


@event_type("bank-holiday.changed", version=1)
class HolidayChanged(Event, frozen=True, kw_only=True):
    """A day is added to a region's usual bank holidays, or taken from them. The change's id is this position."""

    region: str
    day: date
    is_holiday: bool
    reason: str


@event_type("bank-holiday.change-withdrawn", version=1)
class HolidayChangeWithdrawn(Event, frozen=True, kw_only=True):
    change_id: int
    region: str
    day: date
    reason: str


@event_type("account.requested", version=1)
class AccountRequested(Event, frozen=True, kw_only=True):
    """Anyone can send this, so everything that they wrote is kept where it can be erased."""

    request_id: int
    applicant_id: int


@event_type("account.decided", version=1)
class AccountDecided(Event, frozen=True, kw_only=True):
    request_id: int
    approved_as: int | None
    reason: str = ""


@event_type("user.added", version=1)
class UserAdded(ProviderEvent, frozen=True, kw_only=True):
    user_id: int
    person_id: int
    roles: list[str] | None = None
    """One who was stored without them is given those that their keys imply, by `UserRolesSet`."""


@event_type("user.roles-set", version=1)
class UserRolesSet(ProviderEvent, frozen=True, kw_only=True):
    user_id: int
    roles: list[str]


@event_type("user.removed", version=1)
class UserRemoved(ProviderEvent, frozen=True, kw_only=True):
    user_id: int


@event_type("key-link.issued", version=1)
class KeyLinkIssued(ProviderEvent, frozen=True, kw_only=True):
    user_id: int
    expires_at: datetime
    gives_key: bool = True
    """If not, it is only an invitation to the website."""


@event_type("pin.answered", version=1)
class PinAnswered(ProviderEvent, frozen=True, kw_only=True):
    """The provider has confirmed its details and its interest in the periodic indicative notice."""

    name: str
    company_number: str


@event_type("pqq.answered", version=1)
class PqqAnswered(ProviderEvent, frozen=True, kw_only=True):
    answers: Answers
    outcome: str
    reasons: list[str]


@event_type("pqq.decided", version=1)
class PqqDecided(ProviderEvent, frozen=True, kw_only=True):
    outcome: str
    reason: str


@event_type("agreement.published", version=1)
class AgreementPublished(Event, frozen=True, kw_only=True):
    agreement_id: int
    document: str
    version: int
    text: str


@event_type("agreement.accepted", version=1)
class AgreementAccepted(ProviderEvent, frozen=True, kw_only=True):
    agreement_id: int
    last_date: date | None = None
    """Of a self-billing agreement. One that was stored without it is given it by `SelfBillingCarriedOver`."""


@event_type("self-billing.recorded", version=1)
class SelfBillingRecorded(ProviderEvent, frozen=True, kw_only=True):
    """A self-billing agreement that was made outside the portal."""

    last_date: date
    reference: str


@event_type("self-billing.ended", version=1)
class SelfBillingEnded(ProviderEvent, frozen=True, kw_only=True):
    agreement_ids: list[int]
    reason: str


@event_type("self-billing.carried-over", version=1)
class SelfBillingCarriedOver(Event, frozen=True, kw_only=True):
    """Every self-billing agreement that has no last day is given this one."""

    last_date: date


@event_type("vat-number.changed", version=1)
class VatNumberChanged(ProviderEvent, frozen=True, kw_only=True):
    previous: str
    vat_number: str
    first_date: date
    """Of the supplies that it applies to."""
    reason: str


@event_type("supplier-details.submitted", version=1)
class SupplierDetailsSubmitted(ProviderEvent, frozen=True, kw_only=True):
    details_id: int
    vat_number: str


@event_type("supplier-details.checked", version=1)
class SupplierDetailsChecked(ProviderEvent, frozen=True, kw_only=True):
    """One member of staff has confirmed a change of bank. It waits for a second."""

    details_id: int
    reason: str


@event_type("supplier-details.decided", version=1)
class SupplierDetailsDecided(ProviderEvent, frozen=True, kw_only=True):
    details_id: int
    is_accepted: bool
    reason: str = ""


@event_type("contract.awarded", version=1)
class ContractAwarded(ProviderEvent, frozen=True, kw_only=True):
    standstill_ends_at: datetime


@event_type("contract.recorded", version=1)
class ContractRecorded(ProviderEvent, frozen=True, kw_only=True):
    """An overarching contract that was made in another system."""

    contracted_date: date


@event_type("provider.renamed", version=1)
class ProviderRenamed(ProviderEvent, frozen=True, kw_only=True):
    previous: str
    name: str
    reason: str


@event_type("provider.status-changed", version=1)
class ProviderStatusChanged(ProviderEvent, frozen=True, kw_only=True):
    status: str
    reason: str


@event_type("zone.changed", version=1)
class ZoneChanged(ZoneDefined, frozen=True, kw_only=True):
    pass


class PostcodeZones(msgspec.Struct, frozen=True, array_like=True):
    postcode: str
    hv_zone_ids: list[int]
    lv_zone_ids: list[int]


@event_type("postcodes.assigned", version=1)
class PostcodesAssigned(Event, frozen=True, kw_only=True):
    postcodes: list[PostcodeZones]


class SubmittedAsset(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A new version of an asset. With no holds it is valid at once."""

    version_id: int
    asset_id: int
    ref: str
    details_id: int
    meter_point_ids: list[int]
    technology: str
    scale: str
    metering: str
    direction: str
    capacity_w: int
    voltage_v: int | None = None
    connection_agreement: bool = False
    hv_zone_id: int | None = None
    lv_zone_id: int | None = None
    holds: list[str] = []
    effective_at: datetime | None = None
    """For a domestic asset that moves house: when this version takes over."""


@event_type("assets.submitted", version=1)
class AssetsSubmitted(ProviderEvent, frozen=True, kw_only=True):
    assets: list[SubmittedAsset]
    effective_at: datetime | None = None
    """For those from a book, which were valid before they were submitted."""


class ReviewedAsset(msgspec.Struct, frozen=True, kw_only=True):
    version_id: int
    hv_zone_id: int | None
    lv_zone_id: int | None
    holds: list[str]
    effective_at: datetime | None
    """Set if this review makes the version valid."""


@event_type("assets.reviewed", version=1)
class AssetsReviewed(ProviderEvent, frozen=True, kw_only=True):
    assets: list[ReviewedAsset]


@event_type("assets.rejected", version=1)
class AssetsRejected(ProviderEvent, frozen=True, kw_only=True):
    version_ids: list[int]
    reason: str


@event_type("asset.ended", version=1)
class AssetEnded(ProviderEvent, frozen=True, kw_only=True):
    """It leaves its provider, and its unit, at this time. Where it goes is another provider's business."""

    asset_id: int
    ends_at: datetime


@event_type("asset-change.brought-forward", version=1)
class AssetChangeBroughtForward(ProviderEvent, frozen=True, kw_only=True):
    """The last award of the asset's unit now ends before its amendment or retirement was due."""

    asset_id: int
    due_at: datetime
    effective_at: datetime


@event_type("asset.zones-corrected", version=1)
class AssetZonesCorrected(ProviderEvent, frozen=True, kw_only=True):
    """Staff found that these versions of the asset, which share a postcode, are in other zones."""

    asset_id: int
    version_ids: list[int]
    hv_zone_id: int | None
    lv_zone_id: int | None
    reason: str


@event_type("unit-change.requested", version=1)
class UnitChangeRequested(ProviderEvent, frozen=True, kw_only=True):
    change_id: int
    unit_id: int
    add: list[int]
    remove: list[int]


@event_type("unit-change.approved", version=1)
class UnitChangeApproved(ProviderEvent, frozen=True, kw_only=True):
    change_id: int
    effective_at: datetime
    later_starts: dict[int, datetime]
    """By asset id, for those that are not free to join until after the rest."""


@event_type("unit-change.brought-forward", version=1)
class UnitChangeBroughtForward(ProviderEvent, frozen=True, kw_only=True):
    """The unit's last award now ends before the change was due."""

    change_id: int
    unit_id: int
    effective_at: datetime
    leaving: list[int]
    starts: dict[int, datetime]
    """By asset id, for the joiners that come sooner."""


@event_type("unit-change.made", version=1)
class UnitChangeMade(ProviderEvent, frozen=True, kw_only=True):
    """Domestic assets join or leave, with no approval. It brings forward a leaver that was due to go later."""

    change_id: int
    unit_id: int
    add: list[int]
    remove: list[int]
    joins_at: datetime
    leaves_at: datetime
    later_starts: dict[int, datetime]
    """By asset id, for those that are not free to join until after the rest."""


@event_type("unit-change.dropped", version=1)
class UnitChangeDropped(ProviderEvent, frozen=True, kw_only=True):
    change_id: int
    state: str
    reason: str
