"""Headers whose conventions are published, so that the uploader need not give them."""

from dataclasses import dataclass, replace

from flexledger.core.calendar import LONDON
from flexledger.core.power import Quantity
from flexledger.metering.files.conventions import Conventions


@dataclass(frozen=True)
class KnownHeader:
    name: str
    headings: set[str]
    """Without case, spaces or punctuation. Any others may stand beside them."""
    conventions: Conventions
    usual_minutes: int | None = None
    """For a file with too few rows to show its spacing."""
    caution: str = ""
    """Given when the sign was left to this header."""


_CONSUMPTION = "its consumption was read as import; for an export meter, give --positive export"
_KNOWN = (
    KnownHeader(
        "NIE's table 8",
        {"flexibleunitid", "consumptiontimestamp", "consumption"},
        Conventions(quantity=Quantity.KWH, positive="import", stamp="start", dates="day-first"),
    ),
    KnownHeader(
        "Octopus's layout", {"consumptionkwh", "start", "end"}, Conventions(positive="import"), 30, _CONSUMPTION
    ),
    KnownHeader(
        "n3rgy's layout",
        {"timestamputc", "energyconsumptionkwh"},
        Conventions(positive="import", stamp="end"),
        30,
        _CONSUMPTION,
    ),
    KnownHeader("Bright's layout", {"epochtimestamp", "kwh", "datetime"}, Conventions(stamp="start"), 30),
    # Dublin's clocks are London's.
    KnownHeader(
        "ESB's layout",
        {"mprn", "readvalue", "readtype", "readdateandendtime"},
        Conventions(timezone=LONDON, dates="day-first"),
        30,
    ),
)
_UNKNOWN = KnownHeader("", set(), Conventions())


def known_header(names: list[str]) -> KnownHeader:
    return next((known for known in _KNOWN if known.headings <= set(names)), _UNKNOWN)


def completed(given: Conventions, known: KnownHeader) -> tuple[Conventions, list[str]]:
    """An option wins, since a header can be borrowed for other data, but never silently."""
    notes = [known.caution] if known.caution and not given.positive else []
    for name, usual in vars(known.conventions).items():
        if usual is None:
            continue
        if (own := getattr(given, name)) is None:
            given = replace(given, **{name: usual})
        elif own != usual and not (name == "timezone" and has_london_clocks(own.key)):
            notes.append(f"{known.name} has {name} {usual}, but the file was read with {own}, as you asked")
    return given, notes


def has_london_clocks(zone: str) -> bool:
    return zone in ("Europe/London", "Europe/Belfast", "Europe/Dublin", "GB", "GB-Eire", "Eire")
