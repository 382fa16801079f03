"""Single readings from 40 providers at once, against an empty view."""

from collections import Counter
from collections.abc import Iterator
from itertools import count, repeat

from benchmarks.served import load, market
from benchmarks.served.market import Market, Sender
from benchmarks.served.storage import sizes
from flexledger.core.text import table
from flexledger.eventlog.models import MARKET, Record

SECONDS, LEAST_RATIO = 300, 1 / 8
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
    events, idlers = Record.objects.exclude(chain=MARKET), [repeat(load.request("/empty/"))] * len(live.senders)
    earlier, senders = events.count(), [_requests(sender, noon, sent) for sender in live.senders]
    size = sizes()["Log"]
    before = load.drive(port, idlers, expected=b"{}", seconds=max(2, seconds / 30))
    ours = load.drive(port, senders, expected=b'"stored":1,', seconds=seconds)
    after = load.drive(port, idlers, expected=b"{}", seconds=max(2, seconds / 30))
    lost = market.count_lost({unit: range(noon, noon + number) for unit, number in sent.items()})
    logged, ratio = events.count() - earlier, ours.rate / max(before.rate, after.rate)
    rows = [
        [name, f"{run.seconds:.0f}", f"{run.answers:,}", f"{run.rate:,.0f}", len(run.errors)]
        + [f"{1_000 * used / run.answers:.3f}" for used in (run.machine_seconds, run.own_seconds)]
        for name, run in (("Empty view, before", before), ("Readings", ours), ("Empty view, after", after))
    ]
    print(table(["Route", "Seconds", "Requests", "A second", "Errors", "CPU ms each", "Generator's"], rows))
    print(f"Ratio to the faster baseline: {ratio:.3f} (target {LEAST_RATIO}). {logged:,} events; {lost} readings lost.")
    print(f"The log grew by {(sizes()['Log'] - size) / ours.answers:.0f} bytes a reading.")
    if errors := [*before.errors, *ours.errors, *after.errors]:
        print(f"The first error: {errors[0].decode()}")
    return ratio >= LEAST_RATIO and not errors and not lost and logged == ours.answers
