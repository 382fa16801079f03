"""What Celery's workers and scheduler do to be watched: heartbeats, and carrying a request's id into its jobs."""

import threading
import time
from typing import Any

from celery import beat, bootsteps, signals
from django.conf import settings
from django.db import close_old_connections

from flexledger.eventlog.jobs.broker import RUN_JOB_TASK
from flexledger.portal.monitoring import heartbeats
from flexledger.portal.monitoring.logs import activity, job_id, request_id
from flexledger.timekeeping import watch

_began = threading.local()
_work_noted_at: dict[str, float] = {}


class Heart(bootsteps.StartStopStep):
    """Beats while the worker is connected to its queue. It has a thread, so that a long job does not silence it."""

    requires = ("celery.worker.consumer.tasks:Tasks",)
    _stopped: threading.Event | None = None

    def start(self, parent: Any) -> None:
        queues = [queue.name for queue in parent.task_consumer.queues]
        activity.info("Taking jobs from the %s queue", " and ".join(queues))
        self._stopped = threading.Event()
        threading.Thread(target=self._beat, args=(queues, self._stopped), name="heart", daemon=True).start()

    def _beat(self, queues: list[str], stopped: threading.Event) -> None:
        while not stopped.is_set():
            for queue in queues:
                heartbeats.note_alive(queue)
            stopped.wait(settings.STALL_SECONDS / 6)

    def stop(self, parent: Any) -> None:
        if self._stopped:
            self._stopped.set()

    def shutdown(self, parent: Any) -> None:
        self.stop(parent)


class Scheduler(beat.Scheduler):
    """Its heartbeat is a task that the broker took, so a scheduler that runs and sends nothing has none."""

    def apply_async(self, *arguments: Any, **options: Any) -> Any:
        sent = super().apply_async(*arguments, **options)
        heartbeats.note_alive(heartbeats.BEAT)
        # It may be the only process awake to see a jump.
        close_old_connections()
        watch.consult(only_in_a_jump=True)
        return sent


@signals.setup_logging.connect
def _keep_the_portals_logging(**kwargs: Any) -> None:
    """Celery sets up handlers of its own unless this signal has a receiver."""


@signals.beat_init.connect
def _announce_beat(**kwargs: Any) -> None:
    activity.info("Keeping the schedule")


@signals.before_task_publish.connect
def _pass_on_request_id(headers: dict[str, Any], **kwargs: Any) -> None:
    if name := request_id.get():
        headers["request_id"] = name


@signals.task_prerun.connect
def _enter(task: Any, args: list[int], **kwargs: Any) -> None:
    if task.name == RUN_JOB_TASK:
        request_id.set(task.request.get("request_id"))
        job_id.set(args[0])
        _began.at = time.perf_counter()


@signals.task_postrun.connect
def _leave(task: Any, **kwargs: Any) -> None:
    if task.name == RUN_JOB_TASK:
        took_ms = round((time.perf_counter() - _began.at) * 1_000, 1)
        activity.info("Handled job %d", job_id.get(), extra={"fields": {"duration_ms": took_ms}})
        request_id.set(None)
        job_id.set(None)


@signals.task_success.connect
def _note_work(sender: Any, **kwargs: Any) -> None:
    queue, now = (sender.request.delivery_info or {}).get("routing_key"), time.monotonic()
    if queue and now - _work_noted_at.get(queue, 0) >= 1:
        _work_noted_at[queue] = now
        heartbeats.note_work(queue)
