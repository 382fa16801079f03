"""A month's charges, which follow what was really paid."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime
from fractions import Fraction
from itertools import groupby

from django.db.models import Max, QuerySet

from flexledger.core.calendar import Month, format_instant, london_text, to_minute
from flexledger.core.confirmation import UNCONFIRMED, Confirmed
from flexledger.core.errors import Conflict, Problem
from flexledger.core.inputs import checked
from flexledger.core.lists import chunks
from flexledger.core.money import pounds
from flexledger.core.numbers import parse_scaled
from flexledger.core.power import WATTS_PER_MW
from flexledger.core.values import CalendarMonth
from flexledger.curtailment.events import ChargesAssessed, PeriodCharges
from flexledger.curtailment.models import Allotment, Charges, ChargesCheck, Constraint, Period
from flexledger.curtailment.operations.sales import KINDS, invoice_charges
from flexledger.eventlog import jobs, log
from flexledger.eventlog.actors import Actor
from flexledger.rules.curtailment import delivery
from flexledger.rules.curtailment.approaches import funding_weights
from flexledger.rules.curtailment.wholes import wholes
from flexledger.rules.formats.result import LineDocument
from flexledger.settlement.events.statements import AwardSettled
from flexledger.settlement.models import AwardResult, Notification
from flexledger.settlement.operations.bills import restart_queries
from flexledger.settlement.operations.notifications import notify
from flexledger.settlement.queries import bills
from flexledger.settlement.queries.statements import is_closed

ASSESS = "curtailment.assess-charges"
NOTICE = "charges-assessed"
CONNECTIONS_AT_ONCE = 20

NOT_SETTLED = "not-settled"


def _results(constraint_id: int, month: Month) -> QuerySet[AwardResult]:
    return AwardResult.objects.filter(award__connection__constraint=constraint_id, month=str(month))


def _latest_result(constraint_id: int, month: Month) -> int:
    return int(_results(constraint_id, month).aggregate(last=Max("id"))["last"] or 0)


def _watt_minutes(mwh: str | None) -> int:
    """Nine places of a MWh are finer than a watt-minute, so this is exact."""
    return round(Fraction(mwh or 0) * 60 * WATTS_PER_MW)


def _weights(period: Period, rows: Sequence[Allotment]) -> list[int]:
    """Those of funded offers come from the volumes, so that today's rule reaches a period cleared under another."""
    if period.clearing_price is None or period.marginal_bid is not None:
        return [int(row.charge_weight) for row in rows]
    weights = funding_weights(wholes([row.default_w for row in rows]), wholes([row.obliged_w for row in rows]))
    return list(weights.tolist())


def _party(row: Allotment, weight: int, line: LineDocument | None) -> delivery.Party:
    """What it bought stands even if its own instruction is held or voided, since the sellers are still paid."""
    has_traded = bool(row.bought_w or (row.sold_w and line))
    party = delivery.Party(row.is_flexible, row.sensitivity_e6, weight, row.cap_pence, has_traded)
    if line is None:
        return party
    paid_pence = parse_scaled(line.amount, places=2)
    return party._replace(
        paid_pence=paid_pence, shortfall=_watt_minutes(line.shortfall_mwh), raised=_watt_minutes(line.raised_mwh)
    )


def _outcome(party: delivery.Party, line: LineDocument | None) -> str:
    if line is None:
        return NOT_SETTLED
    is_beyond = Fraction(line.delivery or 0) > 1
    return delivery.outcome(
        is_flexible=party.is_flexible, shortfall=party.shortfall, raised=party.raised, is_beyond=is_beyond
    )


