import time
from datetime import timedelta

import pytest
from django.db import OperationalError as DatabaseGone
from django.db import connection, transaction
from django.utils import timezone
from kombu.exceptions import OperationalError

from flexledger.eventlog import jobs, outages
from flexledger.eventlog.jobs import broker, leases, queue, sending, waiting
from flexledger.eventlog.models import Job
from tests import market

pytestmark = pytest.mark.usefixtures("committed_db")


class Killed(BaseException):
    """As when a worker's process dies: nothing gets to record the failure."""


class Broker:
    def __init__(self):
        self.messages, self.is_down = [], False

    def send_task(self, name, args, **options):
        if self.is_down:
            raise OperationalError("down")
        self.messages.append(args[0])

    def deliver(self):
        while self.messages:
            jobs.run_job(self.messages.pop(0))


@pytest.fixture
def post(monkeypatch, settings, time_machine):
    time_machine.move_to(market.NOW, tick=False)
    settings.REDIS_URL = "a stand-in"
    monkeypatch.setattr(broker, "current_app", Broker())
    return broker.current_app


@pytest.fixture
def done(monkeypatch):
    """The names of the jobs carried out. A name in `done.faults` raises that instead."""

    class Done(list):
        faults = {}

    def work(*, name, now):
        if name in found.faults:
            raise found.faults[name]
        found.append(name)

    found = Done()
    monkeypatch.setitem(queue._handlers, "test", work)
    return found


def enqueue(*names, stage=0, after=timedelta()):
    jobs.enqueue("test", [{"name": name} for name in names], run="r", stage=stage, due_at=timezone.now() + after)


def later(time_machine, post, wait):
    time_machine.shift(wait)
    jobs.sweep(now=timezone.now())
    post.deliver()


def test_a_job_is_sent_only_when_its_transaction_commits(post, done):
    with transaction.atomic():
        enqueue("lost")
        transaction.set_rollback(True)
    with transaction.atomic():
        enqueue("kept")
        assert post.messages == []
    post.deliver()
    assert done == ["kept"]


def test_a_message_delivered_twice_runs_the_job_once(post, done):
    enqueue("a")
    post.messages *= 2
    post.deliver()
    assert done == ["a"]


def test_workers_that_race_for_a_job_run_it_once(post, done):
    enqueue("a")
    assert sorted(market.at_once(*[lambda: jobs.run_job(post.messages[0])] * 4)) == [False, False, False, True]
    assert done == ["a"]


def test_a_broker_that_is_down_refuses_nothing_and_loses_nothing(post, done, time_machine):
    post.is_down = True
    enqueue("a")
    post.is_down = False
    later(time_machine, post, timedelta())
    assert done == ["a"]


def test_a_job_waits_in_its_row_until_it_is_due(post, done, time_machine):
    enqueue("a", after=timedelta(days=2))
    assert not jobs.run_job(Job.objects.get().pk)
    later(time_machine, post, timedelta(days=2))
    assert done == ["a"]


def test_a_dead_workers_job_is_taken_up_when_its_lease_ends(post, done, time_machine):
    enqueue("a")
    done.faults["a"] = Killed()
    with pytest.raises(Killed):
        post.deliver()
    done.faults.clear()
    later(time_machine, post, queue.LEASE - timedelta(seconds=1))
    assert done == []
    later(time_machine, post, timedelta(seconds=1))
    assert done == ["a"]


def test_a_job_that_keeps_killing_its_worker_is_given_up(post, done, time_machine):
    enqueue("a")
    done.faults["a"] = Killed()
    for _ in range(queue.MAX_ATTEMPTS):
        with pytest.raises(Killed):
            later(time_machine, post, queue.LEASE)
    later(time_machine, post, queue.LEASE)
    assert Job.objects.get().state == "failed"


def test_a_failing_job_holds_back_later_stages_until_staff_retry_it(post, done, time_machine):
    done.faults["a"] = ValueError("no good")
    with transaction.atomic():
        enqueue("a", "b")
        enqueue("last", stage=1)
    for _ in range(queue.MAX_ATTEMPTS + 1):
        later(time_machine, post, timedelta(minutes=1))
    assert done == ["b"]
    with pytest.raises(jobs.JobsFailed, match="ValueError: no good"):
        jobs.wait_for("r")

    done.faults.clear()
    assert jobs.retry(Job.objects.values_list("id", flat=True), now=timezone.now()) == 1
    post.deliver()
    assert done == ["b", "a", "last"]


