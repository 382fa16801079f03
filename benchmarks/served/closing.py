"""A process that has the national month closed again and again, until it is stopped."""

import time
from itertools import count

import django
import numpy as np
from django.utils import timezone

from flexledger.portal.priority import give_way

PAUSE_SECONDS = 0.2


def see_awards_settled(run: str) -> None:
    """Each correction also has the workers remake a report. While they all do so, act as a spare worker."""
    from flexledger.eventlog import jobs
    from flexledger.eventlog.models import Job

    left = Job.objects.filter(run=run, stage=0).exclude(state=Job.State.DONE).order_by("id")
    while unfinished := list(left.values_list("id", "state")):
        if any(state == Job.State.RUNNING for _, state in unfinished) or not jobs.run_job(unfinished[0][0]):
            time.sleep(PAUSE_SECONDS)


def main() -> None:
    """A close records only what has changed, so between closes staff correct a reading in every award's first event."""
    from benchmarks.national import month
    from benchmarks.served.market import BY
    from flexledger.metering.operations.readings import store_readings
    from flexledger.metering.submission import Submission, UnitReadings
    from flexledger.settlement.operations.close import start_close

    units = list(map(month.unit, range(month.UNITS)))
    for number in count():
        see_awards_settled(start_close(month=month.MONTH, by=BY, now=timezone.now()))
        corrections = []
        for unit in units:
            watts = unit.events[0].baseline_w[2:3] + unit.capacity_w * (number % 2)
            corrections.append(UnitReadings(unit.ref, unit.minutes, np.array([unit.events[0].span.start]), watts))
        store_readings(submissions=[Submission(corrections)], key=f"round {number}", by=BY, now=timezone.now())


if __name__ == "__main__":
    give_way()
    django.setup()
    main()
