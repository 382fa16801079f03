"""The billing calendar and VAT. Each deadline is the first instant that is too late."""

from datetime import date, datetime, timedelta

from flexledger.core.calendar import Month, london_at, london_date
from flexledger.core.numbers import round_half_away
from flexledger.core.working_days import Holidays, within_working_days

SELF_BILLING, PROVIDER_INVOICE = "self-billing", "provider-invoice"
SALES = "sales"
"""The mode of an invoice on which the operator is the supplier."""

DUE_HOUR = 6
"""By the London clock: late enough on the 1st for the month's last events to end and be metered."""

AGREEMENT_WARNING = timedelta(days=30)
"""How long before a self-billing agreement runs out the provider and staff are told."""


def last_date_of(month: Month) -> date:
    return london_date(month.ends_at) - timedelta(days=1)


def agreement_last_date(first_date: date) -> date:
    """A self-billing agreement runs for 12 months. One of 29 February ends on the 28th."""
    return date(first_date.year + 1, first_date.month, 1) + timedelta(days=first_date.day - 2)


def readings_cut_off(
    month: Month, *, days: int, holidays: Holidays, first_issued_at: datetime | None = None
) -> datetime:
    """Counted from the month's last day. A statement that is issued late puts it off by as much."""
    eve = max(month.ends_at, first_issued_at or month.ends_at)
    return within_working_days(london_at(london_date(eve) - timedelta(days=1)), days, holidays)


def queries_close_at(issued_at: datetime, *, days: int) -> datetime:
    return london_at(london_date(issued_at) + timedelta(days=days), DUE_HOUR * 60)


def next_cycle_at(after: datetime, *, days: int) -> datetime:
    """The first time after this at which a statement of the 1st becomes final."""
    month = Month.containing(after).plus(-2)
    while (at := queries_close_at(month.starts_at, days=days)) <= after:
        month = month.plus(1)
    return at


def vat_pence(net_pence: int, *, percent: int) -> int:
    """Rounded once for all that a document has at this rate. A credit note's mirrors an invoice's."""
    return round_half_away(net_pence * percent, 100)
