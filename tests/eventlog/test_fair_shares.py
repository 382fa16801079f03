from datetime import timedelta

import pytest
from django.db import connection, transaction
from django.utils import timezone

from flexledger.eventlog import jobs
from flexledger.eventlog.jobs import broker, queue
from flexledger.eventlog.models import Job
from tests import market
from tests.eventlog.test_jobs import done, post  # noqa: F401

pytestmark = pytest.mark.usefixtures("committed_db")


@pytest.fixture
def ask(post, done, monkeypatch):  # noqa: F811
    """Queues jobs of any kind. It has the broker as `post`, and the names of the jobs carried out as `done`."""
    monkeypatch.setattr(broker, "is_empty", lambda _: not post.messages)

    def ask(kind, *names, work=None, run=None, **options):
        monkeypatch.setitem(queue._handlers, kind, work or queue._handlers["test"])
        jobs.enqueue(kind, [{"name": name} for name in names], run=run or kind, due_at=timezone.now(), **options)

    ask.post, ask.done = post, done
    return ask


def out(ask):
    return [Job.objects.get(id=sent).arguments["name"] for sent in ask.post.messages]


def work_once(ask):
    jobs.run_job(ask.post.messages.pop(0))


def sweep_after(time_machine, **wait):
    time_machine.shift(timedelta(**wait))
    jobs.notice_lost(now=timezone.now())
    jobs.sweep(now=timezone.now())


def test_a_backlog_keeps_one_message_in_the_broker_however_long_it_waits_and_other_work_goes_next(ask, time_machine):
    for number in range(20):
        ask("trade", number, run=f"trade {number}")
    ask("upload", "file", provider_id=1)
    for _ in range(3):
        sweep_after(time_machine, hours=1)
    assert out(ask) == [0, "file"]
    ask.post.deliver()
    assert ask.done == [0, "file", *range(1, 20)]


def test_one_kind_alone_spreads_to_every_worker_and_its_next_stage_follows(ask):
    running = []

    def while_another_worker_starts(*, name, now):
        running.append(Job.objects.filter(state="running").count())
        ask.post.deliver()

    with transaction.atomic():
        ask("settle", *"abcd", work=while_another_worker_starts, run="close")
        ask("issue", "last", run="close", stage=1)
    work_once(ask)
    ask.post.deliver()
    assert (running, ask.done) == ([1, 2, 3, 4], ["last"])


def test_a_providers_jobs_of_every_kind_hold_one_worker_and_take_turns_with_other_providers(ask):
    meanwhile = []

    def long(*, name, now):
        ask("upload", "its file", provider_id=1)
        ask("upload", "another's file", provider_id=2)
        ask.post.deliver()
        meanwhile.extend(ask.done)

    ask("first", "long", work=long, provider_id=1)
    ask("export", "its export", provider_id=1)
    ask.post.deliver()
    assert (meanwhile, ask.done) == (["another's file"], ["another's file", "its export", "its file"])

    ask.done.clear()
    for provider_id, names in {1: "abc", 2: "def", 3: "z"}.items():
        for name in names:
            ask("export", name, provider_id=provider_id)
    ask.post.deliver()
    assert "".join(ask.done) == "adzbecf"


def test_requests_that_race_let_out_one_job_of_their_provider(ask):
    market.at_once(*[lambda kind=kind: ask(kind, kind, provider_id=1) for kind in "abcdef"])
    assert len(out(ask)) == 1
    ask.post.deliver()
    assert sorted(ask.done) == [*"abcdef"]


def test_a_providers_job_that_fails_does_not_hold_up_its_next(ask):
    ask.done.faults["a"] = ValueError("no good")
    ask("export", "a", "b", provider_id=1)
    ask.post.deliver()
    assert ask.done == ["b"]


def test_a_lost_message_is_sent_again_though_other_work_keeps_the_queue_from_emptying(ask, time_machine):
    ask("upload", "file")
    ask.post.messages.clear()
    ask("trade", *range(9))
    for _ in range(2):
        sweep_after(time_machine, seconds=3)
        work_once(ask)
    sweep_after(time_machine, seconds=3)
    assert out(ask) == [2, "file"]


def test_the_work_of_choosing_and_sweeping_does_not_grow_with_the_backlog(ask, time_machine):
    if connection.vendor != "sqlite":
        pytest.skip("only SQLite counts its steps")

    def steps_with(more):
        ask("trade", *range(more))
        ask("issue", *range(more))
        steps = []
        connection.connection.set_progress_handler(lambda: steps.append(1), 1)
        ask("upload", "file", run=f"upload {more}", provider_id=1)
        for _ in range(3):
            work_once(ask)
        sweep_after(time_machine, seconds=3)
        connection.connection.set_progress_handler(None, 1)
        return len(steps)

    assert steps_with(20) * 1.5 > steps_with(1_000)
