"""Beat and the workers: tasks missed or out of order, and jobs late, repeated, raced or abandoned."""

from contextlib import suppress
from datetime import timedelta
from functools import partial

from flexledger.core.errors import Conflict
from flexledger.eventlog import jobs
from flexledger.eventlog.jobs import queue
from flexledger.eventlog.models import Job
from flexledger.portal.celery import app
from tests.simulation.crashes import crashes, race
from tests.simulation.record import expect

MOST_JOBS_IN_A_ROW = 200
WORTH_WAITING = timedelta(minutes=2)
"""Longer than a lease, or the wait before a retry."""


class Workers:
    def __init__(self, world, signals):
        self.world, self.signals = world, signals
        self.tasks = sorted(entry["task"].removeprefix("flexledger.") for entry in app.conf.beat_schedule.values())
        self.tasks.remove("summarise")  # Nothing in the market rests on it.

    def beat(self, *needed, others=0.05):
        """These tasks, and each other one by chance, in any order."""
        world = self.world
        names = [name for name in self.tasks if name in needed or world.luck.random() < others]
        for name in world.luck.sample(names, len(names)):
            task = app.tasks[f"flexledger.{name}"].run
            world.note("task", name)
            if world.strikes(0.1):
                race(world, task, task, what="task")
            elif not world.strikes(0.15) or (crashes(world, task, what="task") and name in needed):
                task()

    def work(self, *, stops_early=False):
        """Jobs in any order, until none is left or, if it stops early, the rest have to wait for another day."""
        world, waits = self.world, not stops_early and not self.signals.failure  # Or it would sit out the failure.
        for _ in range(MOST_JOBS_IN_A_ROW):
            if due := list(queue.claimable(world.now).order_by("id")):
                if stops_early and world.strikes(0.05):
                    return world.note("jobs left waiting")
                self._run(world.luck.choice(due))
            elif waits and (soon := queue.claimable(world.now + WORTH_WAITING).order_by("due_at").first()):
                world.move_to(soon.due_at)
            else:
                return None
        return expect("jobs", False, "the jobs never end")

    def _run(self, job):
        world, run = self.world, partial(jobs.run_job, job.pk)
        world.note("job", job.kind)
        if job.state == Job.State.RUNNING:
            world.note("job taken up after its lease")
        is_fair_game = job.attempts < queue.MAX_ATTEMPTS - 2
        if is_fair_game and world.strikes(0.1):
            race(world, run, partial(self._again, job), what="job")
        elif is_fair_game and world.strikes(0.2):
            crashes(world, run, what="job")
        else:
            run()
        error = Job.objects.values_list("error", flat=True).get(pk=job.pk)
        expect("jobs", not error or error.startswith("Conflict"), f"{job.kind} raised {error}")
        if world.strikes(0.05):
            world.within(timedelta(days=20), partial(self._again, job))

    def _again(self, job):
        """As a worker does that stalled after its claim, and knows nothing of the one that took over."""
        self.world.note("job run twice", job.kind)
        with suppress(Conflict):
            queue.perform(job, now=self.world.now)
