"""Where settlement stands over every provider, so for staff only."""

from collections.abc import Sequence
from typing import NamedTuple

from flexledger.core.calendar import Month
from flexledger.core.errors import Problem
from flexledger.settlement.models import Bill, Statement
from flexledger.settlement.queries.bills import blockers_of_each
from flexledger.settlement.queries.statements import latest_statements


class MonthTotal(NamedTuple):
    month: Month
    total_pence: int
    """Before VAT."""
    statements: int


def latest_month_total() -> MonthTotal | None:
    if (latest := Statement.objects.order_by("-month").first()) is None:
        return None
    statements = latest_statements(month := Month.parse(latest.month))
    return MonthTotal(month, sum(statement.total_pence for statement in statements), len(statements))


def blocked_bills() -> list[tuple[Bill, Sequence[Problem]]]:
    """The open bills that cannot become final, with the reasons. The first that is due comes first."""
    waiting = list(Bill.objects.filter(finalised_at=None).select_related("provider").order_by("final_due_at", "id"))
    found = blockers_of_each(waiting)
    return [(bill, found[bill.id]) for bill in waiting if found[bill.id]]
