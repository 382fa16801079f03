from flexledger.eventlog.schema import Event, ProviderEvent, event_type


@event_type("provider.registered", version=1)
class ProviderRegistered(ProviderEvent, frozen=True, kw_only=True):
    """The address may be someone's home, so it is kept in `ProviderContact`, where it can be erased."""

    ref: str
    name: str
    vat_number: str


@event_type("zone.defined", version=1)
class ZoneDefined(Event, frozen=True, kw_only=True):
    zone_id: int
    ref: str
    name: str


@event_type("unit.registered", version=1)
class UnitRegistered(ProviderEvent, frozen=True, kw_only=True):
    unit_id: int
    ref: str
    zone_id: int
    minutes: int


@event_type("api-key.issued", version=1)
class ApiKeyIssued(ProviderEvent, frozen=True, kw_only=True):
    """The prefix is the key's public name. Neither the secret nor its hash enters the log."""

    prefix: str


@event_type("api-key.revoked", version=1)
class ApiKeyRevoked(ProviderEvent, frozen=True, kw_only=True):
    prefix: str
