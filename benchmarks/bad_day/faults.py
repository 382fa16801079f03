"""The rows that pass or fail: a wrong clock, a full disk and PgBouncer, each on the installation of the crash tests.

Only the portal's processes see the wrong clock, and the disk is a small one in memory.
"""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

from benchmarks.bad_day.client import Client
from tests import servers
from tests.crashes import market
from tests.crashes.market import DISPATCH, Market, at
from tests.crashes.stack import POSTGRESQL, Stack, until

DAY = 86_400
MORNING = at(0, hour=9)

_SET_TRADE = """
from django.utils import timezone
from flexledger.eventlog.actors import Actor
from flexledger.portal.book import import_book
from flexledger.registry.operations.zones import ZoneSettings, set_zones
from flexledger.trades.formats.opportunities import read_document
from flexledger.trades.operations.opportunities import set_opportunities
from tests.gateway import opportunity
stamp = dict(by=Actor.command("benchmark"), now=timezone.now())
set_zones(drafts=[ZoneSettings(ref="DYN", type="dynamic")], **stamp)
import_book(document={book}, **stamp)
set_opportunities(drafts=read_document([opportunity(**{trade})]), **stamp)
"""


def _part(stack: Stack, name: str) -> str | None:
    with suppress(OSError):
        return Client(stack.web_port, "").once("GET", "/health/").json()["parts"].get(name)
    return None


@contextmanager
def _serving(stack: Stack, keys: dict[str, str]) -> Iterator[Market]:
    """At nine on the day of the awards' first window, once scheduled work is being done."""
    portal = [name for name in stack.services if name != POSTGRESQL]
    stack.move_clock(MORNING.timestamp())
    try:
        stack.start(*portal)
        until(lambda: all(_part(stack, name) == "ok" for name in ("beat", "dispatch", "batch")), "the portal to start")
        with Market(stack, keys, seed=1) as played:
            yield played
    finally:
        for name in portal:
            if stack.services[name].is_alive():
                stack.services[name].kill()


def _dispatch(played: Market) -> None:
    """All twelve awards are called, and their webhooks arrive."""
    played.choose_webhooks()
    played.play(DISPATCH)


def _add_secure_window_and_trade(stack: Stack) -> None:
    """The window is from 16:00 UTC, and the trade closes at 17:00, eight hours after the morning."""
    window = {"start": at(0, hour=16).isoformat(), "end": at(0, hour=18).isoformat(), "capacity_mw": "1", "price": "10"}
    terms = {"product": "secure", "scheme": "flexible-power", "utilisation_price": "100", "availability": [window]}
    book = {
        "units": [{"ref": "south-S", "provider": "south", "zone": "DYN", "minutes": 1}],
        "awards": [{"ref": "south-S", "units": ["south-S"], **terms}],
    }
    trade = {"closes_at": at(0, hour=17).isoformat(), "accepts_at": at(0, day=20).isoformat()}
    trade |= {"start_date": "2026-06-01", "end_date": "2026-06-30"}
    stack.run("shell", "-v", "0", "-c", _SET_TRADE.format(trade=trade, book=book))


def _secure_window_is_signalled(stack: Stack, played: Market) -> None:
    """Only the scheduler issues it."""
    stack.move_clock(at(0, hour=15, minute=45).timestamp())
    until(lambda: played.client.get("south", "signals/")["results"], "the Secure window's signal")
    [event] = played.client.get("south", "events/")["results"]
    assert event["start"].startswith("2026-04-10T16:00"), event


@contextmanager
def _a_day_fast(stack: Stack) -> Iterator[None]:
    stack.set_clock_wrong(DAY)
    until(lambda: _part(stack, "clock") == "in-doubt", "health to doubt the clock")
    yield
    stack.set_clock_wrong(0)
    until(lambda: _part(stack, "clock") == "ok", "health to trust the clock again")


