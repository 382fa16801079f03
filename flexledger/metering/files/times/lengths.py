"""How long each reading lasts, where only the steps between their times show it."""

import numpy as np

from flexledger.core.errors import Problem, Unclear, quote
from flexledger.core.series import Ints
from flexledger.core.tables.columns import Column
from flexledger.metering.files.conventions import LENGTHS, MUST_LAST, PARTS, stored_as
from flexledger.metering.files.rows.body import Body
from flexledger.metering.files.rows.measures import Measures
from flexledger.metering.submission import Mask

_STEPS_THAT_PROVE_A_SPACING = 3


def minutes_by_row(body: Body, owners: Column, measures: Measures, instants: Ints, usable: Mask) -> np.ndarray:
    """Its owner's commonest step between readings. The usual length breaks a tie, and may stand in for too few.

    A length that is given settles what the steps leave open. Readings may be sparse, but energy that comes at
    another pace throughout would be spread over the wrong time.
    """
    layout, quantity = body.layout, measures.only_quantity
    given, published = layout.conventions.minutes, layout.known.usual_minutes
    usual, steps = published or (quantity.usual_minutes if quantity else 30), _steps(owners, instants, usable)
    found = {owner: _spacing(own, given or usual) for owner, own in steps.items()}
    if given and _may_be_sparse(set(found.values()), given, is_energy=measures.is_energy):
        found = {owner: spacing if spacing in PARTS and given == 30 else given for owner, spacing in found.items()}
    for owner, spacing in found.items():
        is_unlike = spacing not in LENGTHS or (given and stored_as(spacing or 0) != given)
        if spacing and is_unlike and (steps[owner] == spacing).sum() >= _STEPS_THAT_PROVE_A_SPACING:
            own = usable & (owners.codes == owner)
            row = int(np.argmax(own & np.isin(instants - spacing, instants[own])))
            but = f"--minutes says {given}" if spacing in LENGTHS else MUST_LAST
            cause = f"has readings of {quote(owners.texts[owner])} {spacing:,} minutes apart, but {but}"
            raise Unclear([Problem(body.screen.place(row), cause)])
        found[owner] = None if is_unlike else spacing
    shown = set(found.values()) - {None}
    fallback = shown.pop() if len(shown) == 1 else given or (usual if published or layout.is_portals_own else None)
    minutes = np.full(len(owners.texts), usual, dtype=np.int8)
    for owner, spacing in found.items():
        if (length := spacing or fallback) is None:
            whose = quote(owners.texts[owner])
            raise Unclear(f"has too few readings of {whose} in a row to show how long each lasts; give --minutes 1|30")
        minutes[owner] = length
    return minutes.take(owners.codes)


def _may_be_sparse(spacings: set[int | None], given: int, *, is_energy: bool) -> bool:
    """Whether wider steps are only gaps. Power every quarter or half hour is the mean of that time, not of a minute."""
    return given in spacings or (not is_energy and (given == 30 or not spacings & {*PARTS, 30}))


def _steps(owners: Column, instants: Ints, usable: Mask) -> dict[int, np.ndarray]:
    keys = owners.codes.astype(np.int64)
    keys <<= 32
    keys |= instants
    keys = keys if usable.all() else keys[usable]
    if (keys[1:] < keys[:-1]).any():
        keys.sort()
    edges = np.searchsorted(keys, np.arange(len(owners.texts) + 1) << 32).tolist()
    steps = np.diff(keys).astype(np.int32)
    return {owner: steps[edges[owner] : edges[owner + 1] - 1] for owner in np.flatnonzero(np.diff(edges)).tolist()}


def _spacing(steps: np.ndarray, usual: int) -> int | None:
    if len(steps) and (steps == usual).all():
        return usual
    lengths, counts = (each.tolist() for each in np.unique(steps[steps > 0], return_counts=True))
    times = dict(zip(lengths, counts, strict=True))
    best = max(LENGTHS, key=lambda minutes: (times.get(minutes, 0), minutes == usual))
    if times and max(counts) >= _STEPS_THAT_PROVE_A_SPACING and max(counts) > 2 * times.get(best, 0):
        return int(lengths[counts.index(max(counts))])
    return best if best in times else None
