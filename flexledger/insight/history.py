from flexledger.core.money import pounds
from flexledger.eventlog.history import Kind, Names, tell
from flexledger.insight.events import BudgetSet
from flexledger.insight.models import Budget, product_name
from flexledger.insight.periods import year_name
from flexledger.registry.history import ZONE

BUDGET = Kind("budget", Budget, is_confidential=True)


def _set(event: BudgetSet, names: Names) -> str:
    product = f" for {product_name(event.product)}" if event.product else ""
    zone = f" in {names.few(ZONE, [event.zone_id])}" if event.zone_id else ""
    what = f"the {year_name(event.year)} budget{product}{zone}"
    return f"Withdrew {what}" if event.amount_pence is None else f"Set {what} at {pounds(event.amount_pence)}"


tell(BudgetSet, _set, {BUDGET: "budget_id"}, note=lambda event: event.reason)
