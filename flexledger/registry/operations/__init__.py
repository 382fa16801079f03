from flexledger.registry.operations.keys import issue_api_key, revoke_api_key, rotate_api_key
from flexledger.registry.operations.records import (
    ProviderDraft,
    UnitDraft,
    ZoneDraft,
    define_zones,
    register_providers,
    register_units,
)

__all__ = [
    "ProviderDraft",
    "UnitDraft",
    "ZoneDraft",
    "define_zones",
    "issue_api_key",
    "register_providers",
    "register_units",
    "revoke_api_key",
    "rotate_api_key",
]
