"""The full market with more rows of every kind, for counting a page's queries."""

from django.db.models import Q

from flexledger.auctions.models import Market, StandingBid
from flexledger.baselines.models import Baseline
from flexledger.dispatch.models import Instruction
from flexledger.metering.models import AssetDay, SavedConventions, UnitDay
from flexledger.metering.operations.conventions import MAX_SAVED
from flexledger.registry.models import Agreement, Provider, ProviderUser
from flexledger.registry.operations.accounts import MAX_USERS
from flexledger.settlement.models import Bill, QueryMessage
from tests.cloning import tables

SHARED = (Provider, Agreement, Market)
"""An operator has few of these."""
ONE_AT_A_TIME = (Baseline, Bill, UnitDay, AssetDay)
LIMITS = {QueryMessage: 100, ProviderUser: MAX_USERS, SavedConventions: MAX_SAVED}
SHOWN_WITH_THEIR_SIGNALS = {Instruction: Q(kind="test")}
"""They are copied with those, and never alone."""


def has_parent(model):
    return any(field.many_to_one for field in model._meta.concrete_fields)


def grow(cloner, rows, *, leaving_out=()):
    """Half of a table's new rows have relatives of their own, and half are more children of the same records."""
    grown = [model for model in tables() if model not in (*SHARED, *leaving_out) and has_parent(model)]
    for is_distinct in (True, False):
        for model in grown:
            among = model._base_manager.exclude(SHOWN_WITH_THEIR_SIGNALS.get(model, Q()))
            wanted = min(rows, LIMITS.get(model, rows)) // 2
            spread = {"ref": "original.ref || '-' || k"} if model is StandingBid else None
            if is_distinct or model not in ONE_AT_A_TIME:
                cloner.add(among, wanted, distinct=is_distinct, share=(*SHARED, ProviderUser), spread=spread)
