"""Single readings from 40 providers at once."""

from collections import Counter
from collections.abc import Iterator
from itertools import count

from benchmarks.served import load, market
from benchmarks.served.market import Market, Sender
from benchmarks.served.storage import sizes
from flexledger.eventlog.models import MARKET, Record

SECONDS = 300
MORNING = 720
"""These minutes are stored first, since a day's row costs more to rewrite as it fills."""


def _requests(sender: Sender, noon: int, sent: Counter[str]) -> Iterator[bytes]:
    for start in count(noon):
        for unit in sender.units:
            sent[unit] += 1
            yield load.request(load.READINGS, sender.key, market.reading(unit, start).encode())


def measure(port: int, live: Market, scale: float) -> bool:
    noon, sent, seconds = live.yesterday + MORNING, Counter[str](), SECONDS * scale
    with load.connect(port) as connection:
        for sender in live.senders:
            morning = market.batch(sender.units, range(live.yesterday, noon))
            load.exchange(connection, load.request(load.READINGS, sender.key, morning))
    events = Record.objects.exclude(chain=MARKET)
    earlier, senders = events.count(), [_requests(sender, noon, sent) for sender in live.senders]
    size = sizes()["Log"]
    ours = load.drive(port, senders, expected=b'"stored":1,', seconds=seconds)
    lost = market.count_lost({unit: range(noon, noon + number) for unit, number in sent.items()})
    logged = events.count() - earlier
    print(ours)
    print(f"{logged:,} events; {lost} readings lost.")
    print(f"The log grew by {(sizes()['Log'] - size) / ours.answers:.0f} bytes a reading.")
    return not ours.errors and not lost and logged == ours.answers
