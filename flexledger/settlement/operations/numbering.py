"""Invoices' numbers, which must stay unique even if a restore has lost the documents that had them."""

import re
from collections.abc import Iterable
from datetime import datetime

from flexledger.core.errors import broken, quote
from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.settlement.events.billing import InvoiceNumbersSkipped
from flexledger.settlement.operations.invoices import PREFIXES, next_serial, number_of

MOST_SKIPPED = 10_000


def skip_numbers(*, last_issued: Iterable[str], reason: str, by: Actor, now: datetime) -> list[str]:
    """Give the next number of each series. One that the portal has already passed changes nothing."""
    kinds, following = {prefix: kind for kind, prefix in PREFIXES.items()}, []
    with log.locked(log.MARKET):
        for number in last_issued:
            parts = re.fullmatch(rf"({'|'.join(kinds)})-([0-9]{{1,9}})", number.upper())
            if not parts:
                raise broken("invoice-number", "is not one of the portal's numbers, such as SB-000012", quote(number))
            kind, last = kinds[parts[1]], int(parts[2])
            if last - (first := next_serial(kind)) >= MOST_SKIPPED:
                raise broken("invoice-number", f"would skip more than {MOST_SKIPPED:,} numbers", quote(number))
            if last >= first:
                log.append(
                    [InvoiceNumbersSkipped(kind=kind.value, first=first, last=last, reason=reason)], by=by, at=now
                )
            following.append(number_of(kind, next_serial(kind)))
    return following
