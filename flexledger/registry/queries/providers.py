import hmac
from collections.abc import Iterable
from datetime import datetime

from django.db.models import Max, QuerySet

from flexledger.core.errors import Unknown, quote
from flexledger.eventlog import prepared
from flexledger.registry import keys
from flexledger.registry.models import ApiKey, KeyLink, ParameterChange, Provider, ProviderUser
from flexledger.registry.parameters import OperatorParameters


def provider(ref: str) -> Provider:
    found = Provider.objects.filter(ref=ref).first()
    if found is None:
        raise Unknown(f"unknown provider {quote(ref)}")
    return found


_CHANGES = ParameterChange.objects.exclude(position=None).order_by("position").values_list("changes", flat=True)


def parameters() -> OperatorParameters:
    return OperatorParameters(**{name: value for change in _CHANGES.all() for name, value in change.items()})


def last_change_id() -> int:
    """The position of the event that last changed the parameters in force."""
    return ParameterChange.objects.aggregate(last=Max("position"))["last"] or 0


def users_of(*, provider_id: int) -> QuerySet[ProviderUser]:
    return ProviderUser.objects.owned_by(provider_id).filter(is_active=True).select_related("person")


def working_keys(*, provider_id: int, now: datetime) -> QuerySet[ApiKey]:
    return ApiKey.objects.filter(provider_id=provider_id, revoked_at=None).exclude(expires_at__lte=now)


def key_in_force(key: str, *, now: datetime) -> ApiKey | None:
    stored = prepared.one(ApiKey, "prefix", keys.prefix_of(key) or "")
    if stored is None or not hmac.compare_digest(stored.hash, keys.hashed(key)) or not stored.works_at(now):
        return None
    return stored


def usable_link(token: str, *, now: datetime) -> KeyLink:
    link = KeyLink.objects.filter(hash=keys.hashed(token), expires_at__gt=now).select_related("user__provider").first()
    if link is None:
        raise Unknown("this link has been used, has expired or never existed; ask the operator for another")
    return link


def provider_ids(refs: Iterable[str]) -> dict[str, int]:
    return {found.ref: found.id for found in Provider.objects.among("ref", refs)}
