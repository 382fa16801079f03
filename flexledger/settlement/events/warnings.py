from datetime import datetime
from typing import Literal

from msgspec import Struct

from flexledger.core.calendar import london_text
from flexledger.eventlog.schema import ProviderEvent, event_type


class PaymentWarning(Struct, frozen=True, kw_only=True):
    """The log stores these, so fields may only be added."""

    code: str
    place: str = ""
    """A unit or an award, unless it is about the provider."""
    cause: str
    remedy: str
    due_at: datetime | None = None
    """When it must be put right by."""
    who: Literal["provider", "operator"] = "provider"

    def __str__(self) -> str:
        text = f"{self.place}: {self.cause}" if self.place else self.cause
        due = f" Due by {london_text(self.due_at)}." if self.due_at else ""
        return f"{text[0].upper()}{text[1:]}. {self.remedy}{due}"


@event_type("payment.warned", version=1)
class PaymentWarned(ProviderEvent, frozen=True, kw_only=True):
    """What would have stopped these awards being paid, as things stood when they were won."""

    award_ids: list[int]
    warnings: list[PaymentWarning]
