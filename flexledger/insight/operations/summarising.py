"""Keeping the summaries in step with the log. It never takes the market's lock."""

from collections.abc import Callable
from datetime import datetime

from django.db import transaction

from flexledger.core.calendar import Month
from flexledger.eventlog import log
from flexledger.eventlog.following import News, follow
from flexledger.eventlog.models import Bookmark
from flexledger.insight.models import StaleMonth
from flexledger.insight.queries.freshness import FOLLOWER
from flexledger.insight.summaries import delivery, need, rollups, spend, staleness
from flexledger.insight.summaries.tally import Tally


def summarise(*, now: datetime, everything: bool = False) -> None:
    """Make again the months that have changed since it last looked. At its first look, that is all of them."""

    def plan(news: News) -> Callable[[], None]:
        months = staleness.every_month() if everything or not news.looked_at else staleness.changed_months(news, now)
        rows = [StaleMonth(str(month), news.heads.get(log.MARKET, 0), news.looked_at) for month in sorted(months)]

        def mark() -> None:
            StaleMonth.objects.bulk_create(
                rows, update_conflicts=True, unique_fields=["month"], update_fields=["position"]
            )

        return mark

    follow(FOLLOWER, plan, now=now)
    for month in list(StaleMonth.objects.order_by("month").values_list("month", flat=True)):
        _summarise_month(Month.parse(month), now)


def _summarise_month(month: Month, now: datetime) -> None:
    stale = StaleMonth.objects.filter(month=str(month))
    with log.snapshot():
        if not stale.exists():
            return
        [position], tally = log.heads(log.MARKET), Tally(month)
        spend.add_settled(tally)
        spend.add_contracted(tally, now=now)
        need.add_trades(tally)
        need.add_auctions(tally)
        delivery.add_reports(tally)
        delivery.add_receipts(tally)
        rows = rollups.of_month(month, tally.sums, units=tally.units())
    with transaction.atomic():
        # Writers take turns, since months share their year's rows. One that was overtaken has nothing newer to say.
        Bookmark.objects.select_for_update().get(id=FOLLOWER)
        if stale.exists():
            rollups.store(month, rows)
            stale.filter(position__lte=position).delete()
