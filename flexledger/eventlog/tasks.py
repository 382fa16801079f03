from celery import shared_task
from django.utils import timezone

from flexledger.eventlog import jobs, operations
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.jobs.broker import RUN_JOB_TASK


@shared_task(name=RUN_JOB_TASK)
def run_job(job_id: int) -> None:
    jobs.run_job(job_id)


@shared_task(name="flexledger.sweep_jobs")
def sweep_jobs() -> None:
    jobs.notice_lost(now=timezone.now())
    jobs.sweep(now=timezone.now())


@shared_task(name="flexledger.seal_heads")
def seal_heads() -> None:
    operations.seal_heads(by=Actor.system("seal"), now=timezone.now())
