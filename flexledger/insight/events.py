from flexledger.eventlog.schema import Event, event_type


@event_type("budget.set", version=1)
class BudgetSet(Event, frozen=True, kw_only=True):
    """There is one budget for a year, zone and product. With no amount, it is withdrawn."""

    budget_id: int
    year: int
    zone_id: int | None
    product: str
    amount_pence: int | None
    reason: str
