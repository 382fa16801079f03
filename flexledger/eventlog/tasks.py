from celery import shared_task

from flexledger.eventlog import jobs, operations
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.jobs.broker import RUN_JOB_TASK
from flexledger.eventlog.scheduled import scheduled

sweep_jobs = scheduled("sweep_jobs", jobs.notice_lost, jobs.sweep, never_waits=True)
seal_heads = scheduled("seal_heads", operations.seal_heads, by=Actor.system("seal"))


@shared_task(name=RUN_JOB_TASK)
def run_job(job_id: int) -> None:
    jobs.run_job(job_id)
