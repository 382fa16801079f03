from datetime import datetime

from celery import shared_task
from django.utils import timezone

from flexledger.eventlog import jobs
from flexledger.metering.operations import uploads


@shared_task(name="flexledger.tidy_uploads")
def tidy_uploads() -> None:
    uploads.tidy_uploads(now=timezone.now())


@jobs.handler(uploads.STORE_UPLOAD)
def store_upload(*, upload_id: int, now: datetime) -> None:
    uploads.store_upload(upload_id=upload_id, now=now)
