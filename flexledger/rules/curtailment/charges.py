"""Sharing what the sellers are paid among those who were spared, to the penny."""

from collections.abc import Mapping, Sequence

import numpy as np

from flexledger.rules.curtailment.wholes import Wholes, portions, times, total, wholes, zeros

NO_CAP = -1


def share_charges(total_pence: int, weights: Mapping[str, int], caps: Mapping[str, int] | None) -> dict[str, int]:
    """Charges that sum to the total. A party that `caps` does not name has no cap, and no cap limits a refund.

    Sellers are always paid in full, so once every party is at its cap the rest is shared by weight on top.
    """
    if min(weights.values(), default=0) < 0 or (total_pence and not any(weights.values())):
        raise ValueError("charges need a positive weight, and no negative one")
    if caps and min(caps.values()) < 0:
        raise ValueError("a cap must not be negative")
    ids, sign = list(weights), -1 if total_pence < 0 else 1
    limits = wholes([caps.get(name, NO_CAP) for name in ids]) if caps and total_pence > 0 else None
    charges = share_in_order(abs(total_pence), ids, wholes(list(weights.values())), limits)
    return dict(zip(ids, (sign * charges).tolist(), strict=True))


def share_in_order(total_pence: int, ids: Sequence[str], weights: Wholes, caps: Wholes | None) -> Wholes:
    """As `share_charges`, for arrays in the order of the ids."""
    if not total_pence:
        return zeros(len(ids))
    if caps is None:
        return _by_largest_remainder(total_pence, ids, weights)
    has_cap, caps = caps != NO_CAP, np.maximum(caps, 0)
    left_pence, sharing, at_cap = total_pence, weights, np.zeros(len(ids), dtype=np.bool_)
    while (over := has_cap & (times(sharing, left_pence) > times(caps, total(sharing)))).any():
        at_cap |= over
        left_pence, sharing = total_pence - total(caps[at_cap]), weights * ~at_cap
    shared = _by_largest_remainder(left_pence, ids, sharing if sharing.any() else weights)
    return times(caps, at_cap) + shared


def _by_largest_remainder(total_pence: int, ids: Sequence[str], weights: Wholes) -> Wholes:
    pence, remainders = portions(weights, total_pence, total(weights))
    if spare := total_pence - total(pence):
        least = np.sort(remainders)[-spare]
        tied = sorted((remainders == least).nonzero()[0].tolist(), key=ids.__getitem__)
        gains = remainders > least
        gains[tied[: spare - np.count_nonzero(gains)]] = True
        pence = pence + gains
    return pence
