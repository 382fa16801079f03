"""The products that an operator can buy, as data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

SECURE_ZONE, DYNAMIC_ZONE, LV_ZONE = ZONE_TYPES = ("secure", "dynamic", "lv")
SANDBOX_ZONE = "sandbox"
"""The type of the one zone in which providers test. Nothing can be awarded there."""
SANDBOX_REF = "SANDBOX"

SIGNAL_MINUTES = 15
"""How far ahead a scheduled product is instructed."""
SHORTEST_RUN_MINUTES = 30
STANDARD_SCHEMES = frozenset({"ena-2024", "elexon-2026", "flexible-power"})
"""A product whose usual scheme is one of these can be paid under any of them."""

Metering = Literal["any", "minute", "minute-unless-domestic", "as-zone"]


@dataclass(frozen=True, kw_only=True)
class Product:
    code: str
    name: str
    scheme: str
    parameters: Mapping[str, str] = field(default_factory=dict)
    """Where it differs from its scheme's defaults."""
    notice_minutes: int | None = 15
    """From an instruction to delivery. `None` if there is no instruction."""
    metering: Metering = "any"
    pays_availability: bool = False
    is_scheduled: bool = False
    """Whatever is accepted is used, so a unit must be able to run for all of it."""
    zone_types: tuple[str, ...]
    """Where it is allowed, unless a zone lists its own products."""
    pricing: str = "pay-as-clear"
    weekly: Literal["never", "optional", "always"] = "never"
    """Whether the awarded periods are confirmed a week at a time."""
    is_armed: bool = False
    is_restore: bool = False
    """Its declarations are accepted automatically, and it may overlap an award of another product."""
    in_juc: bool = False
    least_unit_w: int = 0
    checks_connection: bool = False
    """Each asset must state its voltage and have a connection agreement."""
    signal_is_optional: bool = False
    """The award itself is the instruction, so delivery is assessed whether or not the signal goes."""
    is_whole: bool = False
    """It is called for all its capacity, for 30 minutes or more, and once a window unless it names a recovery time."""
    needs_proving: bool = False
    needs_api: bool = False
    """Its signals must reach a program. NIE instructs by email too, and its proving test shows that this works."""

    def metering_in(self, zone_type: str) -> Metering:
        if self.metering != "as-zone":
            return self.metering
        return "minute-unless-domestic" if zone_type == SECURE_ZONE else "minute"


_HV = (SECURE_ZONE, DYNAMIC_ZONE)
_OPERATIONAL = {"grace_factor": "0.1", "multiplier": "2"}


def _nie(name: str, notice_minutes: int | None) -> Product:
    return Product(
        code=f"nie-{name.lower()}",
        name=f"NIE {name}",
        scheme="nie-flex",
        notice_minutes=notice_minutes,
        pays_availability=notice_minutes is not None,
        is_scheduled=notice_minutes is None,
        zone_types=(),
        pricing="pay-as-bid",
        least_unit_w=50_000,
        checks_connection=True,
        is_whole=True,
        needs_proving=True,
    )


def _operational(code: str, name: str, *, pays_availability: bool, is_variable: bool = False) -> Product:
    return Product(
        code=code,
        name=name,
        scheme="elexon-2026",
        parameters=_OPERATIONAL,
        metering="minute-unless-domestic",
        pays_availability=pays_availability,
        zone_types=_HV,
        weekly="always" if is_variable else "never",
        needs_api=True,
    )


_ALL = [
    Product(
        code="sustain",
        name="Sustain",
        scheme="flexible-power",
        is_scheduled=True,
        zone_types=ZONE_TYPES,
        signal_is_optional=True,
    ),
    Product(
        code="secure",
        name="Secure",
        scheme="flexible-power",
        metering="minute-unless-domestic",
        pays_availability=True,
        is_scheduled=True,
        zone_types=(SECURE_ZONE,),
        weekly="optional",
        is_armed=True,
        needs_api=True,
    ),
    Product(
        code="dynamic",
        name="Dynamic",
        scheme="flexible-power",
        metering="minute",
        pays_availability=True,
        zone_types=(DYNAMIC_ZONE,),
        weekly="optional",
        in_juc=True,
        needs_api=True,
    ),
    Product(
        code="restore",
        name="Restore",
        scheme="flexible-power-restore",
        metering="as-zone",
        zone_types=_HV,
        pricing="fixed",
        weekly="always",
        is_restore=True,
        needs_api=True,
    ),
    _nie("Sustain", None),
    _nie("Secure", 24 * 60),
    _nie("Dynamic", 3),
    Product(
        code="peak-reduction",
        name="Peak Reduction",
        scheme="peak-reduction",
        notice_minutes=None,
        is_scheduled=True,
        zone_types=ZONE_TYPES,
    ),
    Product(
        code="scheduled-utilisation",
        name="Scheduled Utilisation",
        scheme="elexon-2026",
        is_scheduled=True,
        zone_types=ZONE_TYPES,
        signal_is_optional=True,
    ),
    _operational("operational-utilisation", "Operational Utilisation", pays_availability=False),
    _operational("scheduled-availability", "Scheduled Availability + Operational Utilisation", pays_availability=True),
    _operational(
        "variable-availability",
        "Variable Availability + Operational Utilisation",
        pays_availability=True,
        is_variable=True,
    ),
]
PRODUCTS = {product.code: product for product in _ALL}


def usual_in(zone_type: str, *, northern_ireland: bool) -> list[str]:
    """A zone whose type is not yet known allows nothing."""
    if northern_ireland and zone_type:
        return [product.code for product in _ALL if product.scheme == "nie-flex"]
    return [product.code for product in _ALL if zone_type in product.zone_types]
