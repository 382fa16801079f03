"""A table's figures for any run of days, read from the smallest summaries that can give them exactly."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from functools import reduce
from operator import add, or_
from typing import Any, NamedTuple

from django.db.models import Case, F, FloatField, Q, QuerySet, Sum, When
from django.db.models.functions import Cast, NullIf
from django.db.models.lookups import Exact

from flexledger.core.calendar import Month, london_date
from flexledger.core.errors import Problem, quote, refuse_if_any
from flexledger.eventlog import log
from flexledger.insight.models import Budget, Summary
from flexledger.insight.periods import DAY, MONTH, YEAR, DateRange, year_of
from flexledger.insight.queries.freshness import summarised_at
from flexledger.insight.queries.names import BREAKDOWNS, Named, products
from flexledger.insight.summaries.rollups import DETAIL, KEYS, ZONE
from flexledger.insight.tables import RELIABILITY, SPEND, THIN_PERCENT, Table, Value

PAGE_SIZE = 50
MOST_YEARS = 50
FILTERS = ("zone", "licence_area", "grid_supply_point", "constraint_trigger", "product", "provider", "unit")

_TOOK_PART = Q(parts__gt=0)


@dataclass(frozen=True)
class Question:
    table: Table
    days: DateRange
    by: str
    only: Mapping[str, Any] = field(default_factory=dict)
    """By the name of a breakdown, the key that rows must have."""
    sort: str = ""
    """A column's name, after a minus for largest first."""


class Line(NamedTuple):
    key: Any
    named: Named
    days: DateRange
    values: dict[str, Value]


class Answer(NamedTuple):
    question: Question
    lines: list[Line]
    total: dict[str, Value]
    has_more: bool
    as_at: datetime | None


def page_number(text: str) -> int:
    """Anything but a page's number is the first."""
    return max(1, int(text)) if text.isascii() and text.isdecimal() and len(text) < 7 else 1


def sortable(table: Table) -> list[str]:
    return [each.name for each in table.columns if each.adds]


def ask(
    table: Table,
    *,
    year: int | None = None,
    first_day: date | None = None,
    last_day: date | None = None,
    by: str = "",
    sort: str = "",
    without: Collection[str] = (),
    now: datetime,
    **filters: Any,
) -> Question:
    """A day that is not given is that of the year's edge. The year is by default that of the other day, or this one.

    `without` asks for the rows that have no zone, say, or no licence area.
    """
    usual = DateRange.of_year(year or year_of(first_day or last_day or london_date(now)))
    days = DateRange(first_day or usual.first, last_day or usual.last)
    only = {name: getattr(value, "id", value) for name, value in filters.items() if value}
    only |= {name: BREAKDOWNS[name].blank for name in without}
    question = Question(table, days, by or table.breakdowns[0], only, sort)
    refuse_if_any(list(_problems(question)))
    return question


def _problems(question: Question) -> Iterator[Problem]:
    table, days = question.table, question.days
    if days.last < days.first:
        yield Problem("last_day", "must not be before the first day")
    elif days.last.year - days.first.year > MOST_YEARS:
        yield Problem("last_day", f"must be within {MOST_YEARS} years of the first day")
    if question.by not in table.breakdowns:
        yield Problem("by", f"must be one of {', '.join(table.breakdowns)}")
    if question.sort and question.sort.removeprefix("-") not in sortable(table):
        yield Problem("sort", f"must be one of {', '.join(sortable(table))}, with or without a minus")
    if "product" in question.only and question.only["product"] not in products():
        yield Problem("product", f"unknown product {quote(question.only['product'])}")
    yield from (
        Problem(name, "does not apply to this table") for name in question.only if name not in filters_of(table)
    )


def filters_of(table: Table) -> list[str]:
    return [name for name in FILTERS if name in table.breakdowns]


def _summaries(question: Question, *, by: str = "", of_providers: bool = False) -> QuerySet[Summary]:
    keys = {BREAKDOWNS[name].key for name in (*question.only, *filter(None, [by]))}
    keys |= {"provider_id"} if of_providers else set()
    keys = (keys | KEYS[DETAIL] if by == "record" else keys) - {"month", "year", "record"}
    level = next(name for name, kept in KEYS.items() if keys <= kept)
    days = question.days
    pieces = [(DAY, days.first, days.last)] if by == "record" else days.pieces(longest=MONTH if by == MONTH else YEAR)
    parts = (
        Q(level=DETAIL if (length, level) == (DAY, ZONE) else level, length=length, first_date__range=(first, last))
        for length, first, last in pieces
    )
    rows = Summary.objects.filter(reduce(or_, parts))
    for name, key in question.only.items():
        breakdown = BREAKDOWNS[name]
        rows = rows.filter(Q((breakdown.field, key)) if key else Exact(breakdown.value, key))
    return rows


def _sums(table: Table) -> dict[str, Any]:
    return {f"sum_{name}": Sum(name) for name in table.measures}


def _providers(question: Question, keys: Collection[Any]) -> Counter[Any]:
    """For these rows alone: a count of distinct values beside the sums would have the database sort every summary."""
    breakdown, rows = (
        BREAKDOWNS[question.by],
        _summaries(question, by=question.by, of_providers=True).filter(_TOOK_PART),
    )
    if question.by == "zone":
        rows = rows.filter(zone_id__among=set(keys))
    return Counter(key for key, _ in rows.values_list(breakdown.value, "provider_id").distinct())


