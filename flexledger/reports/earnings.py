"""What a month has earned so far: the close's own calculation, on the part of the month that has passed."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime

from django.db.models import Count

from flexledger.core.calendar import Month
from flexledger.core.errors import Refusal
from flexledger.dispatch.queries.instructions import standing
from flexledger.eventlog import log
from flexledger.metering.backfills import NOTHING
from flexledger.registry.models import Provider
from flexledger.reports import inputs
from flexledger.rules import schemes
from flexledger.rules.payments import settling
from flexledger.rules.payments.result import MissingBaseline, Settlement
from flexledger.settlement.calculation import missing_baselines
from flexledger.settlement.cases import AwardCase
from flexledger.settlement.queries.statements import awards_in

SERIES_AT_ONCE = 20_000
"""Bounds the memory in use. Each unit of an award counts once, and once more for each of its events."""

NOTE = (
    "This is an estimate, before VAT, and not a statement. It counts only availability that has elapsed and events "
    "that have ended. Later readings, baselines and events can raise or lower it."
)


@dataclass(frozen=True)
class AwardEarnings:
    award: str
    scheme: str
    events: int
    caveat: str
    held: str | None = None
    availability_pence: int | None = None
    utilisation_pence: int | None = None
    total_pence: int | None = None
    missing_minutes: int | None = None


@dataclass(frozen=True)
class Earnings:
    """Held awards are left out of the totals."""

    month: Month
    as_at: datetime
    awards: list[AwardEarnings]

    @property
    def availability_pence(self) -> int:
        return sum(each.availability_pence or 0 for each in self.awards)

    @property
    def utilisation_pence(self) -> int:
        return sum(each.utilisation_pence or 0 for each in self.awards)

    @property
    def total_pence(self) -> int:
        return self.availability_pence + self.utilisation_pence

    @property
    def held_awards(self) -> int:
        return sum(each.held is not None for each in self.awards)


def to_date(*, provider_id: int, month: Month, now: datetime) -> Earnings:
    found: list[AwardEarnings] = []
    with log.snapshot():
        for some in _batches(provider_id, month):
            elapsed = inputs.elapsed(provider_id=provider_id, award_ids=some, month=month, now=now)
            own = inputs.counted(elapsed, provider_id=provider_id, now=now)
            settled = list(zip(own, settling.settle_many([each.case for each in own]), strict=True))
            causes = missing_baselines(
                (each, each.case.terms.utilisations)
                for each, outcome in settled
                if isinstance(outcome, MissingBaseline)
            )
            found += (_earnings(each, outcome, causes.get(each.award.id, {})) for each, outcome in settled)
    return Earnings(month, now, sorted(found, key=lambda each: each.award))


def by_provider(*, month: Month, now: datetime) -> dict[Provider, Earnings]:
    """Every provider's, so for staff only."""
    providers = Provider.objects.filter(id__in=awards_in(month).values("provider_id")).order_by("name")
    return {each: to_date(provider_id=each.id, month=month, now=now) for each in providers}


def _batches(provider_id: int, month: Month) -> Iterator[list[int]]:
    awards = awards_in(month).filter(provider_id=int(provider_id)).order_by("id")
    called = standing(month).filter(provider_id=provider_id).order_by()
    events = Counter(dict(called.values_list("group__award_id").annotate(Count("id"))))
    batch, size = list[int](), 0
    for award_id, units in awards.values_list("id").annotate(Count("dispatch_group__members")):
        series = max(units, 1) * (1 + events[award_id])
        if batch and size + series > SERIES_AT_ONCE:
            yield batch
            batch, size = [], 0
        batch.append(award_id)
        size += series
    if batch:
        yield batch


def _earnings(own: AwardCase, outcome: Settlement | Refusal, causes: Mapping[int, str]) -> AwardEarnings:
    paid = schemes.named(own.award.scheme).scope(own.case.month, own.award.parameters).paid
    events = sum(paid.start <= u.start < paid.end for u in own.case.terms.utilisations)
    unapproved = (
        "" if own.left_out == NOTHING else "late or corrected readings that staff have not approved are left out"
    )
    known = own.award.ref, own.award.scheme, events, "; ".join(filter(None, [str(own.undecided or ""), unapproved]))
    if isinstance(outcome, Refusal):
        return AwardEarnings(*known, held=inputs.hold_reason(own, outcome, causes))
    return AwardEarnings(
        *known,
        availability_pence=outcome.availability_pence,
        utilisation_pence=outcome.utilisation_pence,
        total_pence=outcome.total_pence,
        missing_minutes=sum(line.missing_minutes for line in outcome.lines()),
    )
