"""Invoices' numbers, which must stay unique even if a restore has lost the documents that had them."""

import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from typing import Annotated

from flexledger.core.confirmation import UNCONFIRMED, Confirmed
from flexledger.core.errors import Problem, broken, quote, refuse_if_any
from flexledger.core.inputs import checked
from flexledger.core.values import Reason, whole
from flexledger.eventlog import log, restores
from flexledger.eventlog.actors import Actor
from flexledger.settlement.events.billing import InvoiceNumbersSkipped
from flexledger.settlement.models import Invoice
from flexledger.settlement.operations.invoices import PREFIXES, next_serial, number_of

MOST_SKIPPED = 10_000
MOST_SKIPPED_UNASKED = 100

Serials = Mapping[Invoice.Kind, Annotated[int, whole(0, 999_999_999)]]
"""The last of each series, or 0 for one that has never been used."""


def parse_numbers(numbers: Iterable[str]) -> Serials:
    kinds, found = {prefix: kind for kind, prefix in PREFIXES.items()}, dict[Invoice.Kind, int]()
    for number in numbers:
        if not (parts := re.fullmatch(rf"({'|'.join(kinds)})-([0-9]{{1,9}})", number.upper())):
            raise broken("invoice-number", "is not one of the portal's numbers, such as SB-000012", quote(number))
        found[kinds[parts[1]]] = max(int(parts[2]), found.get(kinds[parts[1]], 0))
    return found


def last_serials() -> Serials:
    return {kind: next_serial(kind) - 1 for kind in PREFIXES}


def _contradictions(given: Serials, known: Serials) -> Iterator[Problem]:
    """Numbers that are older than the backup came from a record that is out of date."""
    for kind, last in known.items():
        if given.get(kind, 0) < last:
            wrong = "is before" if kind in given else "is needed too, since the series has reached"
            yield Problem(PREFIXES[kind], f"{wrong} {number_of(kind, last)}, which the portal has", "invoice-number")


@checked
def confirm_last_numbers(
    *, last_issued: Serials, reason: Reason, confirmed: Confirmed = UNCONFIRMED, by: Actor, now: datetime
) -> dict[Invoice.Kind, str]:
    """Skip to these, let invoicing go on if it waits after a restore, and give the next number of each series."""
    with log.locked(log.MARKET):
        known = last_serials()
        if restores.unchecked(restores.Check.INVOICE_NUMBERS):
            refuse_if_any(_contradictions(last_issued, known))
        skipped = {kind: last - known[kind] for kind, last in last_issued.items() if last > known[kind]}
        refuse_if_any(
            Problem(PREFIXES[kind], f"would skip more than {MOST_SKIPPED:,} numbers", "invoice-number")
            for kind, many in skipped.items()
            if many > MOST_SKIPPED
        )
        confirmed.require(
            Problem(PREFIXES[kind], f"{number_of(kind, last_issued[kind])} skips {many:,} numbers", "invoice-number")
            for kind, many in skipped.items()
            if many > MOST_SKIPPED_UNASKED
        )
        skips = [
            InvoiceNumbersSkipped(kind=kind.value, first=known[kind] + 1, last=last_issued[kind], reason=reason)
            for kind in skipped
        ]
        log.append(skips, by=by, at=now)
        restores.note_check(check=restores.Check.INVOICE_NUMBERS, reason=reason, by=by, now=now)
        return {kind: number_of(kind, last + 1) for kind, last in last_serials().items()}
