"""What could lead to a person. Refs and names of units, assets, bids and awards are never published at all."""

import re

SMALLEST_NAMED_W = 70_000
"""Above the largest supply that a home has, which is 100 A on three phases. Anything less might be one household."""

_INCORPORATED = re.compile(r"\b(ltd|limited|plc|llp|cic|cyf|cyfyngedig|ccc|dac|gmbh|inc)\W*$", re.IGNORECASE)


def may_describe(power_w: int) -> bool:
    return power_w >= SMALLEST_NAMED_W


def company_name(name: str, power_w: int) -> str:
    """Blank unless it ends as only an incorporated body's may, since a sole trader's is a person's name."""
    return name if may_describe(power_w) and _INCORPORATED.search(name) else ""
