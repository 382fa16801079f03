"""What the operator buys, and what the providers offer for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple


class Offer(NamedTuple):
    site: str
    kw: int
    utilisation: str | None = None
    availability: str | None = None


@dataclass(frozen=True)
class Tender:
    zone: str
    product: str
    name: str
    days: str
    periods: Sequence[tuple[str, str, str]]
    """Start, end and target in MW."""
    offers: Sequence[Offer]
    terms: Mapping[str, str] = field(default_factory=dict)

    @property
    def is_round_the_clock(self) -> bool:
        return self.periods[0][0] == self.periods[-1][1]

    @property
    def stem(self) -> str:
        """What the refs of its trades start with: the zone, and the product's initials."""
        words = self.product.upper().split("-")
        return f"{self.zone}-{words[0][:3] if len(words) == 1 else ''.join(word[0] for word in words)}"


def _ceilings(utilisation: str, availability: str = "", **more: str) -> dict[str, str]:
    on_call = {"availability_ceiling": availability, "expected_utilisation": "0.05"} if availability else {}
    return {"utilisation_ceiling": utilisation, **on_call, **more}


def _all_day(night: str, day: str, evening: str) -> list[tuple[str, str, str]]:
    return [("00:00", "07:00", night), ("07:00", "16:00", day), ("16:00", "20:00", evening), ("20:00", "00:00", night)]


def _evening(mw: str) -> list[tuple[str, str, str]]:
    """Whatever dispatches itself does so at these times on a Wednesday."""
    return [("17:00", "19:00", mw)]


YEARLY = [
    Tender(
        "HARBOUR",
        "dynamic",
        "Harbour fault cover",
        "mon-sun",
        _all_day("2", "3.5", "3.5"),
        [
            Offer("Harbour battery", 2_000, "185", "2.4"),
            Offer("Dockside engines", 1_500, "240", "2.9"),
            Offer("Ferry terminal CHP", 1_000, "330", "5.5"),
            Offer("Quayside biogas", 800, "390", "7"),
        ],
        _ceilings("450", "8"),
    ),
    Tender(
        "HARBOUR",
        "restore",
        "Harbour restoration",
        "mon-fri",
        [("07:00", "19:00", "1.5")],
        [Offer("Dockside engines", 1_500)],
        _ceilings("600"),
    ),
    Tender(
        "ABBEY",
        "scheduled-availability",
        "Abbey Road transformer cover",
        "mon-sun",
        _all_day("1.8", "1.8", "1.8"),
        [
            Offer("Abbey battery", 1_000, "210", "2.1"),
            Offer("Abbey cold store", 600, "275", "1.8"),
            Offer("Abbey pumping station", 200, "320", "1.5"),
        ],
        _ceilings("400", "6", pricing="pay-as-bid"),
    ),
    Tender(
        "ABBEY",
        "secure",
        "Abbey Road evening peak",
        "wed",
        _evening("0.6"),
        [Offer("Abbey hospital CHP", 600, "175", "95")],
        _ceilings("200", "125", weekly="yes", expected_utilisation="1"),
    ),
    Tender(
        "MOOR",
        "operational-utilisation",
        "Moor outage support",
        "mon-sun",
        _all_day("1.2", "1.2", "1.2"),
        [Offer("Quarry generators", 1_200, "365")],
        _ceilings("500"),
    ),
    Tender(
        "MOOR",
        "variable-availability",
        "Moor weekday reserve",
        "mon-fri",
        [("16:00", "20:00", "0.8")],
        [Offer("Moor battery", 800, "230", "9.5")],
        _ceilings("350", "15"),
    ),
    *(
        Tender("MILL-LANE", product, name, "wed", _evening(mw), [offer], _ceilings("450"))
        for product, name, mw, offer in (
            ("sustain", "Mill Lane smart charging", "0.15", Offer("Mill Lane car chargers", 150, "340")),
            ("peak-reduction", "Mill Lane heating peak", "0.06", Offer("Mill Lane heat pumps", 60, "295")),
            ("scheduled-utilisation", "Mill Lane export", "0.12", Offer("Mill Lane home batteries", 120, "310")),
        )
    ),
]

JUC = Tender(
    "HARBOUR",
    "dynamic",
    "Harbour joint utilisation competition",
    "mon-fri",
    [("16:00", "20:00", "3.8")],
    [Offer("Ferry terminal CHP", 1_000, "205", "1.5"), Offer("Quayside biogas", 800, "170", "2")],
    _ceilings("450", "8", term="week-ahead", expected_utilisation="0.2"),
)


def _at_castle(*prices: str) -> list[Offer]:
    sites = {"Castle battery": 900, "Castle engines": 700, "Castle brewery": 400, "Castle home batteries": 300}
    return [Offer(site, kw, price) for (site, kw), price in zip(sites.items(), prices, strict=True)]


OPEN = Tender(
    "CASTLE",
    "sustain",
    "Castle Hill morning peak",
    "mon-fri",
    [("07:00", "08:00", "1"), ("08:00", "09:30", "1.6")],
    _at_castle("162", "228", "197", "149"),
    _ceilings("300"),
)
CLOSED = Tender(
    "CASTLE",
    "scheduled-utilisation",
    "Castle Hill evening peak",
    "mon-fri",
    [("16:00", "17:00", "0.9"), ("17:00", "18:00", "1.6"), ("18:00", "19:00", "1.6"), ("19:00", "20:00", "1.2")],
    _at_castle("178", "289", "236", "204"),
    _ceilings("320"),
)
