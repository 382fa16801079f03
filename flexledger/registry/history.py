"""Providers, zones, assets and units in plain words."""

from flexledger.core.calendar import START_OF_TIME, date_text, london_text
from flexledger.core.text import count
from flexledger.eventlog.history import EVERYONE, POSITION, REASON, Kind, Names, Subject, acts_as, gathers, job, tell
from flexledger.eventlog.history.phrases import plain, power, when
from flexledger.eventlog.readmodels import CHILD_BITS
from flexledger.registry import events, models
from flexledger.registry.operations.parameters import APPLY_PLAN
from flexledger.registry.operations.zones import ASSIGN_ZONES
from flexledger.registry.parameter_labels import described, region_name
from flexledger.registry.provider_roles import as_text
from flexledger.rules.qualification import DOCUMENTS, FAILED

PROVIDER = Kind("provider", models.Provider, "{name}", ref="{ref}", path="qualification/")
ACCOUNT_REQUEST = Kind(
    "account-request", models.AccountRequest, "the request for an account from {applicant__company_name}"
)
USER = Kind("user", models.ProviderUser, "{person__name} of {provider__name}", "a former user", path="users/")
KEY = Kind(
    "api-key",
    models.ApiKey,
    "{user__person__name} of {provider__name}, with key flk_{pk}",
    "{provider__name}, with key flk_{pk}",
    path="keys/{pk}/",
)
AGREEMENT = Kind("agreement", models.Agreement, "version {version}", ref="{document}", path="qualification/agreements/")
SUPPLIER = Kind("supplier-details", models.SupplierRecord, path="qualification/supplier-details/")
PARAMETERS = Kind("parameters", models.ParameterChange)
PLAN = Kind("parameters-plan", models.ParameterChange)
HOLIDAY = Kind("bank-holiday", models.HolidayChange)
ZONE = Kind("zone", models.Zone, "zone {ref}", ref="{ref}", path="zones/")
POSTCODE = Kind("postcode", models.Postcode, is_bulk=True)
ASSET = Kind(
    "asset", models.Asset, "asset {ref}", ref="{ref}", path="assets/{ref}/", is_bulk=True, seen_with=models.AssetVersion
)
ASSET_VERSION = Kind(
    "asset-version",
    models.AssetVersion,
    "asset {asset__ref}",
    ref="{asset__ref}",
    path="assets/{asset__ref}/",
    is_bulk=True,
    shown_as="asset",
)
UNIT = Kind("unit", models.Unit, "unit {ref}", ref="{ref}", path="units/{ref}/")
UNIT_CHANGE = Kind(
    "unit-change",
    models.UnitChange,
    "the change to unit {unit__ref}",
    ref="{unit__ref}",
    path="units/{unit__ref}/",
    shown_as="unit",
)


def _asset_subjects(version: models.AssetVersion) -> list[Subject]:
    joinings = models.Membership.objects.filter(asset_id=version.asset_id).values_list("id", flat=True)
    changes = [UNIT_CHANGE(membership_id >> CHILD_BITS) for membership_id in joinings]
    return [ASSET(version.asset_id), *ASSET_VERSION.where(asset_id=version.asset_id), *changes]


acts_as("user", USER)
acts_as("key", KEY)
gathers(models.AssetVersion, _asset_subjects)
gathers(models.Unit, lambda unit: [UNIT(unit.id), *UNIT_CHANGE.where(unit_id=unit.id)])
gathers(models.ParameterChange, lambda change: [PARAMETERS(change.id), PLAN(change.id)])
job(APPLY_PLAN, "Apply a planned change of parameters")
job(ASSIGN_ZONES, "Put waiting assets in their zones")

_OWN = {PROVIDER: "provider_id"}