def _order(question: Question) -> list[Any]:
    table, breakdown = question.table, BREAKDOWNS[question.by]
    if not question.sort and breakdown.is_time:
        return []
    column = table.column(question.sort.removeprefix("-") or table.order)
    if not column.adds:
        is_thin = Q(sum_offered__lt=F("sum_needed") * (THIN_PERCENT / 100))
        has_one = Exact(NullIf(Sum("parts"), 0) * Sum("provider_squares"), Sum("provider_ids") * Sum("provider_ids"))
        worst_first = Case(When(is_thin, then=0), When(has_one, then=1), default=2)
        return [worst_first, "-sum_needed", "-sum_dispatched"]
    size: Any = reduce(add, (F(f"sum_{name}") for name in column.adds))
    if column.over:  # A float only puts the rows in order.
        size = Cast(size, FloatField()) / Cast(NullIf(f"sum_{column.over}", 0), FloatField())
    return [size.asc(nulls_last=True) if question.sort == column.name else size.desc(nulls_last=True)]


def _grouped(question: Question, *conditions: Q) -> Any:
    table, key = question.table, BREAKDOWNS[question.by].value
    has_figures = reduce(or_, (~Q(**{name: 0}) for name in table.measures))
    rows = _summaries(question, by=question.by).filter(has_figures, *conditions)
    return rows.values(key=key).annotate(**_sums(table)).order_by(*_order(question), "key")


class _Budgets:
    """A budget is shown only against exactly what it is for."""

    def __init__(self, question: Question) -> None:
        rows = Budget.objects.filter(year__range=(year_of(question.days.first), year_of(question.days.last)))
        found = rows.values_list("year", "zone_id", "product", "amount_pence") if question.table is SPEND else ()
        self._amounts: dict[Any, int] = {(year, zone, product): pence for year, zone, product, pence in found}

    def of(self, days: DateRange, only: Mapping[str, Any]) -> dict[str, int]:
        if only.keys() - {"zone", "product"} or not all(only.values()):
            return {}
        found = [self._amounts.get((year, only.get("zone"), only.get("product", ""))) for year in days.whole_years]
        return {"budget": sum(filter(None, found))} if found and None not in found else {}


def _values(table: Table, row: Mapping[str, Any], others: Mapping[str, int]) -> dict[str, Value]:
    sums = {name: row[f"sum_{name}"] or 0 for name in table.measures} | dict(others)
    return {each.name: each.value(sums) for each in table.columns}


def within(question: Question, key: Any) -> Question:
    """The same, for just one of its rows."""
    if question.by == MONTH:
        return replace(question, days=question.days.within(DateRange.of_month(Month.parse(key))))
    if question.by == YEAR:
        return replace(question, days=question.days.within(DateRange.of_year(key)))
    return replace(question, only={**question.only, question.by: key})


def answer(question: Question, *, page: int | None = 1) -> Answer:
    """One page of its rows or, with `None`, all of them. The total is always of all."""
    table, breakdown = question.table, BREAKDOWNS[question.by]
    with log.snapshot():
        grouped = _grouped(question)
        found = list(grouped if page is None else grouped[(page - 1) * PAGE_SIZE : page * PAGE_SIZE + 1])
        rows = {row["key"]: row for row in (found if page is None else found[:PAGE_SIZE])}
        names, budgets, lines = breakdown.names(rows.keys()), _Budgets(question), []
        providers = _providers(question, rows.keys()) if table.counts_providers else Counter()
        for key, row in rows.items():
            own, named = within(question, key), names.get(key) or Named("", f"No {breakdown.heading.lower()}")
            others = budgets.of(own.days, own.only) | {"providers": providers[key]}
            lines.append(Line(key, named, own.days, _values(table, row, others)))
        total = _summaries(question).aggregate(**_sums(table))
        took_part = _summaries(question, of_providers=True).filter(_TOOK_PART).values("provider_id").distinct()
        others = {"providers": took_part.count()} if table.counts_providers else {}
        whole = _values(table, total, budgets.of(question.days, question.only) | others)
        return Answer(question, lines, whole, len(found) > len(rows), summarised_at())


def rows_in(question: Question, *, most: int) -> int:
    """At most this many, counted no further than just past `most`."""
    keys = _summaries(question, by=question.by).values(BREAKDOWNS[question.by].field).distinct()
    return int(keys[: most + 1].count())


def reliability_of(*, provider_id: int, now: datetime, **asked: Any) -> Question:
    """For a provider's own eyes. By default, of the last twelve months."""
    if not any(asked.get(name) for name in ("year", "first_day", "last_day")):
        recent = DateRange.recent(london_date(now))
        asked |= {"first_day": recent.first, "last_day": recent.last}
    question = ask(RELIABILITY, now=now, **asked)
    return replace(question, only={**question.only, "provider": int(provider_id)})


def recent_reliability(
    by: str, ids: Collection[int], *, now: datetime
) -> tuple[DateRange, dict[int, dict[str, Value]]]:
    """Of these providers or units, over the last twelve months, in one query. One with no record is left out."""
    question, key = Question(RELIABILITY, DateRange.recent(london_date(now)), by), BREAKDOWNS[by].field
    rows = _grouped(question, Q((f"{key}__among", set(ids))))
    return question.days, {row["key"]: _values(RELIABILITY, row, {}) for row in rows}
