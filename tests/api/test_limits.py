import os
import secrets
import socket
from types import SimpleNamespace

import pytest

from flexledger.web import limits
from tests import live, market
from tests.gateway import Api


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(seconds=1_000.0)
    monkeypatch.setattr(limits, "time", SimpleNamespace(monotonic=lambda: clock.seconds))
    limits.counter.cache_clear()
    yield clock
    limits.counter.cache_clear()


def test_past_its_limit_a_provider_is_told_how_long_to_wait_and_nobody_else_is_held_up(db, settings, clock):
    market.load()
    settings.RATE_LIMITS = settings.RATE_LIMITS | {"general": 2}
    answers = [market.client_for("north").get("/api/v1/units/") for _ in range(2)]
    assert [(each["RateLimit-Limit"], each["RateLimit-Remaining"]) for each in answers] == [("2", "1"), ("2", "0")]
    clock.seconds += 15
    refused = market.client_for("north").get("/api/v1/awards/")
    assert (refused.status_code, refused.json()["code"]) == (429, "throttled")
    assert refused["Retry-After"] == refused["RateLimit-Reset"] == "45"
    assert market.client_for("south").get("/api/v1/units/").status_code == 200
    clock.seconds += 45
    assert market.client_for("north").get("/api/v1/units/").status_code == 200
    settings.RATE_LIMITS = settings.RATE_LIMITS | {"general": 0}
    assert "RateLimit-Limit" not in Api("north", market.key_for("north")).call("get", "units/")


def test_a_provider_that_has_used_up_everything_else_can_still_send_a_receipt_and_stop(
    db, time_machine, settings, clock
):
    zone = live.Live(time_machine).load(live.award("north-a"))
    signal, north = zone.dispatch().signals.get(), zone.north
    settings.RATE_LIMITS = dict.fromkeys(settings.RATE_LIMITS, 1)
    for method, path in (("get", "units/"), ("post", "readings/"), ("get", "signals/")):
        assert [north.call(method, path).status_code == 429 for _ in range(2)] == [False, True]
    north.ok("post", f"signals/{signal.id}/receipt/", {"is_confirmed": True})
    north.ok("post", "units/north-a/stop/")


@pytest.mark.redis
def test_processes_share_their_count_through_redis(settings):
    settings.REDIS_PREFIX = f"test-{secrets.token_hex(6)}:"
    one, other = (limits.Counter(os.environ["REDIS_URL"]) for _ in range(2))
    counts = [one.count("a"), other.count("a"), one.count("a"), other.count("b")]
    assert [used for used, _ in counts] == [1, 2, 3, 1]
    assert all(0 < seconds <= 60 for _, seconds in counts)


def test_requests_go_on_while_redis_hangs_and_only_one_in_a_while_waits_for_it(clock, caplog):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        counter = limits.Counter(f"redis://127.0.0.1:{silent.getsockname()[1]}")
        assert ([counter.count("a")[0] for _ in range(3)], len(caplog.records)) == ([1, 2, 3], 1)
        clock.seconds += limits.REDIS_REST_SECONDS
        assert (counter.count("a")[0], len(caplog.records)) == (4, 2)
