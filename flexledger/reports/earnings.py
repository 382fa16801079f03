"""What a month has earned so far: the close's own calculation, on the part of the month that has passed."""

from dataclasses import dataclass
from datetime import datetime

from flexledger.core.calendar import Month
from flexledger.core.errors import Refusal
from flexledger.core.lists import chunks
from flexledger.eventlog import log
from flexledger.metering.backfills import NOTHING
from flexledger.reports import inputs
from flexledger.rules import payments, schemes
from flexledger.rules.result import Settlement
from flexledger.settlement.cases import AwardCase
from flexledger.settlement.queries import awards_in

AWARDS_AT_ONCE = 200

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
        ids = awards_in(month).filter(provider_id=int(provider_id)).values_list("id", flat=True)
        for some in chunks(list(ids), AWARDS_AT_ONCE):
            elapsed = inputs.elapsed(provider_id=provider_id, award_ids=some, month=month, now=now)
            own = inputs.counted(elapsed, provider_id=provider_id, now=now)
            found += map(_earnings, own, payments.settle_many([each.case for each in own]))
    return Earnings(month, now, sorted(found, key=lambda each: each.award))


def _earnings(own: AwardCase, outcome: Settlement | Refusal) -> AwardEarnings:
    paid = schemes.named(own.award.scheme).scope(own.case.month, own.award.parameters).paid
    events = sum(paid.start <= u.start < paid.end for u in own.case.terms.utilisations)
    unapproved = (
        "" if own.left_out == NOTHING else "late or corrected readings that staff have not approved are left out"
    )
    known = own.award.ref, own.award.scheme, events, "; ".join(filter(None, [str(own.undecided or ""), unapproved]))
    if isinstance(outcome, Refusal):
        return AwardEarnings(*known, held=inputs.why_held(own, outcome, own.case.terms.utilisations))
    return AwardEarnings(
        *known,
        availability_pence=outcome.availability_pence,
        utilisation_pence=outcome.utilisation_pence,
        total_pence=outcome.total_pence,
        missing_minutes=sum(line.missing_minutes for line in outcome.lines()),
    )