tell(events.ProviderRegistered, lambda e, n: f"Registered {e.name} as provider {e.ref}", _OWN)
tell(events.AccountRequested, lambda e, n: f"Sent {n(ACCOUNT_REQUEST, e.request_id)}", {ACCOUNT_REQUEST: "request_id"})
tell(
    events.AccountDecided,
    lambda e, n: f"{'Approved' if e.approved_as else 'Rejected'} {n(ACCOUNT_REQUEST, e.request_id)}",
    {ACCOUNT_REQUEST: "request_id", PROVIDER: "approved_as"},
    note=REASON,
)
tell(
    events.UserAdded,
    lambda e, n: f"Added {n(USER, e.user_id)} as a user" + (f" ({as_text(e.roles).lower()})" if e.roles else ""),
    {USER: "user_id", **_OWN},
)
tell(
    events.UserRolesSet,
    lambda e, n: f"Set the roles of {n(USER, e.user_id)} to {as_text(e.roles).lower()}",
    {USER: "user_id", **_OWN},
)
tell(events.UserRemoved, lambda e, n: f"Removed {n(USER, e.user_id)} as a user", {USER: "user_id", **_OWN})
tell(
    events.KeyLinkIssued,
    lambda e, n: (
        f"Gave {n(USER, e.user_id)} a link to {'claim an API key' if e.gives_key else 'set up their sign-in'} "
        f"by {london_text(e.expires_at)}"
    ),
    {USER: "user_id"},
)
tell(events.ApiKeyIssued, lambda e, n: f"Issued API key flk_{e.prefix}", {KEY: "prefix", USER: "user_id", **_OWN})
tell(
    events.ApiKeyScoped,
    lambda e, n: f"Limited API key flk_{e.prefix} to {', '.join(e.scopes)}",
    {KEY: "prefix", **_OWN},
)
tell(
    events.ApiKeyRotated,
    lambda e, n: (
        f"Replaced API key flk_{e.prefix} with flk_{e.successor}; the old one ends at {london_text(e.expires_at)}"
    ),
    {KEY: lambda e: [e.prefix, e.successor], **_OWN},
)
tell(events.ApiKeyRevoked, lambda e, n: f"Revoked API key flk_{e.prefix}", {KEY: "prefix", **_OWN})
tell(events.PinAnswered, lambda e, n: f"Answered the periodic indicative notice as {e.name}", _OWN)
tell(
    events.PqqAnswered,
    lambda e, n: f"Answered the pre-qualification questionnaire, with the outcome: {plain(e.outcome)}",
    _OWN,
    why=lambda e: when(e.outcome == FAILED, "; ".join(e.reasons)),
    note=lambda e: when(e.outcome != FAILED, "; ".join(e.reasons)),
)
tell(
    events.PqqDecided,
    lambda e, n: f"Marked the pre-qualification questionnaire as {plain(e.outcome)}",
    _OWN,
    why=lambda e: when(e.outcome == FAILED, e.reason),
    note=lambda e: when(e.outcome != FAILED, e.reason),
)


def _accepted(event: events.AgreementAccepted, names: Names) -> str:
    found = names.fields(AGREEMENT, event.agreement_id)
    what = f"version {found['version']} of “{DOCUMENTS[found['document']]}”" if found else "terms"
    return f"Accepted {what}, until {date_text(event.last_date)}" if event.last_date else f"Accepted {what}"


tell(
    events.AgreementPublished,
    lambda e, n: f"Published version {e.version} of “{DOCUMENTS[e.document]}”",
    {AGREEMENT: "agreement_id"},
    to=lambda record: [EVERYONE],
)
tell(events.AgreementAccepted, _accepted, {AGREEMENT: "agreement_id", **_OWN})
tell(
    events.SelfBillingRecorded,
    lambda e, n: f"Recorded a self-billing agreement that was made elsewhere, until {date_text(e.last_date)}",
    _OWN,
    note=lambda e: e.reference,
)
tell(events.SelfBillingEnded, lambda e, n: "Ended the self-billing agreement", _OWN, why=REASON)
tell(
    events.SelfBillingCarriedOver,
    lambda e, n: f"Set {date_text(e.last_date)} as the last day of each self-billing agreement that had none",
    {},
)
tell(
    events.VatNumberChanged,
    lambda e, n: (
        f"Changed the VAT number from {e.previous or 'none'} to {e.vat_number or 'none'},"
        f" for supplies from {date_text(e.first_date)}"
    ),
    _OWN,
    note=REASON,
)

