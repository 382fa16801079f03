"""Charges that cannot be invoiced until their provider's details are complete."""

from flexledger.core.errors import Problem
from flexledger.curtailment.models import Charges
from flexledger.registry.models import Provider
from flexledger.settlement.queries import bills


def providers_with_held_charges() -> list[tuple[Provider, list[Problem]]]:
    owing = Charges.objects.filter(is_latest=True, is_invoiced=False).values("provider_id")
    providers = list(Provider.objects.filter(id__in=owing).order_by("name"))
    found = bills.missing_details_of_each([provider.id for provider in providers])
    return [(each, found[each.id]) for each in providers if found[each.id]]
