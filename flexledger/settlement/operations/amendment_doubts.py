"""Amendments that the rules allow, but that are more often a slip."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from django.db.models import F, Max

from flexledger.core.calendar import Month, Span, from_minute, london_date, london_text
from flexledger.core.errors import Problem
from flexledger.core.money import pounds
from flexledger.core.text import count
from flexledger.dispatch.models import Instruction
from flexledger.dispatch.queries.instructions import live
from flexledger.registry.models import Provider
from flexledger.registry.queries import vat
from flexledger.rules.identifiers import has_uk_vat_form
from flexledger.settlement.models import Adjustment, Amendment, Statement
from flexledger.settlement.queries.statements import awards_in
from flexledger.settlement.queries.vat import supply_date
from flexledger.trades.models import Award

SMALL_PENCE = 1_000 * 100
"""No adjustment up to this is doubted for its size, however little the provider has earned."""

_USUAL_FURTHEST_MOVE = timedelta(days=1)
_USUAL_MOST_BACKDATED = timedelta(days=92)


def _repeats(provider: Provider, amount_pence: int, month: Month | None) -> Iterator[Problem]:
    """The words have the count, so that a confirmed form which is sent twice is questioned again."""
    same = {"provider": provider, "amount_pence": amount_pence, "month": str(month) if month else None}
    made = Adjustment.objects.filter(**same).count()
    if alike := made + Amendment.objects.filter(**same, state=Amendment.State.WAITING).count():
        what = f"{count(alike, 'adjustment')} of {pounds(amount_pence)}{f' for {month.name}' if month else ''}"
        yield Problem("amount_pence", f"{provider} already has {what}, made or proposed", "adjustment-repeated")


def _size(provider: Provider, amount_pence: int, month: Month | None) -> Iterator[Problem]:
    statements = Statement.objects.owned_by(provider.id).filter(superseded_by=None)
    own = statements.filter(month=str(month)).first() if month else None
    largest = statements.aggregate(most=Max(F("availability_pence") + F("utilisation_pence")))["most"] or 0
    earned, when = (own.total_pence, Month.parse(own.month).name) if own else (largest, "its best month")
    if abs(amount_pence) > max(earned, SMALL_PENCE):
        cause = f"{pounds(amount_pence)} is more than the {pounds(earned)} that {provider} earned in {when}"
        yield Problem("amount_pence", cause, "adjustment-amount")


def _month(provider: Provider, month: Month | None, award: Award | None, now: datetime) -> Iterator[Problem]:
    if month:
        running = awards_in(month).filter(provider=provider)
        if not (running.filter(id=award.id) if award else running).exists():
            cause = f"award {award} did not run" if award else f"{provider} had no award"
            yield Problem("month", f"{cause} in {month.name}", "adjustment-month")
        return
    own, rates, today = vat.registration(provider.id), vat.rates(), london_date(now)
    months = Statement.objects.owned_by(provider.id).values_list("month", flat=True).distinct()
    days = [today, *(supply_date(each, today) for each in months)]
    if len({rates.on(day) if has_uk_vat_form(own.number_on(day)) else None for day in days}) > 1:
        cause = f"the VAT on what {provider} supplies has changed, and with no month this cannot bear an earlier rate"
        yield Problem("month", cause, "adjustment-month")


def of_adjustment(
    provider: Provider, amount_pence: int, month: Month | None, award: Award | None, now: datetime
) -> list[Problem]:
    return [
        *_repeats(provider, amount_pence, month),
        *_size(provider, amount_pence, month),
        *_month(provider, month, award, now),
    ]


def of_retiming(instruction: Instruction, period: Span) -> Iterator[Problem]:
    starts_at, was, minutes = from_minute(period.start), instruction.end - instruction.start, period.end - period.start
    if abs(starts_at - instruction.starts_at) > _USUAL_FURTHEST_MOVE:
        cause = f"{london_text(starts_at)} is over a day from the event's start, {london_text(instruction.starts_at)}"
        yield Problem("start", cause, "retime-far")
    if minutes > max(2 * was, was + 120):
        cause = f"it would be paid for {count(minutes, 'minute')}, where it ran for {was:,}"
        yield Problem("end", cause, "retime-long")


def of_award_end(award: Award, ends_at: datetime, now: datetime) -> Iterator[Problem]:
    if now - ends_at > _USUAL_MOST_BACKDATED:
        cause = f"{london_text(ends_at)} is over three months ago, and all that {award} has earned since is taken back"
        yield Problem("end", cause, "award-end")
    if cut := list(live(now).filter(group__award=award, ends_at__gt=ends_at).order_by("starts_at", "id")):
        first = f"the first is {cut[0].ref}, from {london_text(cut[0].starts_at)}"
        cause = f"this stands down or cuts short {count(len(cut), 'event')} running or to come; {first}"
        yield Problem("end", cause, "award-end")
