"""From asking for power, through confirming the proposal, to the webhook's arrival: on an idle portal and a busy one.

Requests start on a timetable, whether or not earlier ones have been answered, and are timed from their place in it.
"""

import io
import json
import math
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path
from typing import NamedTuple

from django.conf import settings
from django.contrib.auth.models import User
from django.core.management import call_command
from django.db import connection
from django.utils import timezone

from benchmarks.national import files, month
from benchmarks.served import load, market, portal
from benchmarks.served.market import Market
from benchmarks.served.receiver import receiving
from flexledger.core.text import table
from flexledger.dispatch.delivery.base import ChannelChoice
from flexledger.dispatch.operations.channels import set_channel
from flexledger.dispatch.operations.operator_keys import issue_operator_key
from flexledger.eventlog.models import Job
from flexledger.metering.models import Upload
from flexledger.metering.operations.uploads import STORE_UPLOAD
from flexledger.registry.queries import provider
from flexledger.settlement.models import AwardResult

REQUESTS, MOST_SECONDS, PATIENCE_SECONDS = 1_000, 1.0, 60
A_SECOND, IDLE_REQUESTS = 4, 200
PATH = "/api/v1/operator/dispatch-requests/"


class Sent(NamedTuple):
    due: float
    proposed: float
    confirmed: float
    instruction_id: int


def prepare(folder: Path) -> None:
    """Load the national month, which is what will be closed."""
    size = month.Size(month.UNITS)
    commands = files.write_network(folder) + files.write_book(folder, size)
    for command in commands + files.write_readings(folder, size, "windows"):
        call_command(*command, stdout=io.StringIO(), stderr=io.StringIO())


def operator_key() -> str:
    return issue_operator_key(staff=User.objects.create_superuser("control"), by=market.BY, now=timezone.now())


def choose_webhooks(live: Market, url: str) -> None:
    for sender in live.senders:
        choice = ChannelChoice(method="webhook", url=url)
        set_channel(provider_id=provider(sender.ref).id, choice=choice, by=market.BY, now=timezone.now())


def wanted_in(live: Market) -> Iterator[bytes]:
    """Each is met by one of a zone's four groups, for a half hour of its own."""
    for number in count():
        start = live.available_from + 60 * (number // len(live.zones))
        period = {"start": market.instant(start), "end": market.instant(start + 30)}
        yield json.dumps({"zone": live.zones[number % len(live.zones)], "mw": "0.4", **period}).encode()


def dispatch(port: int, key: str, wanted: bytes, due: float) -> Sent:
    with load.connect(port) as own:
        proposal, proposed = load.exchange(own, load.request(PATH, key, wanted)), time.perf_counter()
        [event] = load.exchange(own, load.request(f"{PATH}{proposal['id']}/confirm/", key, b""))["events"]
    return Sent(due, proposed, time.perf_counter(), event["id"])


def _is_busy() -> bool:
    with connection.cursor() as cursor:
        cursor.execute(f"SELECT kind FROM {Job._meta.db_table} WHERE state = %s", [Job.State.RUNNING.value])
        kinds = {kind for (kind,) in cursor.fetchall()}
    return STORE_UPLOAD in kinds and any(kind.startswith("close.") for kind in kinds)


def _play(
    send: Callable[[bytes, float], Sent], wants: Iterator[bytes], number: int, is_ready: Callable[[], bool]
) -> tuple[list[Sent], int]:
    """Gives what was sent, and how many places in the timetable were passed over because the portal was not ready."""
    with ThreadPoolExecutor(64) as pool:
        due = last = time.perf_counter()
        sending, passed_over = [], 0
        while len(sending) < number:
            time.sleep(max(0, (due := due + 1 / A_SECOND) - time.perf_counter()))
            if is_ready():
                sending.append(pool.submit(send, next(wants), last := due))
            elif due - last > PATIENCE_SECONDS:
                sys.exit(f"The close and the uploads are not both running. {(settings.HOME / 'busy.log').read_text()}")
            else:
                passed_over += bool(sending)
        return [each.result() for each in sending], passed_over


def percentile(values: list[float], percent: int) -> float:
    return sorted(values)[math.ceil(len(values) * percent / 100) - 1]


def _report(name: str, sent: list[Sent], arrivals: dict[int, float]) -> bool:
    deadline = time.perf_counter() + PATIENCE_SECONDS
    while any(each.instruction_id not in arrivals for each in sent) and time.perf_counter() < deadline:
        time.sleep(0.1)
    stages = {
        "Proposed": [each.proposed - each.due for each in sent],
        "Confirmed": [each.confirmed - each.due for each in sent],
        "Received": [arrivals.get(each.instruction_id, math.inf) - each.due for each in sent],
    }
    rows = [[stage, *(f"{1_000 * percentile(own, p):.0f}" for p in (50, 90, 99, 100))] for stage, own in stages.items()]
    print(table([f"{name}, ms from the request", "Median", "90%", "99%", "Longest"], rows))
    in_time, rate = (
        sum(each <= MOST_SECONDS for each in stages["Received"]),
        (len(sent) - 1) / (sent[-1].due - sent[0].due),
    )
    print(
        f"{in_time:,} of {len(sent):,} arrived within {MOST_SECONDS:g} s, at {rate:.1f} requests a second.", flush=True
    )
    return percentile(stages["Received"], 99) <= MOST_SECONDS


def measure(port: int, live: Market, scale: float) -> bool:
    key, wants, number = operator_key(), wanted_in(live), max(2, int(REQUESTS * scale))

    def send(wanted: bytes, due: float) -> Sent:
        return dispatch(port, key, wanted, due)

    with receiving() as (url, arrivals):
        choose_webhooks(live, url)
        is_met = _report("Idle", _play(send, wants, max(2, int(IDLE_REQUESTS * scale)), lambda: True)[0], arrivals)
        uploader, log = live.senders[0], settings.HOME / "busy.log"
        with (
            portal.running(log, "-m", "benchmarks.served.uploading", str(port), uploader.key, *uploader.units),
            portal.running(log, "-m", "benchmarks.served.closing"),
        ):
            sent, passed_over = _play(send, wants, number, _is_busy)
            is_met &= _report("Busy", sent, arrivals)
    readings = sum(upload.receipt.stored for upload in Upload.objects.all() if upload.receipt)
    print(f"A close and an upload were both running as each began; {passed_over} places were passed over for that.")
    print(f"Meanwhile {AwardResult.objects.count():,} results were recorded and {readings:,} readings uploaded.")
    return is_met and not Job.objects.filter(state=Job.State.FAILED).exists()