def _by_connection(constraint: Constraint, month: Month) -> dict[int, list[PeriodCharges]]:
    standing = _results(constraint.id, month).filter(superseded_by=None).values_list("id", flat=True)
    settled = (record.event for record in log.read(log.MARKET, standing) if isinstance(record.event, AwardSettled))
    lines = {(event.award_id, line.start): line for event in settled for line in event.lines}
    periods = constraint.periods.filter(starts_at__gte=month.starts_at, starts_at__lt=month.ends_at).in_bulk()
    instructed = Allotment.objects.filter(period_id__among=list(periods)).exclude(instruction_id=None).order_by("id")
    found = defaultdict(list)
    for period_id, group in groupby(instructed.iterator(), key=lambda row: row.period_id):
        period, rows = periods[period_id], list(group)
        start = format_instant(to_minute(period.starts_at))
        own = {f"{row.connection_id:012d}": (row, lines.get((row.connection_id, start))) for row in rows}
        weighted = zip(own.items(), _weights(period, rows), strict=True)
        parties = {key: _party(row, weight, line) for (key, (row, line)), weight in weighted}
        charges = delivery.charges_for(
            parties,
            clearing_price=period.price,
            penalty_price_e4=period.penalty_price_e4,
            trade_fee_pence=period.trade_fee_pence,
        )
        for key, (row, line) in own.items():
            outcome = _outcome(parties[key], line)
            found[row.connection_id].append(
                PeriodCharges(
                    period_id=period_id, outcome=outcome, paid_pence=parties[key].paid_pence, **charges[key]._asdict()
                )
            )
    return found


def _assessed(constraint: Constraint, month: Month, position: int) -> Iterator[ChargesAssessed]:
    """For each connection whose charges are not what the log already says."""
    found, fee_pence = _by_connection(constraint, month), constraint.terms_at(month.starts_at).standing_fee_pence
    latest = Charges.objects.filter(connection__constraint=constraint, month=str(month), is_latest=True)
    before = {r.event.connection_id: r.event for r in log.read(log.MARKET, latest.values_list("id", flat=True))}
    for row in (
        constraint.connections.filter(id__in=_results(constraint.id, month).values("award_id"))
        .select_related("award")
        .order_by("id")
    ):
        periods, award = found[row.id], row.award
        amounts = {
            kind: sum(getattr(each, f"{kind}_pence") for each in periods) for kind in KINDS if kind != "standing_fee"
        }
        if award.ends_at and award.ends_at > month.starts_at:
            amounts["standing_fee"] = fee_pence
        amounts, old = {kind: pence for kind, pence in amounts.items() if pence}, before.get(row.id)
        if old is None or (old.periods, old.amounts) != (periods, amounts):
            yield ChargesAssessed(
                provider_id=row.provider_id,
                connection_id=row.id,
                month=str(month),
                market_position=position,
                periods=periods,
                amounts=amounts,
            )


def _untold(provider_ids: Collection[int], month: Month) -> dict[int, tuple[int, int]]:
    """For each provider whose charges are not those of its last notice, their total then and now."""
    notices = Notification.objects.filter(provider_id__among=provider_ids, kind=NOTICE, month=str(month))
    told_at = dict(notices.values_list("provider_id").annotate(Max("id")))
    then, latest = (defaultdict[int, dict[int, int]](dict) for _ in range(2))
    for row in Charges.objects.filter(provider_id__among=provider_ids, month=str(month)).order_by("id"):
        latest[row.provider_id][row.connection_id] = row.total_pence
        if row.id < told_at.get(row.provider_id, 0):  # Both ids are positions in the log.
            then[row.provider_id][row.connection_id] = row.total_pence
    return {
        key: (sum(then[key].values()), sum(own.values()))
        for key, own in latest.items()
        if any(pence != then[key].get(connection_id, 0) for connection_id, pence in own.items())
    }


