"""What has been settled, and what has been bought or dispatched and will be."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import date, datetime
from fractions import Fraction
from typing import Any, NamedTuple

from django.db.models import Exists, OuterRef, Q, QuerySet, Sum

from flexledger.core.calendar import Month, aligned, intersect, london_date, parse_instant, subtract
from flexledger.core.numbers import parse_scaled, round_half_away
from flexledger.core.power import WATTS_PER_MW
from flexledger.dispatch import export
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.queries import instructions
from flexledger.eventlog import log
from flexledger.eventlog.bulk import Minute
from flexledger.insight.models import NO_PRODUCT, Summary
from flexledger.insight.periods import MONTH
from flexledger.insight.summaries.rollups import DETAIL
from flexledger.insight.summaries.tally import Owner, Tally, e8, pence
from flexledger.rules import schemes
from flexledger.rules.billing import SALES
from flexledger.rules.cycles import Week
from flexledger.rules.formats.result import LineDocument
from flexledger.rules.payments.result import AVAILABILITY
from flexledger.rules.products import PRODUCTS
from flexledger.settlement.models import Adjustment, AwardResult, Invoice, Statement
from flexledger.trades.models import AvailabilityWindow, Award, AwardWeek


def _results_on(statements: QuerySet[Statement], month: Month) -> QuerySet[AwardResult]:
    """As `results_in`, for many statements, and without held awards."""
    later = statements.filter(month=str(month), provider_id=OuterRef("provider_id"), id__gt=OuterRef("id"))
    is_on = Q(Exists(later), superseded_by=None) | Q(Exists(later.filter(id__lt=OuterRef("superseded_by"))))
    return AwardResult.objects.filter(is_on, month=str(month), hold_code="")


def _stated(month: Month) -> QuerySet[AwardResult]:
    return _results_on(Statement.objects.filter(superseded_by=None), month)


def _spans(documents: list[dict[str, Any]]) -> list[tuple[int, int]]:
    return [(parse_instant(each["start"]), parse_instant(each["end"])) for each in documents]


def _minutes(tally: Tally, spans: list[tuple[int, int]]) -> Counter[date]:
    found = Counter[date]()
    for day, minutes in (part for span in spans for part in tally.by_day(*span)):
        found[day] += minutes
    return found


def _shared(amount: int, weights: Counter[date]) -> Iterator[tuple[date, int]]:
    """Rounding the running total keeps the sum exact."""
    total, so_far, given = weights.total(), 0, 0
    for day in sorted(weights):
        so_far += weights[day]
        share = round_half_away(amount * so_far, total) - given
        given += share
        yield day, share


def _add_line(tally: Tally, owner: Owner, line: LineDocument, terms: dict[str, Any], *, measures: list[str]) -> None:
    """An event's line falls on the day of its start. A longer one is shared by the time that it pays for."""
    span, paid = (parse_instant(line.start), parse_instant(line.end)), Counter[date]()
    if line.kind == AVAILABILITY:
        windows = intersect(_spans(terms["availability"]), [span])
        lost = aligned(_spans(terms["unavailable"]), int(terms["parameters"].get("availability_minutes", 1)))
        paid = _minutes(tally, subtract(windows, lost))
        for day, minutes in _minutes(tally, windows).items() if "availability_pence" in measures else ():
            tally.add(day, owner, window_minutes=minutes, available_minutes=paid[day])
        paid = paid or _minutes(tally, windows)
    elif not schemes.named(terms["scheme"]).pays_each_event:
        paid = _minutes(tally, intersect(_spans(terms["events"]), [span]))
    for day, share in _shared(parse_scaled(line.amount, places=2), paid or Counter([tally.day_of(span[0])])):
        tally.add(day, owner, **dict.fromkeys(measures, share))


def add_settled(tally: Tally) -> None:
    month = tally.month
    billed = Invoice.objects.filter(month=str(month)).exclude(mode=SALES).values("statement_id")
    stated = dict(_stated(month).values_list("id", "award_id"))
    invoiced = dict(_results_on(Statement.objects.filter(id__in=billed), month).values_list("id", "award_id"))
    undated = Q(month=None, made_at__gte=month.starts_at, made_at__lt=month.ends_at)
    adjustments = list(Adjustment.objects.filter(Q(month=str(month)) | undated))
    tally.load([*stated.values(), *invoiced.values(), *(row.award_id for row in adjustments)])
    for record in log.read(log.MARKET, stated | invoiced):
        for line in record.event.lines:
            kind = "availability_pence" if line.kind == AVAILABILITY else "utilisation_pence"
            measures = [name for name, on in ((kind, stated), ("invoiced_pence", invoiced)) if record.position in on]
            _add_line(tally, tally.owners[record.event.award_id], line, record.event.terms, measures=measures)
    for row in adjustments:
        owner = tally.owners[row.award_id] if row.award_id else Owner(None, row.provider_id, NO_PRODUCT, "")
        tally.add(
            tally.days[-1] if row.month else london_date(row.made_at),
            owner._replace(record=owner.record or f"adjustment:{row.id}"),
            # One that follows from a new result is already in the reissued statement.
            adjustments_pence=0 if row.result_id else row.amount_pence,
            invoiced_pence=row.amount_pence if row.invoice_id else 0,
        )


class _Call(NamedTuple):
    award_id: int
    start: int
    end: int
    watts: int
    price_e4: int


