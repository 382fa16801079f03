"""Events that fell short after a start signal that may never have arrived. Each keeps its bill open."""

from collections import defaultdict
from collections.abc import Collection
from fractions import Fraction

from flexledger.core.calendar import MINUTES_PER_DAY, format_instant
from flexledger.core.errors import Problem
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.queries.doubts import in_doubt
from flexledger.dispatch.queries.instructions import touching
from flexledger.eventlog import log
from flexledger.rules.formats.result import LineDocument
from flexledger.rules.payments.result import UTILISATION
from flexledger.rules.payments.scope import Stretch
from flexledger.settlement.models import AwardResult, Bill

_MOST_NAMED = 5


def _fell_short(line: LineDocument) -> bool:
    """Whether it lost any of its own pay, or could lower the availability fee."""
    ratios = (line.share or line.delivery, line.event_factor or line.delivery)
    return line.kind == UTILISATION and any(Fraction(ratio) < 1 for ratio in ratios if ratio)


def _doubtful_by_award(bills: Collection[Bill]) -> dict[int, list[Instruction]]:
    months = [bill.period for bill in bills]
    # A week that ends in a month may begin in the one before.
    during = Stretch(min(months).start - 7 * MINUTES_PER_DAY, max(months).end)
    rows = touching(during).filter(provider_id__in={bill.provider_id for bill in bills})
    found: dict[int, list[Instruction]] = defaultdict(list)
    if not rows.exclude(sent_at=None).exists():  # No signal was sent, and the search below is slow to put together.
        return found
    for row in in_doubt(rows.exclude(kind__in=Instruction.UNPAID)).select_related("group__award").order_by("id"):
        found[row.group.award_id if row.group else 0].append(row)
    return found


def _problem(rows: list[Instruction]) -> Problem:
    named = ", ".join(row.ref for row in rows[:_MOST_NAMED])
    more = f" and {len(rows) - _MOST_NAMED:,} more" if len(rows) > _MOST_NAMED else ""
    what = f"{'event' if len(rows) == 1 else 'events'} {named}{more}"
    cause = f"{what} fell short after a start signal that may not have arrived, and staff have yet to rule on that"
    return Problem("", cause, "signal-in-doubt")


def short_in_doubt(bills: Collection[Bill]) -> dict[tuple[int, str], list[Instruction]]:
    """By a bill's provider and month."""
    if not (bills and (doubtful := _doubtful_by_award(bills))):
        return {}
    results = AwardResult.objects.filter(superseded_by=None, hold_code="", month__in={bill.month for bill in bills})
    short = defaultdict[tuple[int, str], list[Instruction]](list)
    for record in log.read(log.MARKET, [result.id for result in results.order_by("id").among("award_id", doubtful)]):
        event = record.event
        starts = [line.start for line in event.lines if _fell_short(line)]
        short[event.provider_id, event.month] += [
            row
            for row in doubtful[event.award_id]
            # These texts are all in UTC, so they sort as times do.
            if any(format_instant(row.start) <= start < format_instant(row.end) for start in starts)
        ]
    return {key: short[key] for bill in bills if short[key := (bill.provider_id, bill.month)]}


def rulings_awaited(bills: Collection[Bill]) -> dict[int, list[Problem]]:
    """By a bill's id."""
    short = short_in_doubt(bills)
    return {bill.id: [_problem(rows)] for bill in bills if (rows := short.get((bill.provider_id, bill.month)))}
