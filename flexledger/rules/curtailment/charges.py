"""Sharing what the sellers are paid among those who were spared, to the penny."""

from collections.abc import Mapping, Sequence
from operator import add


def share_charges(total_pence: int, weights: Mapping[str, int], caps: Mapping[str, int] | None) -> dict[str, int]:
    """Charges that sum to the total. A party that `caps` does not name has no cap.

    Sellers are always paid in full, so once every party is at its cap the rest is shared by weight on top.
    """
    if min(weights.values(), default=0) < 0 or (total_pence and not any(weights.values())):
        raise ValueError("charges need a positive weight, and no negative one")
    ids = list(weights)
    limits = [caps.get(name) for name in ids] if caps else None
    return dict(zip(ids, share_in_order(total_pence, ids, list(weights.values()), limits), strict=True))


def share_in_order(
    total_pence: int, ids: Sequence[str], weights: Sequence[int], caps: Sequence[int | None] | None
) -> list[int]:
    """As `share_charges`, for lists that are in the same order."""
    if not total_pence:
        return [0] * len(ids)
    if caps is None:
        return _by_largest_remainder(total_pence, ids, weights)
    capped, uncapped_weights, weight = [0] * len(ids), list(weights), sum(weights)
    within = [(at, cap, weights[at]) for at, cap in enumerate(caps) if cap is not None]
    while over := [(at, cap) for at, cap, own in within if total_pence * own > cap * weight]:
        for at, cap in over:
            capped[at], uncapped_weights[at] = cap, 0
            total_pence -= cap
            weight -= weights[at]
        within = [party for party in within if uncapped_weights[party[0]]]
    return list(map(add, capped, _by_largest_remainder(total_pence, ids, uncapped_weights if weight else weights)))


def _by_largest_remainder(total_pence: int, ids: Sequence[str], weights: Sequence[int]) -> list[int]:
    weight = sum(weights)
    pence = [total_pence * own // weight for own in weights]
    if spare := total_pence - sum(pence):
        remainders = [total_pence * own % weight for own in weights]
        least = sorted(remainders)[-spare]
        pence = [whole + 1 if rest > least else whole for whole, rest in zip(pence, remainders, strict=True)]
        tied = sorted([at for at, rest in enumerate(remainders) if rest == least], key=ids.__getitem__)
        for at in tied[: total_pence - sum(pence)]:
            pence[at] += 1
    return pence
