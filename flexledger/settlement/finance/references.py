"""Finding the runs, remittances and invoices that a bank's narrative names."""

import re
from collections import defaultdict
from collections.abc import Iterable

from flexledger.settlement.models import Invoice, PaymentRun, Remittance

Named = PaymentRun | Remittance | Invoice

_MOST_PARTS = 60
_LONGEST_TEXT = 1_000


def parts_of(text: str) -> list[str]:
    """Banks change case, and drop or replace hyphens and spaces, so only the letters and digits count."""
    return re.findall(r"[^\W\d_]+|\d+", text[:_LONGEST_TEXT].upper())


class References:
    def __init__(self, records: Iterable[Named]) -> None:
        self._records: dict[str, list[Named]] = defaultdict(list)
        for each in records:
            self._records["".join(parts_of(str(each)))].append(each)
        self._longest = max(map(len, self._records), default=0)

    def named_in(self, text: str) -> list[list[Named]]:
        """For each reference in it, the records that have it: two providers may give their invoices one number.

        The longest wins, so PR000001-002 names a remittance and not its run, and SB-0000012 is not SB-000001.
        """
        parts, found, start = parts_of(text), {}, 0
        while start < len(parts):
            key, best, after = "", "", start + 1
            for end, part in enumerate(parts[start : start + _MOST_PARTS], start + 1):
                if len(key := key + part) > self._longest:
                    break
                if key in self._records:
                    best, after = key, end
            if best:
                found[best] = self._records[best]
            start = after
        return list(found.values())
