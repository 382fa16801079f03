"""What Bacs asks of a payment, and how credit notes are set against invoices."""

import re
import unicodedata
from collections.abc import Sequence

TEXT_LENGTH = 18
MOST_PENCE = 20_000_000 * 100
"""The scheme's limit for one payment. A bank may set a lower one."""
CYCLE_DAYS = 2
"""Working days from submitting a file until the money moves."""

_UNDIVIDED = str.maketrans({"Æ": "AE", "Œ": "OE", "Ø": "O", "Ł": "L", "Đ": "D", "Þ": "TH", "'": "", "’": ""})  # noqa: RUF001


def bacs_text(text: str) -> str:
    """Bacs carries only capitals, digits, spaces and . & / -, so Dŵr Cymru (Énergie) is DWR CYMRU ENERGIE."""
    letters = unicodedata.normalize("NFKD", text.upper().translate(_UNDIVIDED))
    plain = "".join(each for each in letters if not unicodedata.combining(each)).upper()
    return " ".join(re.findall(r"[A-Z0-9.&/-]+", plain))[:TEXT_LENGTH].rstrip()


def allocate(outstanding_pence: Sequence[int]) -> list[int]:
    """How much of each document one payment settles: every invoice, and credits in turn until nothing is left to pay.

    Invoices of 100 and credits of -30 and -90 give 100, -30 and -70. The other -20 waits for a later invoice.
    """
    left, found = sum(pence for pence in outstanding_pence if pence > 0), []
    for pence in outstanding_pence:
        found.append(max(pence, -left))
        left += min(found[-1], 0)
    return found