_SUPPLIER = {SUPPLIER: "details_id", **_OWN}
tell(events.SupplierDetailsSubmitted, lambda e, n: "Sent supplier and bank details", _SUPPLIER)
tell(
    events.SupplierDetailsChecked,
    lambda e, n: "Checked a change of bank, which now needs a second approval",
    _SUPPLIER,
    note=REASON,
)
tell(
    events.SupplierDetailsDecided,
    lambda e, n: f"{'Accepted' if e.is_accepted else 'Rejected'} the supplier and bank details",
    _SUPPLIER,
    why=lambda e: when(not e.is_accepted, e.reason),
    note=lambda e: when(e.is_accepted, e.reason),
)
tell(
    events.ContractAwarded,
    lambda e, n: f"Awarded the overarching contract, with a standstill until {london_text(e.standstill_ends_at)}",
    _OWN,
)
tell(
    events.ContractRecorded,
    lambda e, n: f"Recorded an overarching contract that was made elsewhere on {date_text(e.contracted_date)}",
    _OWN,
)
tell(events.ProviderRenamed, lambda e, n: f"Renamed {e.previous} as {e.name}", _OWN, note=REASON)

_BARRED = {"suspended": "Suspended", "terminated": "Terminated"}
tell(
    events.ProviderStatusChanged,
    lambda e, n: f"{_BARRED.get(e.status, 'Reinstated')} {n(PROVIDER, e.provider_id)}",
    _OWN,
    why=lambda e: when(e.status in _BARRED, e.reason),
    note=lambda e: when(e.status not in _BARRED, e.reason),
)


tell(
    events.ParametersSet,
    lambda e, n: f"{'Applied the planned' if e.plan_id else 'Set the'} parameters. {described(e.changes)}",
    {PARAMETERS: POSITION, PLAN: "plan_id"},
    note=REASON,
)
tell(
    events.ParametersPlanned,
    lambda e, n: f"Planned parameters for {london_text(e.starts_at)}. {described(e.changes)}",
    {PARAMETERS: POSITION},
    note=REASON,
)
tell(
    events.ParametersPlanCancelled,
    lambda e, n: "Cancelled a planned change of parameters",
    {PARAMETERS: "plan_id"},
    note=REASON,
)
tell(
    events.HolidayChanged,
    lambda e, n: (
        f"{'Added a' if e.is_holiday else 'Cancelled the'} bank holiday on {date_text(e.day)}"
        f" in {region_name(e.region)}"
    ),
    {HOLIDAY: POSITION},
    why=REASON,
    to=lambda record: [EVERYONE],
)
tell(
    events.HolidayChangeWithdrawn,
    lambda e, n: f"Withdrew the change to the bank holidays of {region_name(e.region)} for {date_text(e.day)}",
    {HOLIDAY: "change_id"},
    why=REASON,
    to=lambda record: [EVERYONE],
)


def _zone(event: events.ZoneDefined) -> str:
    products = when(event.products, f", buying {', '.join(map(plain, event.products))}")
    network = (
        when(event.licence_area, f", in licence area {event.licence_area}")
        + when(event.grid_supply_point, f", under grid supply point {event.grid_supply_point}")
        + when(event.constraint_trigger, f", with the constraint trigger {event.constraint_trigger}")
    )
    return f"zone {event.ref} as {event.name}{when(event.type, f' ({plain(event.type)})')}{products}{network}"


def _postcodes(event: events.PostcodesAssigned, names: Names) -> str:
    first = names.first(POSTCODE, event.postcodes, lambda each: models.Postcode.id_of(each.postcode))
    zones = [*first.hv_zone_ids, *first.lv_zone_ids]
    others = when(event.postcodes[1:], f", and set the zones of {count(len(event.postcodes) - 1, 'other')}")
    return f"Put postcode {first.postcode} in {names.few(ZONE, zones) if zones else 'no zone'}{others}"


tell(events.ZoneDefined, lambda e, n: f"Defined {_zone(e)}", {ZONE: "zone_id"}, to=lambda record: [EVERYONE])
tell(events.ZoneChanged, lambda e, n: f"Redefined {_zone(e)}", {ZONE: "zone_id"}, to=lambda record: [EVERYONE])
tell(
    events.PostcodesAssigned,
    _postcodes,
    {POSTCODE: lambda e: [models.Postcode.id_of(each.postcode) for each in e.postcodes]},
)


def _held(holds: list[str], names: Names) -> str:
    """The provider must not learn that another has claimed the same meter point."""
    if models.AssetVersion.Hold.NO_ZONE in holds:
        return "outside every zone"
    if names.provider_id is not None:
        return "held"
    causes = dict(models.AssetVersion.Hold.choices)
    return f"held ({'; '.join(str(causes.get(hold, hold)).lower() for hold in holds)})"


