import hmac
from collections.abc import Iterable
from datetime import datetime

from django.db.models import QuerySet
from django.utils import timezone

from flexledger.core.errors import Unknown, quote
from flexledger.eventlog import lookup
from flexledger.eventlog.actors import Actor
from flexledger.registry import keys
from flexledger.registry.models import ApiKey, ParameterChange, Provider, ProviderUser
from flexledger.registry.parameters import OperatorParameters


def provider(ref: str) -> Provider:
    found = Provider.objects.filter(ref=ref).first()
    if found is None:
        raise Unknown(f"unknown provider {quote(ref)}")
    return found


def parameters() -> OperatorParameters:
    changes = ParameterChange.objects.exclude(position=None).order_by("position").values_list("changes", flat=True)
    return OperatorParameters(**{name: value for change in changes for name, value in change.items()})


def users_of(*, provider_id: int) -> QuerySet[ProviderUser]:
    return ProviderUser.objects.owned_by(provider_id).filter(is_active=True).select_related("person")


def key_in_force(key: str, *, now: datetime) -> ApiKey | None:
    stored = lookup.one(ApiKey, "prefix", keys.prefix_of(key) or "")
    if stored is None or not hmac.compare_digest(stored.hash, keys.hashed(key)) or not stored.works_at(now):
        return None
    return stored


def holder_of(key: str) -> Actor | None:
    """The provider that this API key speaks for, if it is in force now."""
    stored = key_in_force(key, now=timezone.now())
    return Actor.api_key(stored.prefix, provider_id=stored.provider_id) if stored else None


def provider_ids(refs: Iterable[str]) -> dict[str, int]:
    return {found.ref: found.id for found in Provider.objects.among("ref", refs)}
