"""The same sums at several levels of detail, so that a page reads few rows however large the market is."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from operator import add
from typing import Any

from django.db.models import QuerySet, Sum

from flexledger.core.calendar import Month
from flexledger.eventlog import bulk
from flexledger.insight.models import COLUMNS, MEASURES, Summary
from flexledger.insight.periods import DAY, MONTH, YEAR, DateRange, first_day_of, year_of
from flexledger.insight.summaries.tally import Sums

MARKET, ZONE, DETAIL, UNIT = "market", "zone", "detail", "unit"
KEYS = {
    MARKET: {"provider_id", "product"},
    ZONE: {"zone_id"},
    DETAIL: {"zone_id", "provider_id", "product"},
    UNIT: {"zone_id", "provider_id", "product", "unit_id"},
}
"""What each level keeps apart, smallest first. The last two keep their days by record too, and `ZONE` has no days."""

_OF_A_UNIT = ("assessed_events", "window_minutes", "signals")
_KEY = COLUMNS[1 : -len(MEASURES)]
Rows = dict[tuple[Any, ...], Sequence[int]]
"""Measures, by the columns between them and the id."""


def of_month(month: Month, sums: Sums, *, units: Mapping[str, Sequence[int]]) -> Rows:
    """A dispatch group is measured as one, so each of its units is given the group's figures."""
    first, found = first_day_of(month), Rows()
    when = str(month), year_of(first)

    def count(level: str, length: str, day: date, *key: object) -> None:
        whole = level, length, day, *when, *key
        found[whole] = list(map(add, found[whole], values)) if whole in found else values

    for (day, (zone, provider, product, record)), measures in sums.items():
        took_part = bool(provider) and any(map(measures.get, ("offered", "bought", "dispatched")))
        own = {**measures, "parts": took_part, "provider_ids": took_part * provider}
        own["provider_squares"] = took_part * provider**2
        if not any(values := [int(own.get(name, 0)) for name in MEASURES]):
            continue
        count(MARKET, MONTH, first, None, provider, product, 0, "")
        count(MARKET, DAY, day, None, provider, product, 0, "")
        count(ZONE, MONTH, first, zone, 0, "", 0, "")
        count(DETAIL, MONTH, first, zone, provider, product, 0, "")
        count(DETAIL, DAY, day, zone, provider, product, 0, record)
        for unit in units.get(record, ()) if any(map(measures.get, _OF_A_UNIT)) else ():
            count(UNIT, MONTH, first, zone, provider, product, unit, "")
            count(UNIT, DAY, day, zone, provider, product, unit, record)
    return found


def _of_year(year: int) -> Rows:
    days, kept = DateRange.of_year(year), ["level", *_KEY[_KEY.index("zone_id") :]]
    months = _stored([MONTH], days).values_list(*kept).annotate(*(Sum(name) for name in MEASURES))
    return {(row[0], YEAR, days.first, "", year, *row[1 : len(kept)]): row[len(kept) :] for row in months}


def _stored(lengths: Iterable[str], days: DateRange) -> QuerySet[Summary]:
    return Summary.objects.filter(level__in=KEYS, length__in=lengths, first_date__range=(days.first, days.last))


def _id(key: tuple[Any, ...], values: Sequence[int]) -> int:
    """Of all that the row says, so that a row which has not changed need not be read or written."""
    return int.from_bytes(hashlib.blake2b(repr((*key, *values)).encode(), digest_size=8).digest(), signed=True)


def _replace(old: QuerySet[Summary], rows: Rows) -> bool:
    """Says whether anything changed."""
    stored, keys = set(old.values_list("id", flat=True)), {_id(*row): row[0] for row in rows.items()}
    Summary.objects.filter(id__among=stored - keys.keys()).delete()
    new = ((each, *keys[each], *rows[keys[each]]) for each in keys if each not in stored)
    bulk.insert(Summary, (Summary(**dict(zip(COLUMNS, row, strict=True))) for row in new))
    return stored != keys.keys()


def store(month: Month, rows: Rows) -> None:
    """In place of the month's, and then add its year up again."""
    if _replace(_stored([DAY, MONTH], days := DateRange.of_month(month)), rows):
        year = year_of(days.first)
        _replace(_stored([YEAR], DateRange.of_year(year)), _of_year(year))
