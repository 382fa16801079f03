"""Trades from opening to award, and the weekly cycle."""

from dataclasses import replace
from datetime import date, datetime, timedelta

from django.db.models import Max

from flexledger.core.calendar import from_minute, london_at, london_date, to_minute
from flexledger.core.money import parse_price
from flexledger.demo import cast, tenders
from flexledger.demo.logins import desk_of, staff
from flexledger.demo.script import Script, work
from flexledger.demo.tenders import Tender
from flexledger.rules.cycles import Week
from flexledger.trades.formats.opportunities import read_document
from flexledger.trades.models import Award, AwardWeek, Opportunity
from flexledger.trades.operations import confirmation, opportunities, responses, weeks
from flexledger.trades.queries.opportunities import standing_proposal
from flexledger.trades.tasks import BY as BEAT
from flexledger.trades.terms import DeclarationTerms, RunLimits

_DAY, _HOUR, _MINUTE = timedelta(days=1), timedelta(hours=1), timedelta(minutes=1)


def advance(*, now: datetime) -> None:
    opportunities.advance_opportunities(by=BEAT, now=now)
    weeks.advance_weeks(by=BEAT, now=now)
    work(now=now)


def _open(
    *, tender: Tender, ref: str, closes_at: datetime, accepts_at: datetime, days: tuple[date, date], now: datetime
) -> None:
    periods = [{"start": start, "end": end, "target_mw": mw} for start, end, mw in tender.periods]
    document = {
        "ref": ref,
        "name": tender.name,
        "zone": tender.zone,
        "product": tender.product,
        "opens_at": from_minute(to_minute(now)).isoformat(),
        "closes_at": closes_at.isoformat(),
        "accepts_at": accepts_at.isoformat(),
        "start_date": days[0].isoformat(),
        "end_date": days[1].isoformat(),
        "windows": [{"ref": tender.days.title(), "days": tender.days, "periods": periods}],
        **tender.terms,
    }
    opportunities.set_opportunities(drafts=read_document([document]), by=staff("Market"), now=now)
    opportunities.advance_opportunities(by=BEAT, now=now)


def _respond(*, ref: str, offer: tenders.Offer, now: datetime) -> None:
    if trade := Opportunity.objects.filter(ref=ref).first():
        unit = cast.unit_of(offer.site)
        bid = responses.Bid(
            units=[unit.ref],
            capacity_w=offer.kw * 1_000,
            availability_price_e4=parse_price(offer.availability) if offer.availability else None,
            utilisation_price_e4=parse_price(offer.utilisation) if offer.utilisation else None,
            limits=RunLimits(min_run_minutes=30, max_run_minutes=240),
        )
        own, by = offer.site.lower().replace(" ", "-"), desk_of(unit.provider_id)
        responses.submit_response(provider=unit.provider, opportunity=trade, ref=own, bid=bid, by=by, now=now)


def _confirm(*, ref: str, now: datetime) -> None:
    trade = Opportunity.objects.filter(ref=ref, stage="closed").first()
    if trade and (proposal := standing_proposal(trade)):
        confirmation.confirm(opportunity=trade, proposal_id=proposal.id, by=staff("Market"), now=now)


def _hold(
    script: Script, tender: Tender, ref: str, *, opens_at: datetime, closes_at: datetime, days: tuple[date, date]
) -> None:
    """Up to its close, when a worker proposes the awards."""
    accepts_at = closes_at + (
        12 * _HOUR if tender is tenders.JUC else min(7 * _DAY, london_at(days[0]) - closes_at - 10 * _DAY)
    )
    script.near(opens_at, _open, tender=tender, ref=ref, closes_at=closes_at, accepts_at=accepts_at, days=days)
    for number, offer in enumerate(tender.offers, 1):
        script.near(min(opens_at + number * 47 * _MINUTE, closes_at - _MINUTE), _respond, ref=ref, offer=offer)


def _declare(*, week: Week | None, now: datetime) -> None:
    for award in Award.objects.filter(is_weekly=True, provider__ref__in=cast.TRADERS, ends_at__gt=now).order_by("id"):
        if window := award.windows.order_by("starts_at").first():
            terms = DeclarationTerms(capacity_w=window.capacity_w)
            weeks.declare(award=award, week=week, terms=terms, by=desk_of(award.provider_id), now=now)


