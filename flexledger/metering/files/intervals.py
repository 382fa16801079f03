"""How long each reading lasts, in a file that does not say."""

import numpy as np

from flexledger.core.errors import Unclear, quote
from flexledger.core.power import RESOLUTIONS
from flexledger.core.series import Ints

_STEPS_THAT_PROVE_A_SPACING = 3


def minutes_by_unit(refs: list[str], units: np.ndarray, instants: Ints, *, usual: int, assume_usual: bool) -> Ints:
    """Each unit's commonest step between readings. `usual` breaks a tie, and may stand in for too few readings."""
    keys = units.astype(np.int64) << 32 | instants
    keys.sort()
    steps, owners = np.diff(keys), keys[1:] >> 32
    counted = (steps > 0) & (owners == keys[:-1] >> 32)
    steps, owners = steps[counted], owners[counted]
    edges = np.searchsorted(owners, np.arange(len(refs) + 1)).tolist()
    found = {}
    for unit in np.unique(units).tolist():
        found[unit] = _spacing(refs[unit], steps[edges[unit] : edges[unit + 1]], usual)
    shown = set(found.values()) - {None}
    fallback = shown.pop() if len(shown) == 1 else usual if assume_usual else None
    minutes = np.full(len(refs), usual, dtype=np.int64)
    for unit, spacing in found.items():
        if (own := spacing or fallback) is None:
            raise Unclear(f"does not show how long a reading of unit {quote(refs[unit])} lasts; give --minutes 1|30")
        minutes[unit] = own
    return minutes


def _spacing(ref: str, steps: Ints, usual: int) -> int | None:
    known = {minutes: int((steps == minutes).sum()) for minutes in RESOLUTIONS}
    best = max(known, key=lambda minutes: (known[minutes], minutes == usual))
    if 2 * known[best] < len(steps):
        lengths, counts = np.unique(steps, return_counts=True)
        if counts.max() >= _STEPS_THAT_PROVE_A_SPACING and counts.max() > 2 * known[best]:
            raise Unclear(
                f"has readings of unit {quote(ref)} {lengths[counts.argmax()]:,} minutes apart, but a reading "
                "must last 1 or 30; if they do, and the rest are gaps, give --minutes 1|30"
            )
    return best if known[best] else None
