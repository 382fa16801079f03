"""Telling a winner what would stop it being paid. It follows the awards, so it slows no gate and no confirmation."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from functools import partial

from flexledger.core.lists import chunks_by_weight
from flexledger.eventlog import jobs, log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.following import News, follow
from flexledger.eventlog.models import Record
from flexledger.rules.payments.case import MAX_UNITS_IN_GROUP
from flexledger.settlement.events.warnings import PaymentWarned
from flexledger.settlement.payment_warnings import MAX_UNITS, PaymentWarning, for_awards
from flexledger.trades.events import AwardMade
from flexledger.trades.models import Award
from flexledger.trades.queries.awards import units_by_award

WARN = "warnings.check"
FIRST_LOOK_BACK = timedelta(hours=1)


def queue_warnings(*, by: Actor, now: datetime) -> None:
    def plan(news: News) -> Callable[[], None]:
        records = news.records() if news.looked_at else Record.objects.in_chain(log.MARKET)
        made = records.of(AwardMade).order_by("id")
        won = defaultdict(list)
        for record in (made if news.looked_at else made.filter(recorded_at__gte=now - FIRST_LOOK_BACK)).iterator():
            event = record.decoded().event
            if event.traded and (event.traded.opportunity_id or event.traded.auction_id):
                won[event.provider_id].append((event.award_id, len(event.unit_ids), record.position))
        each = [
            {"provider_id": provider_id, "award_ids": [key for key, *_ in some], "position": some[0][-1]}
            for provider_id, own in won.items()
            for some in chunks_by_weight(own, MAX_UNITS, lambda award: award[1])
        ]
        return partial(jobs.enqueue, WARN, each, run=f"warnings {now:%Y-%m-%d}", due_at=now)

    follow("warnings", plan, now=now)


def warn(*, provider_id: int, award_ids: Sequence[int], position: int, by: Actor, now: datetime) -> None:
    """`position` is that of the first award. However often it runs, the provider is told once."""
    awards = list(Award.objects.owned_by(provider_id).select_related("dispatch_group").among("id", award_ids))
    if not (found := for_awards(awards, provider_id=provider_id, most_units=MAX_UNITS_IN_GROUP, now=now)):
        return
    since = Record.objects.in_chain(log.MARKET, after=position).filter(chain=log.MARKET, provider_id=provider_id)
    event = PaymentWarned(provider_id=provider_id, award_ids=_concerned(awards, found), warnings=found)
    with log.locked(log.MARKET):
        if any(set(record.decoded().event.award_ids) & set(award_ids) for record in since.of(PaymentWarned)):
            return
        log.append([event], by=by, at=now)


def _concerned(awards: Sequence[Award], found: Sequence[PaymentWarning]) -> list[int]:
    """An award whose own units are in order is not said to be at risk for another's."""
    places, units = {each.place for each in found}, units_by_award(award.id for award in awards)
    own = {award.id: ["", f"award {award}", *(f"unit {unit}" for unit in units[award.id])] for award in awards}
    return sorted(key for key, names in own.items() if places.intersection(names))
