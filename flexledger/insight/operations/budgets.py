from datetime import datetime

from django.db.models import Q

from flexledger.core.errors import broken
from flexledger.core.inputs import checked
from flexledger.core.values import Pence, Reason, Remark
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.insight.events import BudgetSet
from flexledger.insight.models import Budget
from flexledger.insight.periods import RegulatoryYear
from flexledger.insight.queries.names import products
from flexledger.registry.models import Zone


@checked
def set_budget(
    *,
    year: RegulatoryYear,
    amount_pence: Pence,
    zone: Zone | None = None,
    product: Remark = "",
    reason: Reason,
    by: Actor,
    now: datetime,
) -> None:
    """For the whole market, or for a zone, a product or both. It limits nothing."""
    if amount_pence < 0:
        raise broken("budget-amount", "must not be negative", "amount_pence")
    if product and product not in products():
        raise broken("budget-product", "is not a product", "product")
    with log.locked(log.MARKET):
        _record(year, zone.id if zone else None, product, amount_pence, reason, by, now)


@checked
def withdraw_budget(*, budget: Budget, reason: Reason, by: Actor, now: datetime) -> None:
    with log.locked(log.MARKET):
        if not Budget.objects.filter(id=budget.id).exists():
            raise broken("budget-withdrawn", "it is already withdrawn")
        _record(budget.year, budget.zone_id, budget.product, None, reason, by, now)


def _record(
    year: int, zone_id: int | None, product: str, pence: int | None, reason: str, by: Actor, now: datetime
) -> None:
    stored = Budget.objects.filter(Q(zone_id=zone_id), year=year, product=product).first()
    key = stored.id if stored else log.heads(log.MARKET)[0] + 1  # A withdrawn budget's id is never used again.
    event = BudgetSet(budget_id=key, year=year, zone_id=zone_id, product=product, amount_pence=pence, reason=reason)
    log.append([event], by=by, at=now)
