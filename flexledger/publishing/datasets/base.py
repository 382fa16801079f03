from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, datetime

from django.db.models import Max, Min, QuerySet

from flexledger.core.calendar import LONDON, Month, from_minute, london_date
from flexledger.publishing.privacy import SMALLEST_NAMED_W

Row = dict[str, str]
"""By column. One that is left out is blank."""

SMALL = f"under {SMALLEST_NAMED_W // 1_000} kW"
COMPANY_NAME = f"The provider. Blank if its name is not plainly a company's, or if the row is for {SMALL}."
AVAILABILITY_BASIS = "mw, or site where the prices for standing by are £ an hour at any size."
DIRECTION = "demand-down is for using less or generating more, and demand-up is the opposite."


@dataclass(frozen=True, kw_only=True)
class Dataset:
    name: str
    about: str
    columns: Mapping[str, str]
    """Each with its meaning, which the page shows."""
    rows: Callable[[Month, datetime], Iterator[Row]]
    """Those of a month that are public at an instant."""
    sources: Callable[[datetime], list[tuple[QuerySet, str]]]
    """The records behind them, each with the field that decides its month."""

    def months(self, *, now: datetime) -> list[Month]:
        """From the first that may have rows to the last."""
        edges = [
            _month_of(edge)
            for records, field in self.sources(now)
            for of in (Min, Max)  # Apart, so that each is one look in an index.
            if (edge := records.aggregate(edge=of(field))["edge"])
        ]
        months = [min(edges)] if edges else []
        while months and months[-1] < max(edges):
            months.append(months[-1].plus(1))
        return months


def _month_of(edge: date) -> Month:
    return Month.containing(edge) if isinstance(edge, datetime) else Month(edge.year, edge.month)


def days_of(month: Month) -> dict[str, date]:
    """A filter for auctions."""
    return {"day__gte": london_date(month.starts_at), "day__lt": london_date(month.ends_at)}


def instant(at: datetime | int) -> str:
    return (from_minute(at) if isinstance(at, int) else at).astimezone(LONDON).isoformat(timespec="seconds")
