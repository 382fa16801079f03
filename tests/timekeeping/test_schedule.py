"""Beat's own schedule."""

import time
from collections import Counter
from datetime import timedelta

import pytest

from flexledger.eventlog.scheduled import scheduled
from flexledger.portal.celery import make_app
from flexledger.portal.monitoring.workers import Scheduler


@pytest.mark.parametrize("days", [1, -1])
def test_beat_keeps_its_intervals_when_the_wall_clock_jumps_and_is_put_right(time_machine, monkeypatch, days):
    seconds, sent = [1_000.0], Counter()
    time_machine.move_to("2026-04-07 15:00Z", tick=False)
    monkeypatch.setattr(time, "monotonic", lambda: seconds[0])
    monkeypatch.setattr(Scheduler, "producer", None)
    monkeypatch.setattr(Scheduler, "apply_entry", lambda self, entry, producer: sent.update([entry.name]))
    scheduler = Scheduler(make_app())
    for step in (days, -days):
        time_machine.shift(timedelta(days=step))
        sent.clear()
        for _ in range(60):
            seconds[0] += 1
            while scheduler.tick() == 0:
                pass
        assert (sent["flexledger.advance_signals"], sent["flexledger.advance_trades"]) == (60 // 3, 60 // 30)
        assert sent["flexledger.forget_old_answers"] == 0
    assert not any("expires" in scheduler.schedule[name].options for name in sent)


def test_a_pile_of_one_tasks_messages_runs_it_once():
    runs = []
    task = scheduled("piled_up", lambda now: runs.append(now))
    for _ in range(100):
        task.run(rest_seconds=3_600)
    assert len(runs) == 1
