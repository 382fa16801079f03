"""The registry's tables. A model that is not a read model is erasable, and is kept through a rebuild."""

from flexledger.registry.models.assets import (
    Asset,
    AssetDetails,
    AssetMeter,
    AssetVersion,
    Membership,
    MeterPoint,
    Postcode,
    Unit,
    UnitChange,
    Zone,
)
from flexledger.registry.models.holidays import HolidayChange
from flexledger.registry.models.providers import (
    Acceptance,
    AccountRequest,
    Agreement,
    ApiKey,
    Applicant,
    KeyLink,
    ParameterChange,
    Person,
    Provider,
    ProviderContact,
    ProviderOwned,
    ProviderUser,
    SelfBillingAgreement,
    SupplierDetails,
    SupplierRecord,
    VatChange,
)
