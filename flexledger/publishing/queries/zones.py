from django.db.models import QuerySet

from flexledger.publishing.models import ZoneShape
from flexledger.registry.models import Zone
from flexledger.rules.products import SANDBOX_ZONE


def public_zones() -> QuerySet[Zone]:
    return Zone.objects.exclude(type=SANDBOX_ZONE).order_by("name", "ref")


def has_shape(zone: Zone) -> bool:
    return ZoneShape.objects.filter(id=zone.id).exists()
