from collections.abc import Sequence

from flexledger.eventlog.readmodels import projects
from flexledger.eventlog.schema import Recorded
from flexledger.registry.events import ProviderRegistered, UnitRegistered, ZoneDefined
from flexledger.registry.models import Provider, Unit, Zone


@projects(ProviderRegistered)
def add_providers(records: Sequence[Recorded[ProviderRegistered]]) -> None:
    Provider.objects.insert(
        Provider(id=e.provider_id, ref=e.ref, name=e.name, vat_number=e.vat_number) for e in (r.event for r in records)
    )


@projects(ZoneDefined)
def add_zones(records: Sequence[Recorded[ZoneDefined]]) -> None:
    Zone.objects.insert(Zone(id=e.zone_id, ref=e.ref, name=e.name) for e in (r.event for r in records))


@projects(UnitRegistered)
def add_units(records: Sequence[Recorded[UnitRegistered]]) -> None:
    Unit.objects.insert(
        Unit(id=e.unit_id, provider_id=e.provider_id, ref=e.ref, zone_id=e.zone_id, minutes=e.minutes)
        for e in (r.event for r in records)
    )
