from flexledger.registry.models.assets import (
    Asset,
    AssetDetails,
    AssetMeter,
    AssetVersion,
    Membership,
    MeterPoint,
    Unit,
    UnitChange,
)
from flexledger.registry.models.providers import (
    AccountRequest,
    ApiKey,
    Applicant,
    KeyLink,
    Person,
    Provider,
    ProviderContact,
    ProviderOwned,
    ProviderUser,
)
from flexledger.registry.models.qualification import Acceptance, Agreement, SupplierDetails, SupplierRecord
from flexledger.registry.models.vat import SelfBillingAgreement, VatChange
from flexledger.registry.models.zones import ParameterChange, Postcode, Zone

__all__ = [
    "Acceptance",
    "AccountRequest",
    "Agreement",
    "ApiKey",
    "Applicant",
    "Asset",
    "AssetDetails",
    "AssetMeter",
    "AssetVersion",
    "KeyLink",
    "Membership",
    "MeterPoint",
    "ParameterChange",
    "Person",
    "Postcode",
    "Provider",
    "ProviderContact",
    "ProviderOwned",
    "ProviderUser",
    "SelfBillingAgreement",
    "SupplierDetails",
    "SupplierRecord",
    "Unit",
    "UnitChange",
    "VatChange",
    "Zone",
]
