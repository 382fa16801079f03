"""The figures of two trials, against their targets."""

import statistics
from collections.abc import Iterator

from benchmarks.national.trial import ASSETS, BOOK, CLOSES, READINGS, REBUILD, VERIFY, Trial, bare
from flexledger.core.money import pounds
from flexledger.core.text import table

MOST_OVER_LOOP, MOST_GROWTH, LEAST_SPEED_UP, MOST_MIB = 2, 12, 1.5, 1_024

_GROWTHS = {
    **{name: [name] for name in (*CLOSES.values(), bare(CLOSES[2]))},
    "Import": [BOOK, READINGS, ASSETS],
    bare("Import"): [BOOK, READINGS],
    **{name: [name] for name in (REBUILD, bare(REBUILD), VERIFY, bare(VERIFY))},
}


def _seconds(trial: Trial, *names: str) -> float:
    return sum(trial.costs[name].seconds for name in names)


def describe(trial: Trial) -> str:
    header = ["Step", "Seconds", "Our CPU", "PostgreSQL's", "Our peak MiB", "PostgreSQL's"]
    rows = [[name, *(f"{each:.1f}" for each in cost[:3]), *cost[3:]] for name, cost in trial.costs.items()]
    waits = [
        f"{name}: {len(own)} tries for the market's lock waited {1_000 * statistics.median(own):.0f} ms at the median"
        f" and {1_000 * max(own):.0f} ms at most."
        for name, own in trial.waits.items()
        if own
    ]
    title = (
        f"{trial.size.units:,} units and awards, paid {pounds(sum(trial.owed.values()))}, in {trial.mib_on_disk:,} MiB"
    )
    loop = f"The loop took {trial.loop_seconds:.2f} s, and the statements {'agree' if trial.is_right else 'DIFFER'}."
    return "\n".join([title, table(header, rows), loop, *waits])


def verdicts(small: Trial, large: Trial) -> Iterator[tuple[str, str, bool]]:
    """Each target, with what was measured and whether that meets it."""
    yield "Every statement equals the loop's total, to the penny", "", small.is_right and large.is_right
    one, two = (_seconds(large, CLOSES[number]) for number in (1, 2))
    beside = f"{two / large.loop_seconds:.2f} (one worker: {one / large.loop_seconds:.2f})"
    is_met = two <= MOST_OVER_LOOP * large.loop_seconds
    yield f"The large close with two workers, over the loop: at most {MOST_OVER_LOOP}", beside, is_met
    for work, names in _GROWTHS.items():
        growth = _seconds(large, *names) / _seconds(small, *names)
        yield f"{work}, large over small: at most {MOST_GROWTH}", f"{growth:.1f}", growth <= MOST_GROWTH
    mib = max(max(cost.mib, cost.server_mib) for trial in (small, large) for cost in trial.costs.values())
    yield f"The largest process: under {MOST_MIB:,} MiB", f"{mib:,}", mib < MOST_MIB
    yield f"Two workers against one: at least {LEAST_SPEED_UP}", f"{one / two:.2f}", one / two >= LEAST_SPEED_UP