def clock_put_right(stack: Stack, keys: dict[str, str]) -> None:
    _add_secure_window_and_trade(stack)
    with _serving(stack, keys) as played:
        with _a_day_fast(stack):
            time.sleep(16)  # The task that issues schedules comes round every 15 seconds.
        _secure_window_is_signalled(stack, played)


def clock_one_tick(stack: Stack, keys: dict[str, str]) -> None:
    _add_secure_window_and_trade(stack)
    with _serving(stack, keys) as played:
        with _a_day_fast(stack):
            stack.tick("advance_trades", "batch")
            stack.tick("issue_scheduled", "dispatch")
            time.sleep(3)
        assert stack.rows("SELECT stage FROM trades_opportunity") == [("open",)], "the trade closed early"
        _secure_window_is_signalled(stack, played)
        stack.move_clock(at(0, hour=17).timestamp())
        stack.tick("advance_trades", "batch")
        until(lambda: stack.rows("SELECT stage FROM trades_opportunity") == [("unanswered",)], "the trade to close")


def _readings(day: int) -> bytes:
    starts = (MORNING - timedelta(days=day, minutes=back) for back in range(1_440))
    listed = [{"unit": "north-A", "start": s.isoformat(), "kw": str(n * 7_919 % 997)} for n, s in enumerate(starts)]
    return json.dumps(listed).encode()


def full_disk(stack: Stack, keys: dict[str, str]) -> None:
    stack.observer.close()
    stack.observer, server = None, stack.database_url.removesuffix("postgres") + "template1"
    with (
        servers.small_disk(mib=64) as disk,
        servers.moved_to(disk, server_url=server, database="postgres"),
        _serving(stack, keys) as played,
    ):
        client = Client(stack.web_port, keys["north"])
        disk.fill()
        for day in range(1, 200):  # Some fit in pages that the tables already have.
            if (answer := client.once("POST", "readings/", _readings(day))).status != 200:
                break
        assert (answer.status, "Retry-After" in answer.headers) == (503, True), f"a write was answered {answer}"
        until(lambda: _part(stack, "database") == "unwritable", "health to notice")
        disk.make_room()
        assert client.call("POST", "readings/", _readings(day)).json()["stored"] == 1_440, "the retry was not stored"
        _dispatch(played)


def pgbouncer(stack: Stack, keys: dict[str, str]) -> None:
    with servers.pgbouncer(stack.database_url, sessions=20) as pooled:
        stack.options["env"]["DATABASE_URL"] = pooled
        with _serving(stack, keys) as played:
            _dispatch(played)
            stack.run("verify_log")
        held = "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'"
        until(lambda: stack.rows(held) == [(0,)], "the pool's sessions to hold no advisory lock")


FAULTS: dict[str, Callable[[Stack, Any], None]] = {
    "clock-put-right": clock_put_right,
    "clock-one-tick": clock_one_tick,
    "full-disk": full_disk,
    "pgbouncer": pgbouncer,
}


def run(folder: Path, names: list[str]) -> list[str]:
    """Gives the rows that missed, with any that this machine cannot run. Each has a copy of one database."""
    missed, first = [], Stack(folder / "faults")
    stacks = {name: Stack(folder / name) for name in names}
    try:
        first.make_database()
        keys = market.set_up(first, 1)
        for stack in stacks.values():
            first.copy_database_to(stack)
    finally:
        first.stop()
    for name, stack in stacks.items():
        began = time.perf_counter()
        try:
            stack.move_clock(MORNING.timestamp())
            stack.start(POSTGRESQL)
            FAULTS[name](stack, keys)
            print(f"\n{name}: met, in {time.perf_counter() - began:.0f} s.", flush=True)
        except (AssertionError, OSError, servers.CannotRunHere) as error:
            print(f"\n{name}: MISSED: {error!r}\n{stack.last_words()}", flush=True)
            missed.append(name)
        finally:
            stack.stop()
    return missed
