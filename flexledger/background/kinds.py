"""Each kind of request whose work grows with a provider or the market: its measure, and the most that is done at once.

A limit is about a few hundred milliseconds of work. docs/reference/large-requests.md states them.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, BinaryIO

from django.db.models import Count, QuerySet

from flexledger.baselines.days import Days
from flexledger.core.calendar import Month
from flexledger.core.tables import sizes
from flexledger.dispatch.models import ImportedDispatch, Instruction
from flexledger.dispatch.queries.instructions import standing, starting_in
from flexledger.insight.queries.figures import rows_in
from flexledger.registry.models import Membership
from flexledger.registry.queries.assets import lasting_beyond, latest_versions
from flexledger.returns.base import Dates, Return
from flexledger.rules.payments.scope import Stretch
from flexledger.settlement.models import AwardResult, Invoice, Statement
from flexledger.settlement.queries.statements import awards_in, results_in
from flexledger.trades.models import GroupMember

ASSETS_PER_SERIES = 50


@dataclass(frozen=True)
class Kind:
    most: int
    noun: str
    size: Callable[..., int]
    """It is given `most`, beyond which it need not count."""

    def is_large(self, *subject: Any) -> bool:
        return self.size(*subject, most=self.most) > self.most


def _rows(rows: QuerySet[Any], *, most: int) -> int:
    return rows.order_by().values("pk")[: most + 1].count()


def _assets(provider_id: int, *, most: int) -> int:
    return _rows(latest_versions(provider_id=provider_id), most=most)


def _own(rows: QuerySet[Any], provider_id: int | None) -> QuerySet[Any]:
    return rows if provider_id is None else rows.filter(provider_id=provider_id)


def _events(months: Sequence[Month], provider_id: int | None, *, most: int) -> int:
    during = Stretch(months[0].start, months[-1].end)
    imported = ImportedDispatch.objects.filter(starts_at__gte=during.starts_at, starts_at__lt=during.ends_at)
    return sum(
        _rows(_own(rows, provider_id), most=most) for rows in (starting_in(during), imported.filter(utilisation_w=0))
    )


def _members(during: Month | Stretch) -> QuerySet[Membership]:
    return Membership.objects.filter(lasting_beyond(during.starts_at), starts_at__lt=during.ends_at)


def _series(month: Month, award_ids: QuerySet[Any], most: int) -> int:
    """A unit counts once for each award and each of its events, and as much again for every 50 of its assets."""
    if len(ids := list(award_ids.order_by()[: most + 1])) > most:
        return len(ids)
    called = standing(month).filter(group__award_id__among=ids).order_by()
    events = Counter(dict(called.values_list("group__award_id").annotate(Count("id"))))
    units = list(GroupMember.objects.filter(group__award_id__among=ids).values_list("group__award_id", "unit_id"))
    members = _members(month).filter(unit_id__among=list({unit_id for _, unit_id in units})).order_by()
    assets = Counter(dict(members.values_list("unit_id").annotate(Count("id"))))
    return sum((1 + events[award_id]) * (1 + assets[unit_id] // ASSETS_PER_SERIES) for award_id, unit_id in units)


def _in_months(months: Sequence[Month], provider_id: int | None, *, most: int) -> int:
    return sum(
        _series(month, _own(awards_in(month), provider_id).values_list("id", flat=True), most) for month in months
    )


def _in_statement(statement: Statement, *, most: int) -> int:
    return _series(Month.parse(statement.month), results_in(statement).values_list("award_id", flat=True), most)


def _in_result(result: AwardResult, *, most: int) -> int:
    own = AwardResult.objects.filter(id=result.id).values_list("award_id", flat=True)
    return _series(Month.parse(result.month), own, most)


def _awards(statement: Statement, *, most: int) -> int:
    return _rows(results_in(statement), most=most)


def _lines(statement: Statement | None, *, most: int) -> int:
    if statement is None:
        return 0
    return _awards(statement, most=most) + _events([Month.parse(statement.month)], statement.provider_id, most=most)


def _unprinted_lines(invoice: Invoice, *, most: int) -> int:
    return 0 if invoice.sha256 else _lines(invoice.statement, most=most)


def _invoice_lines(invoice: Invoice, *, most: int) -> int:
    return _lines(invoice.statement, most=most) if invoice.has_pdf else 0


def _invoiced_lines(first: date, last: date, *, most: int) -> int:
    """Each invoice costs as much as 10 lines."""
    size = 0
    for invoice in Invoice.objects.filter(issue_date__range=(first, last)).select_related("statement")[
        : most // 10 + 1
    ]:
        if (size := size + 10 + _lines(invoice.statement, most=most)) > most:
            break
    return size


def _asset_days(unit_id: int, days: Days, *, most: int) -> int:
    members = _members(Stretch(*days.span)).filter(unit_id=unit_id)
    return _rows(members, most=most) * ((days.last - days.first).days + 1)


def _called_members(events: Sequence[Instruction], *, most: int) -> int:
    units = GroupMember.objects.filter(group_id__among=[row.group_id for row in events])
    members = Membership.objects.filter(unit_id__in=units.values("unit_id"), ends_at=None)
    return _rows(units, most=most) + _rows(members, most=most)


def _return_rows(table: Return, dates: Dates, *, most: int) -> int:
    return sum(each * _rows(records, most=most // each) for records, each in table.sources(dates))


def _sheet_rows(file: BinaryIO, *, most: int) -> int:
    return sizes.rows_in(file, most=most)


ASSET_EXPORT = Kind(2_000, "assets", _assets)
SHEET = Kind(2_000, "rows", _sheet_rows)
AUCTION_SHEET = Kind(5_000, "rows", _sheet_rows)
LIST_EXPORT = Kind(2_000, "rows", _rows)
INSIGHT = Kind(2_000, "rows", rows_in)
SELECTION = Kind(50, "selected rows", _rows)
ROUND = Kind(50, "waiting responses", _rows)
RETURN = Kind(2_000, "rows", _return_rows)
DISPATCH_EXPORT = Kind(1_000, "events", _events)
SETTLING = Kind(500, "series", _in_months)
CASE = Kind(500, "series", _in_result)
EVIDENCE = Kind(100, "series", _in_statement)
STATEMENT = Kind(1_000, "awards", _awards)
STATEMENT_PDF = Kind(300, "awards and events", _lines)
INVOICE_PDF = Kind(300, "awards and events", _unprinted_lines)
INVOICE_UBL = Kind(2_000, "awards and events", _invoice_lines)
INVOICE_EXPORT = Kind(5_000, "lines", _invoiced_lines)
DELIVERY = Kind(2_000, "units and assets", _called_members)
BASELINE = Kind(5_000, "assets, counted for each day", _asset_days)
