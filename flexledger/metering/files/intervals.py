"""How long each reading lasts, in a file that does not say."""

from collections.abc import Callable

import numpy as np

from flexledger.core.errors import Problem, Unclear, quote
from flexledger.core.power import RESOLUTIONS
from flexledger.core.series import Ints
from flexledger.core.tables.columns import Column
from flexledger.metering.submission import Mask

_STEPS_THAT_PROVE_A_SPACING = 3


def minutes_by_row(
    owners: Column, instants: Ints, usable: Mask, *, usual: int, assume_usual: bool, place: Callable[[int], str]
) -> np.ndarray:
    """Its owner's commonest step between readings. `usual` breaks a tie, and may stand in for too few readings."""
    keys = owners.codes.astype(np.int64)
    keys <<= 32
    keys |= instants
    keys = keys if usable.all() else keys[usable]
    if (keys[1:] < keys[:-1]).any():
        keys.sort()
    edges = np.searchsorted(keys, np.arange(len(owners.texts) + 1) << 32)
    found = {}
    for owner in np.flatnonzero(np.diff(edges)).tolist():
        own = keys[edges[owner] : edges[owner + 1]]
        steps = np.diff(own)
        found[owner] = spacing = _spacing(steps[steps > 0], usual)
        if spacing and spacing not in RESOLUTIONS:
            later = own[1:][steps == spacing][0] & 0xFFFF_FFFF
            row = int(np.argmax(usable & (owners.codes == owner) & (instants == later)))
            cause = (
                f"has readings of {quote(owners.texts[owner])} {spacing:,} minutes apart, but a reading must last "
                "1 or 30; if they do, and the rest are gaps, give --minutes 1|30"
            )
            raise Unclear([Problem(place(row), cause)])
    shown = set(found.values()) - {None}
    fallback = shown.pop() if len(shown) == 1 else usual if assume_usual else None
    minutes = np.full(len(owners.texts), usual, dtype=np.int8)
    for owner, spacing in found.items():
        if (length := spacing or fallback) is None:
            whose = quote(owners.texts[owner])
            raise Unclear(f"does not show how long a reading of {whose} lasts; give --minutes 1|30")
        minutes[owner] = length
    by_row: np.ndarray = minutes[owners.codes]
    return by_row


def _spacing(steps: Ints, usual: int) -> int | None:
    known = {minutes: int((steps == minutes).sum()) for minutes in RESOLUTIONS}
    best = max(known, key=lambda minutes: (known[minutes], minutes == usual))
    if 2 * known[best] < len(steps):
        lengths, counts = np.unique(steps, return_counts=True)
        if counts.max() >= _STEPS_THAT_PROVE_A_SPACING and counts.max() > 2 * known[best]:
            return int(lengths[counts.argmax()])
    return best if known[best] else None
