"""What providers are told of other apps' events.

The words go into the log, which staff can read. So they never say who has bid in something that is still sealed, and
they hold no bid's price, no person's name and no reason that staff gave.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from flexledger.auctions.events import AuctionFinished, AuctionStageReached
from flexledger.auctions.models import Auction, Bid, ZoneNeed
from flexledger.auctions.models import Stage as AuctionStage
from flexledger.auctions.queries.days import half_hours_won
from flexledger.core.calendar import START_OF_TIME, Month, date_text, london_text
from flexledger.core.money import pounds
from flexledger.core.text import count
from flexledger.dispatch.events.signals import ChannelDisabled
from flexledger.eventlog import restores
from flexledger.eventlog.schema import Event, Recorded
from flexledger.registry import events as registry
from flexledger.registry.models import Provider, UnitChange
from flexledger.rules.auctions import cost_pence
from flexledger.rules.qualification import PASSED
from flexledger.settlement.events.statements import AwardHeld
from flexledger.settlement.events.warnings import PaymentWarned
from flexledger.settlement.models import AwardResult
from flexledger.trades.events import ResponseDecided, TradeStageReached, WeekDecided
from flexledger.trades.models import Award, AwardWeek, Opportunity, Stage
from flexledger.trades.queries.bidding import zone_ids_of

MOST_NAMED = 10


class Told(NamedTuple):
    provider_id: int
    kind: str
    text: str
    month: str = ""


Records = Sequence[Recorded[Any]]
Writer = Callable[[Records, datetime], Iterable[Told]]


def _by_provider(records: Records) -> Iterable[tuple[int, list[Any]]]:
    found = defaultdict(list)
    for record in records:
        found[record.event.provider_id].append(record.event)
    return found.items()


def _few(names: Sequence[object]) -> str:
    rest = len(names[MOST_NAMED:])
    return ", ".join(map(str, names[:MOST_NAMED])) + (f" and {rest:,} more" if rest else "")


def _listed(lines: Sequence[str]) -> str:
    rest = len(lines[MOST_NAMED:])
    return "".join(f"\n- {line}" for line in lines[:MOST_NAMED]) + (f"\n- And {rest:,} more." if rest else "")


def _awards(ids: Iterable[int]) -> str:
    return _few(sorted(award.ref for award in Award.objects.only("ref").among("id", set(ids))))


def _latest(say: Callable[[Any], tuple[str, str]]) -> Writer:
    """`say` gives the kind and the text."""
    return lambda records, _: [Told(key, *say(own[-1])) for key, own in _by_provider(records)]


def _counted(kind: str, text: str, noun: str, number: Callable[[Any], int]) -> Writer:
    def write(records: Records, now: datetime) -> Iterator[Told]:
        for key, own in _by_provider(records):
            if total := sum(map(number, own)):
                yield Told(key, kind, text.format(count(total, noun)))

    return write


def _questionnaire(event: registry.PqqDecided) -> tuple[str, str]:
    outcome = "passed" if event.outcome == PASSED else "not passed"
    return "questionnaire-decided", f"The operator has {outcome} your answers to the questionnaire."


def _contract(event: registry.ContractAwarded) -> tuple[str, str]:
    text = f"You have your contract. You can add assets now, and bid from {london_text(event.standstill_ends_at)}."
    return "contract-awarded", text


def _status(event: registry.ProviderStatusChanged) -> tuple[str, str]:
    status = "in force again" if event.status == Provider.Status.CONTRACTED else event.status
    return "account-changed", f"Your contract is {status}."


def _bank_details(event: registry.SupplierDetailsDecided) -> tuple[str, str]:
    if event.is_accepted:
        return "bank-details-accepted", "The operator has accepted your bank details, and will pay that account."
    return "bank-details-rejected", "The operator has rejected the bank details that you gave. Give them again."


def _zones_by_provider() -> dict[int, set[int]]:
    bidders = Provider.objects.filter(status=Provider.Status.CONTRACTED).order_by("id")
    return {key: zone_ids_of(provider_id=key) for key in bidders.values_list("id", flat=True)}


def _is_news(opens_at: datetime, closes_at: datetime, lost: Sequence[restores.Restore], now: datetime) -> bool:
    """What opened in the time that a restore lost was announced then."""
    return now < closes_at and not any(each.event.backed_up_at < opens_at <= each.recorded_at for each in lost)


def _trades(records: Records, now: datetime) -> Iterator[Told]:
    """All in the zone hear that a trade is off, because telling only its bidders would show who they are."""
    stages = {record.event.opportunity_id: record.event.stage for record in records}
    ids = [key for key, stage in stages.items() if stage in (Stage.OPEN, Stage.CANCELLED, Stage.LAPSED)]
    rows = Opportunity.objects.filter(id__among=ids, is_withheld=False, opens_at__lte=now).defer("stored_terms")
    trades, lost = list(rows.order_by("closes_at", "id")), restores.every()
    opened = [t for t in trades if stages[t.id] == Stage.OPEN and _is_news(t.opens_at, t.closes_at, lost, now)]
    ended = [trade for trade in trades if stages[trade.id] != Stage.OPEN]
    written = [(trade.zone_id, f"{trade.name or trade.ref}, until {london_text(trade.closes_at)}") for trade in opened]
    for key, zones in _zones_by_provider().items() if opened or ended else ():
        if lines := [line for zone_id, line in written if zone_id in zones]:
            yield Told(key, "trades-opened", f"You can bid in {count(len(lines), 'new trade')}:{_listed(lines)}")
        if names := [trade.name or trade.ref for trade in ended if trade.zone_id in zones]:
            text = f"The operator will buy nothing in {count(len(names), 'trade')}: {_few(names)}."
            yield Told(key, "trades-called-off", text)


def _auctions(records: Records, now: datetime) -> Iterator[Told]:
    ids = [record.event.auction_id for record in records if record.event.stage == AuctionStage.OPEN]
    rows, lost = Auction.objects.filter(id__among=ids, market__is_paused=False), restores.every()
    opened = {
        each: set(ZoneNeed.in_force().filter(auction_id=each.id).values_list("zone_id", flat=True))
        for each in rows.select_related("market").order_by("gate_at", "id")
        if _is_news(each.publishes_at, each.gate_at, lost, now)
    }
    for key, zones in _zones_by_provider().items() if opened else ():
        if own := [each for each, needed in opened.items() if needed & zones]:
            lines = [f"{each.market.name} for {date_text(each.day)}, until {london_text(each.gate_at)}" for each in own]
            yield Told(key, "auctions-opened", f"You can bid in {count(len(own), 'new auction')}:{_listed(lines)}")


def _trade_results(records: Records, now: datetime) -> Iterator[Told]:
    for key, own in _by_provider(records):
        won = [event.award_id for event in own if event.award_id]
        awards = f" Your new {'awards are' if won[1:] else 'award is'} {_awards(won)}." if won else ""
        yield Told(key, "trade-results", f"{len(won):,} of your {count(len(own), 'bid')} in trades won.{awards}")


def _auction_results(records: Records, now: datetime) -> Iterator[Told]:
    ids = [record.event.auction_id for record in records]
    for auction in Auction.objects.filter(id__among=ids).select_related("market").order_by("day", "id"):
        bids = Bid.objects.filter(auction_id=auction.id).exclude(state=Bid.State.WITHDRAWN)
        states = defaultdict[int, Counter[str]](Counter)
        for key, state in bids.order_by("provider_id").values_list("provider_id", "state"):
            states[key][state] += 1
        for key, own in states.items():
            text = f"{auction.market.name} for {date_text(auction.day)}: {own[Bid.State.WON]:,} of your "
            text += f"{count(own.total(), 'bid')} won"
            if own[Bid.State.WON]:
                text += f", worth {pounds(cost_pence(half_hours_won(auction, provider_id=key)))} if delivered in full"
            yield Told(key, "auction-result", f"{text}.")


def _weeks(records: Records, now: datetime) -> Iterator[Told]:
    for key, own in _by_provider([each for each in records if each.event.state != AwardWeek.State.NOT_OFFERED]):
        weeks = defaultdict(list)
        for event in {(event.award_id, event.monday): event for event in own}.values():
            weeks[event.monday, event.state].append(event.award_id)
        for (monday, state), ids in sorted(weeks.items()):
            text = f"{AwardWeek.State(state).label} for the week of {date_text(monday)}: {_awards(ids)}."
            yield Told(key, "weekly-results", text)


def _held(records: Records, now: datetime) -> Iterator[Told]:
    """Only those that are still held, and were not before: an award may be settled again many times while it waits."""
    concerned, first = {(each.event.award_id, each.event.month) for each in records}, records[0].position
    rows = AwardResult.objects.filter(award_id__among={key for key, _ in concerned}).order_by("id")
    before, latest = {}, {}
    for position, key, award_id, month, code in rows.values_list("id", "provider_id", "award_id", "month", "hold_code"):
        latest[award_id, month] = key, code
        if position < first:
            before[award_id, month] = code
    held = defaultdict(list)
    for award_id, month in sorted(concerned):
        key, code = latest.get((award_id, month), (0, ""))
        if code and not before.get((award_id, month)):
            held[key, month].append(award_id)
    for (key, month), ids in held.items():
        text = f"Nothing can be paid yet for {count(len(ids), 'award')} in {Month.parse(month).name}: {_awards(ids)}."
        yield Told(key, "award-held", f"{text} The statement says why.", month)


def _warnings(records: Records, now: datetime) -> Iterator[Told]:
    for key, own in _by_provider(records):
        lines = list(dict.fromkeys(str(warning) for event in own for warning in event.warnings))
        awards = _awards(award_id for event in own for award_id in event.award_ids)
        yield Told(key, "payment-at-risk", f"This could stop you being paid for {awards}:{_listed(lines)}")


_WEBHOOK = (
    "One of your webhooks answered 410 Gone, so no more signals are posted to it. You are still assessed on every "
    "event. Until you set the webhook again, your signals wait on the website and for your systems to fetch."
)

AT_ONCE: Mapping[type[Event], Writer] = {
    ChannelDisabled: _latest(lambda _: ("webhook-disabled", _WEBHOOK)),
    AuctionFinished: _auction_results,
}
GATHERED: Mapping[type[Event], Writer] = {
    registry.PqqDecided: _latest(_questionnaire),
    registry.ContractAwarded: _latest(_contract),
    registry.ProviderStatusChanged: _latest(_status),
    registry.SupplierDetailsDecided: _latest(_bank_details),
    registry.AssetsReviewed: _counted(
        "assets-approved",
        "The operator has approved {}.",
        "asset",
        lambda event: sum(each.effective_at is not None for each in event.assets),
    ),
    registry.AssetsRejected: _counted(
        "assets-rejected",
        "The operator has rejected {}. Each one's page says why.",
        "asset",
        lambda event: len(event.version_ids),
    ),
    registry.UnitChangeApproved: _counted(
        "unit-changes-approved",
        "The operator has approved {} to your units. Each unit's page says when its assets count.",
        "change",
        lambda event: event.effective_at != START_OF_TIME,  # Or it was imported.
    ),
    registry.UnitChangeDropped: _counted(
        "unit-changes-rejected",
        "The operator has rejected {} to your units.",
        "change",
        lambda event: event.state == UnitChange.State.REJECTED,
    ),
    TradeStageReached: _trades,
    AuctionStageReached: _auctions,
    ResponseDecided: _trade_results,
    WeekDecided: _weeks,
    PaymentWarned: _warnings,
    AwardHeld: _held,
}
