"""Availability that could never have been called keeps its bill open."""

from collections.abc import Collection, Iterator, Mapping

from flexledger.core.calendar import Span, intersect
from flexledger.core.errors import Problem
from flexledger.rules import schemes
from flexledger.settlement.models import Bill
from flexledger.trades.models import Award


def paid_for_no_run(bills: Collection[Bill], uncallable: Mapping[Award, list[Span]]) -> Iterator[tuple[int, Problem]]:
    """Each with its bill's id."""
    for award, spans in uncallable.items():
        for bill in (bill for bill in bills if bill.provider_id == award.provider_id):
            paid = schemes.named(award.scheme).scope(bill.period, award.parameters).paid
            if intersect(spans, [(paid.start, paid.end)]):
                cause = f"award {award.ref} is paid for time in which its run limits allow no run"
                yield bill.id, Problem("", cause, "award-uncallable")