def test_a_waiting_command_does_the_jobs_that_no_worker_takes(post, done, monkeypatch):
    monkeypatch.setattr(waiting, "PATIENCE_SECONDS", 0)
    enqueue("a")
    jobs.wait_for("r")
    assert done == ["a"]


def test_old_finished_jobs_are_forgotten(post, done, time_machine):
    enqueue("a")
    post.deliver()
    later(time_machine, post, queue.KEEP_DONE_FOR + timedelta(days=1))
    assert not Job.objects.exists()


def enqueue_urgent(run, *names):
    jobs.enqueue("test", [{"name": name} for name in names], run=run, due_at=timezone.now(), queue=jobs.URGENT)


def test_only_a_few_of_one_runs_urgent_jobs_are_out_at_once_and_the_rest_follow(post, done):
    enqueue_urgent("slow", *"abcdefg")
    enqueue_urgent("other", "z")
    jobs.sweep(now=timezone.now())
    assert [Job.objects.get(id=sent).arguments["name"] for sent in post.messages] == [*"abcdz"]
    post.deliver()
    assert done == [*"abcdzefg"]


def test_an_urgent_job_whose_worker_dies_is_taken_up_again_within_half_a_minute(post, done, time_machine):
    enqueue_urgent("r", "a")
    done.faults["a"] = Killed()
    with pytest.raises(Killed):
        post.deliver()
    del done.faults["a"]
    time_machine.shift(timedelta(seconds=25))
    jobs.sweep(now=timezone.now())
    post.deliver()
    assert done == ["a"]


def cut_the_connection():
    with connection.cursor() as cursor:
        cursor.execute("SELECT pg_terminate_backend(pg_backend_pid())")


@pytest.fixture
def run(monkeypatch, post):
    """Run a function as a job, and give the job's row."""
    monkeypatch.setattr(leases, "RENEW_SECONDS", 0.02)
    monkeypatch.setattr(leases, "_keeper", None)  # An earlier test's may be in a long sleep.
    monkeypatch.setattr(outages, "POLL_SECONDS", 0)

    def run(work):
        monkeypatch.setitem(queue._handlers, "test", lambda **_: work())
        enqueue("a")
        post.deliver()
        return Job.objects.get()

    return run


@pytest.mark.parametrize(("hung_after", "is_kept"), [(timedelta(minutes=1), True), (timedelta(), False)])
def test_a_living_worker_keeps_its_job_unless_the_job_has_hung(run, monkeypatch, time_machine, hung_after, is_kept):
    monkeypatch.setattr(queue, "HUNG_AFTER", hung_after)
    kept = []

    def work():
        time_machine.shift(2 * queue.LEASE)
        deadline = time.monotonic() + (20 if is_kept else 0.2)
        while queue.claimable(timezone.now()).exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        kept.append(not queue.claimable(timezone.now()).exists())

    run(work)
    assert kept == [is_kept]


@pytest.mark.postgresql
def test_a_job_whose_database_goes_away_is_done_again_at_once_and_loses_no_attempt(run):
    tries = []
    job = run(lambda: tries.append(1) or len(tries) > 2 or cut_the_connection())
    assert (len(tries), job.state, job.attempts) == (3, "done", 1)


@pytest.mark.postgresql
def test_a_job_that_always_brings_its_connection_down_is_not_tried_for_ever(run):
    with pytest.raises(DatabaseGone):
        run(cut_the_connection)
    connection.close()
    assert Job.objects.values_list("state", "attempts").get() == ("running", 1)


def test_a_job_is_sent_again_within_seconds_if_its_queue_is_empty(post, done, time_machine, monkeypatch):
    monkeypatch.setattr(broker, "is_empty", lambda _: not post.messages)
    enqueue("a")
    for is_lost in (False, True):
        if is_lost:
            post.messages.clear()
        time_machine.shift(timedelta(seconds=3))
        jobs.notice_lost(now=timezone.now())
        jobs.sweep(now=timezone.now())
        assert len(post.messages) == 1


def test_a_failure_to_send_after_the_commit_does_not_fail_the_operation(post, done, time_machine, monkeypatch):
    with monkeypatch.context() as patch, transaction.atomic():
        patch.setattr(sending, "send_next", lambda kinds: 1 / 0)
        enqueue("a")
    later(time_machine, post, timedelta())
    assert done == ["a"]
