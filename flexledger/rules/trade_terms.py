"""The terms that a trade can have, as data: how far ahead it buys, and what follows from that."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from flexledger.core.calendar import london_text
from flexledger.rules.cycles import Week
from flexledger.rules.products import Product

Faults = Iterator[tuple[str, str]]
"""The rule and the cause of each."""


@dataclass(frozen=True, kw_only=True)
class Term:
    code: str
    date_faults: Callable[[date, date, datetime], Faults] = lambda start_date, end_date, closes_at: iter(())
    """What is wrong with delivering from one date to another, both included, after this close."""
    may_be_weekly: bool = True
    """Whether its awards may be confirmed a week at a time, where the product allows that."""
    clears_by_day: bool = False
    """Otherwise a period is cleared once, with all its repetitions."""
    sets_dispatch_order: bool = False
    """A zone has one such trade a week in each direction, and its firm awards from other trades enter by themselves."""
    juc: "Term | None" = None
    """What it is instead, for a product that is in the joint utilisation competition."""

    def for_product(self, product: Product) -> "Term":
        return self.juc if self.juc and product.in_juc else self


def _one_week(start_date: date, end_date: date, closes_at: datetime) -> Faults:
    monday = Week.containing(start_date).monday
    if (start_date, end_date) != (monday, monday + timedelta(days=6)):
        yield "week-ahead", "a week-ahead trade runs from a Monday to its Sunday"


def _one_week_from_its_cut_off(start_date: date, end_date: date, closes_at: datetime) -> Faults:
    if faults := list(_one_week(start_date, end_date, closes_at)):
        yield from faults
    elif closes_at != (cut_off_at := Week(start_date).cut_off_at):
        yield "juc", f"it must close when reduced prices do, at {london_text(cut_off_at)}"


LONG_TERM = Term(code="long-term")
_JUC = Term(
    code="week-ahead",
    date_faults=_one_week_from_its_cut_off,
    may_be_weekly=False,
    clears_by_day=True,
    sets_dispatch_order=True,
)
TERMS = {term.code: term for term in (LONG_TERM, Term(code="week-ahead", date_faults=_one_week, juc=_JUC))}
