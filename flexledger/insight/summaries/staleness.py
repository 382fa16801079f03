"""Which months' summaries the latest events may have changed."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta
from functools import partial
from typing import Any

from django.db.models import Max, Min, QuerySet

from flexledger.auctions.models import Auction
from flexledger.core.calendar import Month, london_date
from flexledger.dispatch.models import ImportedDispatch, Instruction, Signal
from flexledger.eventlog.following import News
from flexledger.eventlog.readmodels import child_id
from flexledger.insight.models import Summary
from flexledger.insight.periods import MONTH, month_of, months_between
from flexledger.insight.summaries.need import AUCTIONS_OVER, TRADES_OVER
from flexledger.insight.summaries.rollups import MARKET
from flexledger.insight.summaries.spend import months_behind_forecast
from flexledger.reports.models import EventReport
from flexledger.settlement.models import Adjustment, Invoice, Statement
from flexledger.trades.models import AvailabilityWindow, Opportunity

_CHANGE_THE_PAST = ("award.ended", "log.restored")
"""What they took away is no longer there to say when it was. They are rare."""


def _month(when: date | datetime | str) -> Month:
    if isinstance(when, str):
        return Month.parse(when)
    return Month.containing(when) if isinstance(when, datetime) else month_of(when)


def _spanned(rows: QuerySet[Any], first: str = "starts_at", last: str = "ends_at") -> Iterator[Month]:
    reach = rows.aggregate(earliest=Min(first), latest=Max(last))
    if reach["earliest"]:
        yield from months_between(_month(reach["earliest"]), _month(reach["latest"]))


def _each(rows: QuerySet[Any], field: str) -> set[Month]:
    return {_month(when) for when in rows.order_by().values_list(field, flat=True).distinct() if when}


def _adjusted(rows: QuerySet[Adjustment]) -> set[Month]:
    return _each(rows, "month") | _each(rows.filter(month=None), "made_at")


def every_month() -> set[Month]:
    return {
        *_spanned(AvailabilityWindow.objects.all()),
        *_spanned(Instruction.objects.all()),
        *_spanned(Opportunity.objects.filter(stage__in=TRADES_OVER)),
        *_spanned(Auction.objects.filter(stage__in=AUCTIONS_OVER), "day", "day"),
        *_each(Statement.objects.all(), "month"),
        *_adjusted(Adjustment.objects.all()),
        *_each(Summary.objects.filter(level=MARKET, length=MONTH), "month"),
    }


def changed_months(news: News, now: datetime) -> set[Month]:
    first, last = sorted(map(london_date, (news.looked_at or now, now)))
    if news.records().filter(type__in=_CHANGE_THE_PAST).exists():
        return every_month()
    volumes = _volumes(news) if news.has_any() else set()
    months = volumes | (_others(news) if news.has_any() else set())
    if first != last:  # Nothing more is expected of a day that has passed.
        months |= set(months_between(month_of(first), month_of(last)))
    if month_of(first) != month_of(last) or volumes & set(months_behind_forecast(now)):
        months |= _each(Summary.objects.filter(level=MARKET, length=MONTH, month__gte=str(month_of(first))), "month")
    return months


def _said(news: News, kind: str, field: str) -> set[Any]:
    return {getattr(record.decoded().event, field) for record in news.records().filter(type=kind).iterator()}


def _volumes(news: News) -> set[Month]:
    """Those in which more or less is now bought or dispatched."""
    return {
        *_spanned(AvailabilityWindow.objects.filter(award_id__among=_said(news, "award.made", "award_id"))),
        *_spanned(Instruction.objects.filter(position__gt=news.position())),
        *_spanned(ImportedDispatch.objects.filter(id__gte=child_id(news.position() + 1, 0))),
    }


def _others(news: News) -> set[Month]:
    since, said = news.position(), partial(_said, news)
    signals = said("signal.acknowledged", "signal_id") | said("signal.sent", "signal_id")
    trades = Opportunity.objects.filter(id__among=said("trade.stage-reached", "opportunity_id"), stage__in=TRADES_OVER)
    mondays = said("week.decided", "monday") | said("week.cut-off", "monday")
    stated = _each(Statement.objects.filter(id__gt=since), "month")
    return {
        *_spanned(trades),
        *_each(Signal.objects.filter(id__among=signals), "instruction__starts_at"),
        *_each(EventReport.objects.filter(id__gt=since), "starts_at"),
        *_each(Auction.objects.filter(id__among=said("auction.finished", "auction_id")), "day"),
        *(month_of(monday + timedelta(days=days)) for monday in mondays for days in (0, 7)),
        # A scheme that pays by the week settles a few days of a neighbouring month.
        *(month.plus(step) for month in stated for step in (-1, 0, 1)),
        *_each(Invoice.objects.filter(position__gt=since), "month"),
        *_adjusted(Adjustment.objects.filter(id__among=said("adjustment.made", "adjustment_id"))),
        *_adjusted(Adjustment.objects.filter(invoice__position__gt=since)),
    }