def _submitted(event: events.AssetsSubmitted, names: Names) -> str:
    first = names.first(ASSET, event.assets, lambda each: each.asset_id)
    others = when(event.assets[1:], f", with {count(len(event.assets) - 1, 'other')}")
    since = f"from {london_text(first.effective_at)}" if first.effective_at else "at once"
    outcome = _held(first.holds, names) if first.holds else f"valid {since}"
    if event.effective_at:
        outcome = "valid for all past time"
    return f"Submitted asset {first.ref} ({power(first.capacity_w)}, {plain(first.technology)}), {outcome}{others}"


def _reviewed(event: events.AssetsReviewed, names: Names) -> str:
    first = names.first(ASSET_VERSION, event.assets, lambda each: each.version_id)
    others = when(event.assets[1:], f", and reviewed {count(len(event.assets) - 1, 'other')}")
    asset = names(ASSET_VERSION, first.version_id)
    if first.effective_at:
        return f"Made {asset} valid from {london_text(first.effective_at)}{others}"
    return f"Reviewed {asset}, which is still {_held(first.holds, names)}{others}"


tell(events.AssetsSubmitted, _submitted, {ASSET: lambda e: [each.asset_id for each in e.assets]})
tell(events.AssetsReviewed, _reviewed, {ASSET_VERSION: lambda e: [each.version_id for each in e.assets]})
tell(
    events.AssetsRejected,
    lambda e, n: f"Rejected {n.few(ASSET_VERSION, e.version_ids)}",
    {ASSET_VERSION: "version_ids"},
    why=REASON,
)
tell(
    events.AssetEnded,
    lambda e, n: f"Ended {n(ASSET, e.asset_id)}, and its place in any unit, from {london_text(e.ends_at)}",
    {ASSET: "asset_id"},
)
tell(
    events.AssetChangeBroughtForward,
    lambda e, n: f"Brought the change to {n(ASSET, e.asset_id)} forward to {london_text(e.effective_at)}",
    {ASSET: "asset_id"},
)
tell(
    events.AssetZonesCorrected,
    lambda e, n: f"Put {n(ASSET, e.asset_id)} in {n.few(ZONE, [key for key in (e.hv_zone_id, e.lv_zone_id) if key])}",
    {ASSET: "asset_id"},
    why=REASON,
)


def _change(event: events.UnitChangeRequested, names: Names) -> str:
    parts = [f"{verb} {names.few(ASSET, ids)}" for verb, ids in (("add", event.add), ("remove", event.remove)) if ids]
    return f"Asked to change {names(UNIT, event.unit_id)}: {'; '.join(parts)}"


def _made(event: events.UnitChangeMade, names: Names) -> str:
    parts = []
    if event.add:
        first = names.first(ASSET, event.add, lambda key: key)
        joins_at = event.later_starts.get(first, event.joins_at)
        parts.append(f"added {names.few(ASSET, event.add)} from {london_text(joins_at)}")
    if event.remove:
        parts.append(f"removed {names.few(ASSET, event.remove)} from {london_text(event.leaves_at)}")
    return f"Changed {names(UNIT, event.unit_id)}: {'; '.join(parts)}"


tell(
    events.UnitChangeBroughtForward,
    lambda e, n: f"Brought {n(UNIT_CHANGE, e.change_id)} forward to {london_text(e.effective_at)}",
    {UNIT_CHANGE: "change_id"},
)
tell(events.UnitChangeMade, _made, {UNIT_CHANGE: "change_id", ASSET: lambda e: [*e.add, *e.remove]})
tell(
    events.UnitRegistered,
    lambda e, n: f"Registered unit {e.ref} in {n(ZONE, e.zone_id)}, with {e.minutes}-minute readings",
    {UNIT: "unit_id"},
)
tell(events.UnitChangeRequested, _change, {UNIT_CHANGE: "change_id", ASSET: lambda e: [*e.add, *e.remove]})
tell(
    events.UnitChangeApproved,
    lambda e, n: (
        f"Approved {n(UNIT_CHANGE, e.change_id)}, "
        + ("for all past time" if e.effective_at == START_OF_TIME else f"from {london_text(e.effective_at)}")
    ),
    {UNIT_CHANGE: "change_id"},
)
tell(
    events.UnitChangeDropped,
    lambda e, n: f"{'Rejected' if e.state == 'rejected' else 'Withdrew'} {n(UNIT_CHANGE, e.change_id)}",
    {UNIT_CHANGE: "change_id"},
    why=REASON,
)
