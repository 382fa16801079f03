"""What the uploader says about a file, for whatever the file does not say itself."""

from dataclasses import dataclass
from typing import Literal
from zoneinfo import ZoneInfo

from flexledger.core.decimals import DecimalMark
from flexledger.core.power import Quantity

Sign = Literal["import", "export"]
Stamp = Literal["start", "end"]
DateOrder = Literal["day-first", "month-first"]


@dataclass(frozen=True, kw_only=True)
class Conventions:
    unit: str | None = None
    quantity: Quantity | None = None
    positive: Sign | None = None
    stamp: Stamp | None = None
    timezone: ZoneInfo | None = None
    minutes: int | None = None
    dates: DateOrder | None = None
    decimal: DecimalMark | None = None
    column: str | None = None
