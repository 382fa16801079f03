"""A unit's whole day in each request, against a `many=True` serializer that calls the same operation."""

import statistics
from collections.abc import Iterator
from itertools import count

from benchmarks.served import load, market
from benchmarks.served.market import Market, Sender
from flexledger.core.calendar import MINUTES_PER_DAY
from flexledger.core.text import table

SECONDS, ROUNDS, SENDERS, LEAST_RATIO = 4, 3, 8, 4
ROUTES = {"Serializer": "/serialized/", "Flexledger": load.READINGS}


def _requests(sender: Sender, unit: str, path: str, yesterday: int, sent: dict[str, range]) -> Iterator[bytes]:
    """The same values under ever earlier dates, which costs the generator little."""
    body = market.batch([unit], range(yesterday, yesterday + MINUTES_PER_DAY))
    for day in count(yesterday - MINUTES_PER_DAY, -MINUTES_PER_DAY):
        sent[unit] = range(day, yesterday)
        dates = (market.instant(start)[:10].encode() for start in (yesterday, day))
        yield load.request(path, sender.key, body.replace(*dates))


def measure(port: int, live: Market, scale: float) -> bool:
    sent, expected = dict[str, range](), f'"stored":{MINUTES_PER_DAY},'.encode()
    senders = {
        name: [_requests(each, each.units[index], path, live.yesterday, sent) for each in live.senders[:SENDERS]]
        for index, (name, path) in enumerate(ROUTES.items())
    }
    rounds = [
        [load.drive(port, senders[name], expected=expected, seconds=max(1, SECONDS * scale)) for name in ROUTES]
        for _ in range(ROUNDS)
    ]
    ratios, totals = (
        [ours.rate / plain.rate for plain, ours in rounds],
        list(map(load.together, zip(*rounds, strict=True))),
    )
    day = range(live.yesterday, live.yesterday + MINUTES_PER_DAY)
    is_stored = all(
        values == [market.watts(unit, start) for start in day] * (len(sent[unit]) // len(day))
        for unit, values in market.stored(sent).items()
    )
    rows = [
        [
            name,
            f"{run.answers:,}",
            f"{run.rate:.1f}",
            len(run.errors),
            f"{1_000 * run.machine_seconds / run.answers:.1f}",
        ]
        for name, run in zip(ROUTES, totals, strict=True)
    ]
    print(table(["Route", "Requests", "A second", "Errors", "CPU ms each"], rows))
    ratio, each = statistics.median(ratios), ", ".join(f"{ratio:.2f}" for ratio in ratios)
    print(f"Ratio: {ratio:.2f}, the median of {each} (target {LEAST_RATIO}). Every reading is stored: {is_stored}.")
    return ratio >= LEAST_RATIO and is_stored and not any(run.errors for run in totals)
