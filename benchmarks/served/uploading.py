"""A process that uploads one file of a million readings after another, until it is stopped."""

import sys
import threading
import time
from itertools import count, product

import django

from benchmarks.served import load
from flexledger.core.calendar import MINUTES_PER_DAY, Month
from flexledger.core.power import format_kw
from flexledger.portal.priority import give_way

FIRST_MONTH, FILE_DAYS, FILES_OPEN, PAUSE_SECONDS = Month(2000, 1), 28, 2, 0.2


def keep_sending(port: int, key: str, units: list[str]) -> None:
    """Each file holds four weeks of another month, so all its readings are new."""
    from benchmarks.served import market
    from flexledger.metering.models import Upload

    days = [f"{FIRST_MONTH}-{day + 1:02d}" for day in range(FILE_DAYS)]
    one_day = "".join(
        f"{unit},{market.instant(start)},{format_kw(market.watts(unit, start))}\n"
        for unit, start in product(units, range(FIRST_MONTH.start, FIRST_MONTH.start + MINUTES_PER_DAY))
    )
    file = ("unit,start,kw\n" + "".join(one_day.replace(days[0], day) for day in days)).encode()
    for number in count():
        body = file.replace(f",{FIRST_MONTH}-".encode(), f",{FIRST_MONTH.plus(number)}-".encode())
        while Upload.objects.filter(state__in=Upload.OPEN).count() >= FILES_OPEN:
            time.sleep(PAUSE_SECONDS)
        with load.connect(port) as connection:
            load.exchange(connection, load.request(f"{load.READINGS}uploads/", key, body, kind="text/csv"))


def keep_storing() -> None:
    """Act as a spare worker. In the queue, each file would wait for a whole stage of the close."""
    from flexledger.eventlog import jobs
    from flexledger.eventlog.models import Job
    from flexledger.metering.operations.uploads import STORE_UPLOAD

    while True:
        job = Job.objects.filter(kind=STORE_UPLOAD, state=Job.State.WAITING).first()
        if not (job and jobs.run_job(job.pk)):
            time.sleep(PAUSE_SECONDS)


if __name__ == "__main__":
    give_way()
    django.setup()
    threading.Thread(target=keep_storing, daemon=True).start()
    keep_sending(int(sys.argv[1]), sys.argv[2], sys.argv[3:])
