"""Figures for Prometheus. Each is read from the database or Redis when asked for, so every web process agrees."""

import math
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta

from django.conf import settings
from django.db.models import Count, Min, Q
from django.http import HttpRequest, HttpResponse
from django.utils import timezone
from django.utils.crypto import constant_time_compare
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from prometheus_client.metrics_core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from flexledger.dispatch.delivery.transports import pushed_methods
from flexledger.dispatch.models import Signal
from flexledger.eventlog import lock_holds
from flexledger.eventlog.jobs.queue import claimable
from flexledger.eventlog.models import MARKET, Chain, Job
from flexledger.portal.celery import QUEUES
from flexledger.portal.monitoring import health
from flexledger.portal.monitoring.heartbeats import OK

DELAY_WINDOW = timedelta(minutes=15)
_STATISTICS = {"median": 50, "p99": 99, "max": 100}


def _gauge(name: str, meaning: str, label: str, values: Mapping[str, float]) -> Metric:
    gauge = GaugeMetricFamily(f"flexledger_{name}", meaning, labels=[label])
    for key, value in values.items():
        gauge.add_metric([key], value)
    return gauge


def _jobs(now: datetime) -> Iterator[Metric]:
    for state in (Job.State.WAITING, Job.State.RUNNING, Job.State.FAILED):
        counts = dict(Job.objects.filter(state=state).values_list("queue").annotate(Count("id")))
        yield _gauge(f"jobs_{state}", f"Jobs marked {state}.", "queue", dict.fromkeys(QUEUES, 0) | counts)
    oldest = dict.fromkeys(QUEUES, now) | dict(claimable(now).values_list("queue").annotate(Min("due_at")))
    ages = {queue: (now - due_at).total_seconds() for queue, due_at in oldest.items()}
    yield _gauge("oldest_job_seconds", "How long the oldest job that could start has been due.", "queue", ages)


def _dispatch(now: datetime) -> Iterator[Metric]:
    since = now - DELAY_WINDOW
    # The expiry has an index, which keeps this from reading every signal that there has ever been.
    pushed = Signal.objects.filter(expires_at__gt=since, method__in=pushed_methods())
    counted = pushed.filter(Q(sent_at__gt=since) | Q(sent_at=None, is_superseded=False, expires_at__gt=now))
    delays = sorted(
        max(0.0, ((sent_at or now) - raised_at).total_seconds())
        for raised_at, sent_at in counted.values_list("raised_at", "sent_at")
    ) or [0.0]
    ranked = {name: delays[math.ceil(len(delays) * percent / 100) - 1] for name, percent in _STATISTICS.items()}
    meaning = "From raising a signal to first sending it, for those sent in the last 15 minutes or still unsent."
    yield _gauge("dispatch_delay_seconds", meaning, "statistic", ranked)
    alerts = Signal.objects.filter(needs_attention=True).count()
    yield GaugeMetricFamily("flexledger_signal_alerts", "Signals that wait for the control room to act.", alerts)


def _holds() -> Iterator[Metric]:
    by_holder = lock_holds.longest()
    meaning = (
        f"The longest hold of the market's lock in the last 15 minutes, or 0 if under {lock_holds.NOTED_FROM_MS} ms."
    )
    yield GaugeMetricFamily("flexledger_lock_longest_hold_seconds", meaning, max(by_holder.values(), default=0))
    yield _gauge("lock_hold_seconds", "The same, for each function that held it for so long.", "holder", by_holder)


class _Portal(Collector):
    def __init__(self, now: datetime) -> None:
        self.now = now

    def collect(self) -> Iterator[Metric]:
        states, pulses = health.examine()
        yield _gauge("up", "1 if this part is working.", "part", {part: state == OK for part, state in states.items()})
        ages = {part: pulse.age_seconds for part, pulse in pulses.items() if pulse.age_seconds is not None}
        yield _gauge("heartbeat_age_seconds", "Since this part last showed that it is running.", "part", ages)
        yield from _holds()
        if states[health.DATABASE] != health.DOWN:
            yield from _jobs(self.now)
            yield from _dispatch(self.now)
            heads = Chain.objects.order_by("id").values_list("id", "position")
            positions = {"market" if chain == MARKET else f"provider-{chain}": position for chain, position in heads}
            yield _gauge("log_position", "The position of the last event in this chain.", "chain", positions)


def page(request: HttpRequest) -> HttpResponse:
    if not settings.METRICS_TOKEN:
        return HttpResponse("Metrics are off until FLEXLEDGER_METRICS_TOKEN is set.\n", "text/plain", status=404)
    if not constant_time_compare(request.META.get("HTTP_AUTHORIZATION", ""), f"Bearer {settings.METRICS_TOKEN}"):
        advice = "Send the header Authorization: Bearer TOKEN.\n"
        return HttpResponse(advice, "text/plain", status=401, headers={"WWW-Authenticate": "Bearer"})
    return HttpResponse(generate_latest(_Portal(timezone.now())), CONTENT_TYPE_PLAIN_0_0_4)