def _calls(month: Month) -> list[_Call]:
    """Imported rows count as they came, although those that overlap are settled as one event."""
    own = export.instructed_in(month).annotate(first=Minute("starts_at"), last=Minute("ends_at"))
    rows = own.values_list("group__award_id", "first", "last", "dispatched_w", "unpaid_w", "price_e4")
    found = [_Call(key, start, end, abs(w) - abs(unpaid_w), price) for key, start, end, w, unpaid_w, price in rows]
    for line in export.imported_in(month):
        if (row := line.dispatch).utilisation_w:
            found.append(_Call(line.award.id, row.start, row.end, row.utilisation_w, row.utilisation_price_e4))
    return [call for call in found if call.watts > 0]


def months_behind_forecast(now: datetime) -> list[Month]:
    return [Month.containing(now).plus(-step) for step in (1, 2, 3)]


def _recent_use(now: datetime) -> dict[tuple[int | None, str], Fraction]:
    """By zone and product, the share of what was bought that was dispatched. Earlier months are summarised first.

    A trade's own `expected_utilisation` is only a weight for ranking, and is usually left at 1.
    """
    rows = Summary.objects.filter(level=DETAIL, length=MONTH, month__in=list(map(str, months_behind_forecast(now))))
    sums = rows.values_list("zone_id", "product").annotate(Sum("dispatched"), Sum("bought"))
    return {(zone, product): Fraction(min(used, bought), bought) for zone, product, used, bought in sums if bought}


class _Contracts:
    """What decides whether a stretch of an award is settled, committed or only expected."""

    def __init__(self, tally: Tally, *, now: datetime) -> None:
        month, self.tally, self.today = tally.month, tally, london_date(now)
        around = [month.plus(step) for step in (-1, 0, 1)]
        self.settled = {(key, each) for each in around for key in _stated(each).values_list("award_id", flat=True)}
        self.instructed = defaultdict(list)
        issued = instructions.touching(month).exclude(kind__in=Instruction.UNPAID)
        for key, start, end, first_end in issued.values_list(
            "group__award_id", Minute("starts_at"), Minute("ends_at"), Minute("first_ends_at")
        ):
            self.instructed[key].append((start, max(end, first_end or end)))
        weeks = AwardWeek.objects.filter(monday__range=(Week.containing(tally.days[0]).monday, tally.days[-1]))
        self.decided = set(weeks.exclude(state__in=AwardWeek.UNDECIDED).values_list("award_id", "monday"))
        self.use = _recent_use(now) if tally.days[-1] >= self.today else {}

    def is_settled(self, award: Award, minute: int) -> bool:
        return (award.id, schemes.named(award.scheme).paying_month(minute, award.parameters)) in self.settled

    def add_window(self, window: AvailabilityWindow) -> None:
        tally, award = self.tally, self.tally.awards[window.award_id]
        owner, product, watts = tally.owners[award.id], PRODUCTS.get(award.product), window.capacity_w
        start, end = max(window.start, tally.month.start), min(window.end, tally.month.end)
        fee = window.price_e4 if schemes.named(award.scheme).pays_availability else 0
        fee_w = WATTS_PER_MW if award.parameters.get("availability_price_per") == "site" else watts
        price = award.utilisation_price_e4 if window.utilisation_price_e4 is None else window.utilisation_price_e4
        is_scheduled = bool(product and product.is_scheduled)
        share = Fraction(1) if is_scheduled and window.is_firm else self.use.get((owner.zone_id, owner.product), 0)
        for day, minutes in tally.by_day(start, end):
            energy, span, start = watts * minutes, (start, start + minutes), start + minutes
            if window.is_firm != award.is_weekly:
                tally.add(day, owner, bought=energy, with_fee=energy if fee else 0, fee_e8=e8(fee, fee_w * minutes))
                if price is not None:
                    tally.add(day, owner, with_price=energy, bought_e8=e8(price, energy))
            if self.is_settled(award, span[0]):
                continue
            uncalled = minutes - sum(b - a for a, b in intersect([span], self.instructed[award.id]))
            standing_by = pence(fee, fee_w * minutes)
            use = pence((price or 0) * share.numerator, watts * uncalled // share.denominator)
            if window.is_firm:
                tally.add(day, owner, committed_pence=standing_by + (use if is_scheduled else 0))
                tally.add(day, owner, expected_pence=use if day >= self.today and not is_scheduled else 0)
            elif day >= self.today and (award.id, Week.containing(day).monday) not in self.decided:
                tally.add(day, owner, expected_pence=standing_by + use)


def add_contracted(tally: Tally, *, now: datetime) -> None:
    month, calls = tally.month, _calls(tally.month)
    windows = list(AvailabilityWindow.objects.filter(ends_at__gt=month.starts_at, starts_at__lt=month.ends_at))
    tally.load([*(call.award_id for call in calls), *(window.award_id for window in windows)])
    if not calls and not windows:
        return
    contracts = _Contracts(tally, now=now)
    for window in windows:
        contracts.add_window(window)
    for key, start, end, watts, price_e4 in calls:
        energy = watts * (end - start)
        tally.add(
            tally.day_of(start),
            tally.owners[key],
            events=1,
            dispatched=energy,
            dispatched_e8=e8(price_e4, energy),
            committed_pence=0 if contracts.is_settled(tally.awards[key], start) else pence(price_e4, energy),
        )
