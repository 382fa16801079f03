"""A unit's whole day in each request."""

from collections.abc import Iterator
from itertools import count

from benchmarks.served import load, market
from benchmarks.served.market import Market, Sender
from flexledger.core.calendar import MINUTES_PER_DAY

SECONDS, SENDERS = 12, 8


def _requests(sender: Sender, unit: str, yesterday: int, sent: dict[str, range]) -> Iterator[bytes]:
    """The same values under ever earlier dates, which costs the generator little."""
    body = market.batch([unit], range(yesterday, yesterday + MINUTES_PER_DAY))
    for day in count(yesterday - MINUTES_PER_DAY, -MINUTES_PER_DAY):
        sent[unit] = range(day, yesterday)
        dates = (market.instant(start)[:10].encode() for start in (yesterday, day))
        yield load.request(load.READINGS, sender.key, body.replace(*dates))


def measure(port: int, live: Market, scale: float) -> bool:
    sent, expected = dict[str, range](), f'"stored":{MINUTES_PER_DAY},'.encode()
    senders = [_requests(each, each.units[1], live.yesterday, sent) for each in live.senders[:SENDERS]]
    run = load.drive(port, senders, expected=expected, seconds=max(3, SECONDS * scale))
    day = range(live.yesterday, live.yesterday + MINUTES_PER_DAY)
    is_stored = all(
        values == [market.watts(unit, start) for start in day] * (len(sent[unit]) // len(day))
        for unit, values in market.stored(sent).items()
    )
    print(f"{run}\nEvery reading is stored: {is_stored}.")
    return is_stored and not run.errors