def _tell(provider_id: int, month: Month, by: Actor, now: datetime) -> None:
    """It goes by the log and not by what this run changed, so a retry sends what a failed run did not."""
    with log.locked(log.MARKET):
        for told_pence, total_pence in _untold([provider_id], month).values():
            text = f"Your curtailment charges for {month.name} are {pounds(total_pence)} before VAT."
            bill = bills.find_bill(provider_id=provider_id, month=month)
            if bill and not bill.finalised_at and total_pence > told_pence:
                bill = restart_queries(bill, reason="its curtailment charges rose", by=by, now=now)
                text += f" Raise any query by {london_text(bill.final_due_at)}."
            if causes := [problem.cause for problem in bills.missing_details(provider_id)]:
                text += f" They cannot be invoiced while {' and '.join(causes)}."
            notify(provider_id=provider_id, kind=NOTICE, month=month, text=text, by=by, now=now)


def assess(*, constraint_id: int, month: Month, by: Actor, now: datetime) -> None:
    """Safe to repeat or to race: whoever finds that the log has moved stops, and the job is tried again."""
    with log.snapshot():
        constraint, [position] = Constraint.objects.get(id=constraint_id), log.heads(log.MARKET)
        seen, changed = _latest_result(constraint_id, month), list(_assessed(constraint, month, position))
    for some in chunks(changed, CONNECTIONS_AT_ONCE):
        with log.locked(log.MARKET):
            newer = Charges.objects.filter(
                id__gt=position, month=str(month), connection_id__in=[e.connection_id for e in some]
            )
            if newer.exists():
                raise Conflict("the charges were assessed again meanwhile")
            log.append(some, by=by, at=now)
    for provider_id in sorted(_untold(set(constraint.connections.values_list("provider_id", flat=True)), month)):
        _tell(provider_id, month, by, now)
    with log.locked(log.MARKET):
        ChargesCheck.objects.update_or_create(
            constraint_id=constraint_id, month=str(month), defaults={"result_id": seen}
        )


@checked
def assess_again(
    *, constraint: Constraint, month: CalendarMonth, confirmed: Confirmed = UNCONFIRMED, by: Actor, now: datetime
) -> int:
    """For a month whose results stand still, so that nothing else brings a changed rule to it.

    Gives the number of connections whose charges changed.
    """
    with log.snapshot():
        latest = Charges.objects.filter(connection__constraint=constraint, month=str(month), is_latest=True)
        totals = {e.connection_id: sum(e.amounts.values()) for e in _assessed(constraint, month, 0)}
        changes = [
            Problem(
                "",
                f"connection {row.connection} would go from {pounds(row.total_pence)} to {pounds(pence)}",
                "charges-change",
            )
            for row in latest.select_related("connection__award").order_by("connection_id")
            if (pence := totals.get(row.connection_id, row.total_pence)) != row.total_pence
        ]
    confirmed.require(changes)
    # With no check on record, nothing is invoiced until the month is done, and the scheduler finishes a failed run.
    ChargesCheck.objects.filter(constraint_id=constraint.id, month=str(month)).delete()
    assess(constraint_id=constraint.id, month=month, by=by, now=now)
    return len(changes)


def _stale() -> list[tuple[int, str]]:
    """Each constraint and closed month that has a result which its charges have not seen."""
    results = AwardResult.objects.filter(award__connection__isnull=False, superseded_by=None)
    latest = results.values_list("award__connection__constraint_id", "month").annotate(Max("id"))
    seen = {(row.constraint_id, row.month): row.result_id for row in ChargesCheck.objects.all()}
    return [
        (key, month)
        for key, month, last in latest
        if last > seen.get((key, month), 0) and is_closed(Month.parse(month))
    ]


def advance_charges(*, by: Actor, now: datetime) -> None:
    for constraint_id, month in (stale := _stale()):
        if not jobs.is_unfinished(run := f"charges {constraint_id} {month}"):
            jobs.enqueue(ASSESS, [{"constraint_id": constraint_id, "month": month}], run=run, due_at=now)
    waiting = Charges.objects.filter(is_latest=True, is_invoiced=False).values_list("provider_id", flat=True)
    for provider_id in sorted(set(waiting)):
        invoice_charges(provider_id=provider_id, stale=stale, by=by, now=now)
