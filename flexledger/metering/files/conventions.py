"""What the uploader says about a file, for whatever the file does not say itself."""

from dataclasses import dataclass, field, fields
from typing import Literal, TypeVar
from zoneinfo import ZoneInfo

from flexledger.core.dates import DateOrder
from flexledger.core.errors import Unclear, quote
from flexledger.core.power import Quantity
from flexledger.core.tables.decimals import DecimalMark
from flexledger.metering.files.roles import NamedColumns
from flexledger.rules.identifiers import parse_meter_points

Sign = Literal["import", "export"]
Stamp = Literal["start", "end"]
T = TypeVar("T")

PARTS = (5, 10, 15)
"""Readings of these lengths are stored as the half hours that they make."""
LENGTHS = (1, *PARTS, 30)
MUST_LAST = "a reading must last 1, 5, 10, 15 or 30"
AS_A_TOTAL = "give --readings running-total to read it by its differences"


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
    mpan: str | None = field(default=None, repr=False)
    """The MPAN or MPRN of the one asset that the file is for."""
    columns: NamedColumns | None = field(default=None, repr=False)
    readings: Literal["interval", "running-total"] | None = field(default=None, repr=False)
    actual: str | None = field(default=None, repr=False)
    """The file's own flags for a real reading, with commas between."""

    def fingerprint(self) -> bytes:
        """Part of how a retry is known, so it must stay the same for conventions that were ever stored.

        That is why a new field stays out of the `repr`, and adds nothing unless it is given.
        """
        later = (getattr(self, each.name) for each in fields(self) if not each.repr)
        return (repr(self) + ";".join(str(value) for value in later if value)).encode()


def agree(option: str, text: str, stated: T | None, given: T | None) -> T | None:
    """What the file states, or else what the uploader gave."""
    if stated and given and stated != given:
        raise Unclear(f"{quote(text)} in the file says {stated}, but {option} says {given}")
    return stated or given


def stored_as(minutes: int) -> int:
    return 30 if minutes in PARTS else minutes


def is_mprn(text: str) -> bool:
    return (len(text) if text.isdigit() else sum(map(str.isdigit, text.removesuffix(".0")))) == 11


def parse_meter_point(value: object) -> str:
    """The digits of one MPAN's core or, if there are 11, of an Irish MPRN."""
    first, *others = parse_meter_points(value, are_mprns=is_mprn(str(value)))
    if others:
        raise ValueError("must be one MPAN or MPRN, not several")
    return first


def is_meter_point(text: str) -> bool:
    try:
        return bool(parse_meter_point(text))
    except ValueError:
        return False
