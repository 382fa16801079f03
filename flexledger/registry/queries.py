import hmac
from collections.abc import Iterable

from django.db.models import QuerySet

from flexledger.core.errors import Unknown, quote
from flexledger.eventlog.actors import Actor
from flexledger.registry import keys
from flexledger.registry.models import ApiKey, Provider, Unit


def provider(ref: str) -> Provider:
    found = Provider.objects.filter(ref=ref).first()
    if found is None:
        raise Unknown(f"unknown provider {quote(ref)}")
    return found


def units_of(*, provider_id: int) -> QuerySet[Unit]:
    return Unit.objects.owned_by(provider_id).select_related("zone")


def units_by_ref(refs: Iterable[str], *, seen_by: Actor) -> dict[str, Unit]:
    """To a provider, another's unit is as unknown as one that does not exist."""
    units = Unit.objects.all() if seen_by.provider_id is None else Unit.objects.owned_by(seen_by.provider_id)
    return {unit.ref: unit for unit in units.among("ref", refs)}


def holder_of(key: str) -> Actor | None:
    """The provider that this API key speaks for, if it is in force."""
    stored = ApiKey.objects.filter(prefix=keys.prefix_of(key) or "", revoked_at=None).first()
    if stored is None or not hmac.compare_digest(stored.hash, keys.hashed(key)):
        return None
    return Actor.api_key(stored.prefix, provider_id=stored.provider_id)


def provider_ids(refs: Iterable[str]) -> dict[str, int]:
    return {found.ref: found.id for found in Provider.objects.among("ref", refs)}
