from collections.abc import Sequence
from dataclasses import dataclass

from flexledger.core.calendar import Span
from flexledger.trades.models import Award


@dataclass(frozen=True, kw_only=True)
class Service:
    """What a provider has won, or would like to."""

    unit_ids: Sequence[int]
    spans: Sequence[Span]
    """In order of time."""
    direction: str
    product: str = ""
    """Its code, if it is known."""
    award: Award | None = None
    capacity_w: int = 0
    """The most that an award has still to give."""
