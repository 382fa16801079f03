"""A provider's month in the curtailment market, as UKPN's appendix C sets it out."""

from dataclasses import dataclass

from django.db.models import QuerySet

from flexledger.core.calendar import Month
from flexledger.curtailment.events import PeriodCharges
from flexledger.curtailment.models import Allotment, Charges


@dataclass(frozen=True)
class Row:
    allotment: Allotment
    charges: PeriodCharges


@dataclass(frozen=True)
class ConnectionMonth:
    charges: Charges
    rows: list[Row]

    @property
    def offers_accepted(self) -> int:
        return sum(bool(row.allotment.sold_w) for row in self.rows)

    @property
    def bids_accepted(self) -> int:
        return sum(bool(row.allotment.bought_w) for row in self.rows)

    @property
    def paid_pence(self) -> int:
        return sum(row.charges.paid_pence for row in self.rows)


def month_of(charges: Charges) -> ConnectionMonth:
    own = Allotment.objects.filter(connection_id=charges.connection_id).select_related("period")
    by_period = {row.period_id: row for row in own.among("period_id", (each.period_id for each in charges.periods))}
    return ConnectionMonth(charges, [Row(by_period[each.period_id], each) for each in charges.periods])


def charges_of(*, provider_id: int, month: Month) -> QuerySet[Charges]:
    latest = Charges.objects.owned_by(provider_id).filter(month=str(month), is_latest=True)
    return latest.select_related("connection__award", "connection__constraint").order_by("connection_id")


def statement_of(*, provider_id: int, month: Month) -> list[ConnectionMonth]:
    return [month_of(row) for row in charges_of(provider_id=provider_id, month=month)]
