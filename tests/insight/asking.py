from decimal import Decimal

from django.db.models import F, Sum
from django.utils import timezone

from flexledger.insight.models import Summary
from flexledger.insight.operations.summarising import summarise
from flexledger.settlement.models import Adjustment, Invoice, Statement


def caught_up():
    """Follow the log, and check that adding everything up afresh would change nothing."""
    summarise(now=timezone.now())
    followed = set(Summary.objects.values_list())
    summarise(now=timezone.now(), everything=True)
    assert set(Summary.objects.values_list()) == followed


def figures(operator, asked, *columns):
    """These columns of each row, by its ref, and of the total."""
    found = operator.get(f"operator/insight/{asked}")
    rows = {row["ref"]: row for row in found["rows"]} | {"total": found["total"]}
    return {ref: " ".join(str(row[name]) for name in columns) for ref, row in rows.items()}


def assert_reconciled(operator):
    def pounds(rows, amount):
        return Decimal(rows.aggregate(pence=Sum(amount))["pence"] or 0) / 100

    stated = pounds(Statement.objects.filter(superseded_by=None), F("availability_pence") + F("utilisation_pence"))
    by_hand = pounds(Adjustment.objects.filter(result_id=None), "amount_pence")
    invoiced = pounds(Invoice.objects.filter(kind__in=["invoice", "credit-note"]), "net_pence")
    for by in ("month", "year", "zone", "licence_area", "product", "provider", "record"):
        found = operator.get(f"operator/insight/spend/?by={by}&first_day=2020-01-09&last_day=2030-01-01")
        assert not found["next"]
        for rows in (found["rows"], [found["total"]]):
            sums = [sum(Decimal(row[name]) for row in rows) for name in ("spend", "invoiced")]
            assert sums == [stated + by_hand, invoiced], by
