import socket
from datetime import timedelta
from types import SimpleNamespace

import pytest
from django.utils import timezone
from prometheus_client.parser import text_string_to_metric_families

from flexledger.eventlog import jobs
from flexledger.eventlog.models import MARKET, Job, Record
from flexledger.portal.monitoring import heartbeats
from tests.dispatch.conftest import endpoint  # noqa: F401
from tests.live import Live, award

TOKEN = "a token for the tests"


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(seconds=0, monotonic=lambda: clock.seconds)
    monkeypatch.setattr(heartbeats, "time", clock)
    heartbeats._marks_at.cache_clear()
    yield clock
    heartbeats._marks_at.cache_clear()


def alive(*parts):
    for part in parts:
        heartbeats.note_alive(part)


def unwell(client):
    answer = client.get("/health/")
    found = {part: state for part, state in answer.json()["parts"].items() if state != "ok"}
    assert answer.status_code == (503 if found else 200)
    assert client.get("/ready/").status_code == 200
    return found


def test_health_names_the_part_that_has_gone_quiet_and_the_web_server_stays_ready(db, client, clock):
    assert unwell(client) == {"beat": "stopped", "dispatch": "stopped", "batch": "stopped"}
    alive("beat", "dispatch", "batch")
    clock.seconds = 30
    assert unwell(client) == {}
    alive("beat", "dispatch")
    clock.seconds = 31
    assert unwell(client) == {"batch": "stopped"}


def test_a_worker_that_runs_but_finishes_nothing_is_stalled_unless_beat_sends_it_nothing(db, client, clock):
    alive("beat", "dispatch", "batch")
    clock.seconds = 61
    alive("dispatch", "batch")
    assert unwell(client) == {"beat": "stopped"}
    alive("beat")
    assert unwell(client) == {"dispatch": "stalled"}
    clock.seconds = 15 * 60 + 1
    alive("beat", "dispatch", "batch")
    heartbeats.note_work("dispatch")
    assert unwell(client) == {"batch": "stalled"}


def test_a_workers_own_check_is_not_passed_by_another_machines_worker(clock):
    alive("batch")
    assert heartbeats.read(host=socket.gethostname())["batch"].state == "ok"
    assert heartbeats.read(host="another-machine")["batch"].state == "stopped"


def test_a_dead_redis_is_reported_and_leaves_the_web_server_ready(db, client, settings, clock, monkeypatch):
    # The thread that a first request starts would outlive this test, and use whatever address a later one sets.
    monkeypatch.setattr(heartbeats, "_keep_marking", lambda name: None)
    monkeypatch.setattr(heartbeats, "_serving", {})
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        settings.REDIS_URL = f"redis://127.0.0.1:{unused.getsockname()[1]}/0"
        alive("beat")
        assert unwell(client) == {"redis": "down", "beat": "unknown", "dispatch": "unknown", "batch": "unknown"}


def test_metrics_are_off_without_a_token_and_need_it_once_it_is_set(client, settings):
    assert client.get("/metrics/", headers={"Authorization": "Bearer "}).status_code == 404
    settings.METRICS_TOKEN = TOKEN
    for given in ("", "Bearer ", f"Bearer {TOKEN}x", "Bearer é"):
        assert client.get("/metrics/", headers={"Authorization": given}).status_code == 401


def scrape(client):
    text = client.get("/metrics/", headers={"Authorization": f"Bearer {TOKEN}"}).text
    samples = (sample for family in text_string_to_metric_families(text) for sample in family.samples)
    return {(each.name.removeprefix("flexledger_"), *each.labels.values()): each.value for each in samples}


def test_metrics_give_the_oldest_job_the_dispatch_delay_and_the_log_position(
    db,
    client,
    settings,
    time_machine,
    endpoint,  # noqa: F811
):
    live = Live(time_machine).load(award("north-a"))
    settings.METRICS_TOKEN = TOKEN
    live.beat()
    live.north.ok("put", "channel/", {"method": "webhook", "url": endpoint.url})
    live.dispatch()
    now = timezone.now()
    jobs.enqueue("not-yet-due", [{}], run="later", due_at=now + timedelta(days=1))
    Job.objects.create(kind="broken", arguments={}, queue="batch", run="r", stage=0, due_at=now, state="failed")

    live.at(now + timedelta(seconds=7))
    waiting = scrape(client)
    assert (waiting["oldest_job_seconds", "dispatch"], waiting["dispatch_delay_seconds", "max"]) == (7, 7)
    assert (waiting["jobs_failed", "batch"], waiting["jobs_failed", "dispatch"]) == (1, 0)
    assert waiting["jobs_waiting", "dispatch"] == 1

    live.later(seconds=2)
    live.at(now + timedelta(minutes=5))
    sent = scrape(client)
    assert (sent["oldest_job_seconds", "dispatch"], sent["oldest_job_seconds", "batch"]) == (0, 0)
    assert sent["dispatch_delay_seconds", "median"] == 9
    assert sent["log_position", "market"] == Record.objects.in_chain(MARKET).count() > waiting["log_position", "market"]

    live.at(now + timedelta(minutes=16))
    assert scrape(client)["dispatch_delay_seconds", "max"] == 0
