"""Whether reinforcing would cost less than a year of curtailment, and who would pay for it."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from fractions import Fraction

import msgspec
from django.db.models import Count, F, Sum

from flexledger.core.errors import Unknown
from flexledger.curtailment.events import ReinforcementProposed
from flexledger.curtailment.models import Allotment, Connection, Constraint
from flexledger.curtailment.queries.market import connections
from flexledger.rules.curtailment.charges import share_charges
from flexledger.rules.curtailment.insight import BASES, BY_BIDS, BY_CAPACITY, BY_VOLUME, annuity_pence

YEAR = timedelta(days=365)


@dataclass(frozen=True)
class Stake:
    connection: Connection
    year_pence: int
    """Its market charges, and the worth of its unpaid curtailment."""
    shares_pence: dict[str, int]
    """Of the cost of reinforcing, by each basis."""


@dataclass(frozen=True)
class Appraisal:
    proposal: ReinforcementProposed
    annuity_pence: int
    stakes: list[Stake]

    @property
    def year_pence(self) -> int:
        """Those who opt out would go on being curtailed, so reinforcing saves nothing of theirs."""
        return sum(stake.year_pence for stake in self.stakes if not stake.connection.opts_out)

    @property
    def is_worthwhile(self) -> bool:
        return self.year_pence > self.annuity_pence


def appraisal_of(constraint: Constraint, *, now: datetime) -> Appraisal | None:
    """From the periods of the last 365 days, as they cleared."""
    if constraint.reinforcement is None:
        return None
    proposal = msgspec.convert(constraint.reinforcement, ReinforcementProposed)
    flexible = list(
        connections().filter(constraint=constraint, is_flexible=True, award__ends_at__gt=now).order_by("id")
    )
    year = Allotment.objects.filter(
        period__constraint=constraint, period__starts_at__range=(now - YEAR, now), default_w__gt=0
    )
    sums = year.values_list("connection_id").annotate(
        Sum("charge_pence"),
        Sum("lost_pence"),
        Sum("value_e4"),
        Count("id"),
        volume=Sum(F("default_w") * F("minutes")),
    )
    costs, weights = {}, {basis: dict[str, int]() for basis in BASES}
    paying = {row.id: row for row in flexible if not row.opts_out}
    for key, charges, lost, values, periods, volume in sums:
        costs[key] = int(charges + lost)
        if key in paying:
            weights[BY_BIDS][str(key)], weights[BY_VOLUME][str(key)] = int(values) // periods, int(volume)
    weights[BY_CAPACITY] = {str(key): row.capacity_w for key, row in paying.items()}
    shares = {
        basis: share_charges(proposal.cost_pence, own, None) if any(own.values()) else {}
        for basis, own in weights.items()
    }
    stakes = [
        Stake(row, costs.get(row.id, 0), {basis: shares[basis].get(str(row.id), 0) for basis in BASES})
        for row in flexible
    ]
    annuity = annuity_pence(proposal.cost_pence, rate=Fraction(proposal.rate_percent) / 100, years=proposal.years)
    return Appraisal(proposal, annuity, stakes)


@dataclass(frozen=True)
class FundingRequest:
    proposal: ReinforcementProposed
    stake: Stake
    share_pence: int


def request_to(connection: Connection, *, now: datetime) -> FundingRequest:
    """All that its own provider may see of the appraisal."""
    if found := appraisal_of(connection.constraint, now=now):
        for stake in found.stakes:
            if stake.connection.id == connection.id:
                return FundingRequest(found.proposal, stake, stake.shares_pence[found.proposal.basis])
    raise Unknown("this connection has not been asked to fund any reinforcement")