def _accept(*, week: Week, now: datetime) -> None:
    waiting = list(AwardWeek.objects.filter(monday=week.monday, state=AwardWeek.State.DECLARED))
    if waiting:
        weeks.accept_week(rows=waiting, by=staff("Market"), now=now)


def _reduce_price(*, week: Week, now: datetime) -> None:
    own = Award.objects.filter(provider__ref=cast.ENGINES, product="dynamic", ends_at__gt=week.starts_at + 2 * _DAY)
    if award := own.order_by("id").first():
        price_e4, by = (award.utilisation_price_e4 or 0) * 4 // 5, desk_of(award.provider_id)
        weeks.reduce_utilisation_price(award=award, week=week, price_e4=price_e4, by=by, now=now)


def _buy(script: Script, tender: Tender, *, closes_at: datetime, days: tuple[date, date]) -> None:
    ref = f"{tender.stem}-{days[0]:%y%m}"
    _hold(script, tender, ref, opens_at=closes_at - 26 * _HOUR, closes_at=closes_at, days=days)
    script.at(closes_at + 22 * _HOUR, _confirm, ref=ref)


def write_year(script: Script, *, days: tuple[date, date]) -> None:
    """The long-term trades. The first are confirmed before the cut-off of their first week."""
    closes_at, renews_at, yesterday = (
        london_at(days[0] - 13 * _DAY, 12 * 60),
        script.days_ago(18, 12),
        script.today - _DAY,
    )
    for tender in tenders.YEARLY:
        if not tender.is_round_the_clock:
            _buy(script, tender, closes_at=closes_at, days=days)
            continue
        # Each report checks baselines to the end of its event's window, so windows with no break are slow to play.
        by_day = replace(tender, name=f"{tender.name}, by day", periods=tender.periods[1:-1])
        _buy(script, by_day, closes_at=closes_at, days=(days[0], yesterday - _DAY))
        _buy(script, tender, closes_at=renews_at, days=(yesterday, days[1]))
    for at in (closes_at, renews_at):
        script.at(at, advance)
    script.at(closes_at + 26 * _HOUR, _declare, week=None)


def write_weeks(script: Script) -> None:
    this_week = Week.containing(script.today)
    for week in (Week(day).plus(1) for day in sorted({Week.containing(day).monday for day in script.days()})):
        script.at(week.cut_off_at, advance)
        if script.now >= week.accept_by(hour=cast.ACCEPTANCE_HOUR):  # Until then it is left for the visitor.
            script.at(week.cut_off_at + 10 * _HOUR, _accept, week=week)
    for week in map(this_week.plus, range(3)):
        ref, opens_at = f"HARBOUR-JUC-{week.monday:%y%m%d}", week.cut_off_at - 6 * _DAY + 9 * _HOUR
        is_in_time = opens_at < script.now and script.since < week.cut_off_at - _HOUR
        if is_in_time and not Opportunity.objects.filter(ref=ref).exists():
            days = week.monday, week.monday + 6 * _DAY
            _hold(script, tenders.JUC, ref, opens_at=opens_at, closes_at=week.cut_off_at, days=days)
            script.near(opens_at + 4 * _HOUR, _reduce_price, week=week)
            script.near(opens_at + 5 * _HOUR, _declare, week=week)
        script.at(week.cut_off_at + 11 * _HOUR, _confirm, ref=ref)


def write_today(script: Script) -> None:
    """One trade that is open and one that has closed, unless there still are such."""
    for tender, opens_at, closes_at in (
        (tenders.OPEN, script.days_ago(3, 9), script.days_ago(-10, 17)),
        (tenders.CLOSED, script.days_ago(8, 9), max(script.days_ago(1, 17), from_minute(to_minute(script.since) + 2))),
    ):
        earlier = Opportunity.objects.filter(ref__startswith=f"{tender.stem}-")
        wanted = {"open"} if tender is tenders.OPEN else {"open", "closed"}
        if any(trade.stage_at(script.now) in wanted for trade in earlier):
            continue
        # After the last of its kind, or the same units would be sold twice.
        free_at = earlier.aggregate(last=Max("ends_at"))["last"] or script.now
        first = max(Week.containing(script.today).plus(5).monday, london_date(free_at))
        days = first, first + 27 * _DAY
        _hold(script, tender, f"{tender.stem}-{first:%y%m%d}", opens_at=opens_at, closes_at=closes_at, days=days)
        script.at(closes_at, advance)
