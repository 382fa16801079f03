"""Keeping a job for longer than most may run."""

from contextlib import AbstractContextManager, nullcontext
from datetime import timedelta

from flexledger.eventlog.jobs import leases
from flexledger.eventlog.models import Job

LONGEST_UPLOAD = timedelta(hours=6)


def renewed(run: str) -> AbstractContextManager[None]:
    job = Job.objects.filter(run=run, state=Job.State.RUNNING).first()
    return leases.held(job, at_most=LONGEST_UPLOAD) if job else nullcontext()
