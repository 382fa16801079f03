from flexledger.eventlog.readmodels import projects_each
from flexledger.eventlog.rows import store_row
from flexledger.eventlog.schema import Recorded
from flexledger.insight.events import BudgetSet
from flexledger.insight.models import Budget


@projects_each(BudgetSet)
def set_budget(event: BudgetSet, record: Recorded) -> None:
    same = Budget.objects.filter(id=event.budget_id)
    if event.amount_pence is None:
        same.delete()
    elif not same.update(amount_pence=event.amount_pence, reason=event.reason, position=record.position):
        store_row(Budget, event, id=event.budget_id, position=record.position)
