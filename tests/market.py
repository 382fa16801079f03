"""A small market for July 2023, made through the operations.

Each award is one hour of 1 MW at £100/MWh, inside two hours of availability at £10/MW/h.
"""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime

from django.db import connection
from django.test import Client

from flexledger.core.calendar import Month
from flexledger.eventlog import jobs, log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.models import Chain
from flexledger.eventlog.readmodels import read_models
from flexledger.metering.operations.readings import store_readings
from flexledger.metering.posted import read_body
from flexledger.portal.book import import_book
from flexledger.registry.models import Provider
from flexledger.registry.operations.keys import issue_api_key, revoke_api_key
from flexledger.settlement import reports
from flexledger.settlement.operations.close import start_close
from flexledger.settlement.queries.statements import latest_statements
from tests.rules.documents import event, run, window

BY = Actor.command("test")
NOW = datetime(2023, 8, 1, 9, tzinfo=UTC)
JULY = Month(2023, 7)
FIRST_HALF, SECOND_HALF = "2023-07-03T16:00:00Z", "2023-07-03T16:30:00Z"
IN_FULL = {"availability": "20.00", "utilisation": "100.00", "total": "120.00"}


def unit(ref, provider, **changes):
    return {"ref": ref, "provider": provider, "zone": "Z", "minutes": 30, "baseline": run("-1"), **changes}


def award(ref, *units, **changes):
    availability = [window(end="2023-07-03T18:00:00Z")]
    return {
        "ref": ref,
        "units": list(units),
        "scheme": "ena-2024",
        "availability": availability,
        "events": [event()],
    } | changes


def book(**changes):
    return {
        "providers": [
            {"ref": "north", "name": "North Ltd", "address": "1 North Lane", "vat_number": "GB999999973"},
            {"ref": "south", "name": "South Ltd"},
        ],
        "zones": [{"ref": "Z", "name": "The zone"}],
        "units": [unit("north-1", "north"), unit("south-1", "south")],
        "awards": [award("north-award", "north-1"), award("south-award", "south-1")],
        **changes,
    }


def load(document=None, *, now=NOW):
    return import_book(document=book() if document is None else document, by=BY, now=now)


def half_hours(ref, first="0", second="0"):
    """With the baseline at −1 MW, 0 kWh is full delivery and −100 kWh is 80%."""
    pairs = ((FIRST_HALF, first), (SECOND_HALF, second))
    return [{"unit": ref, "start": start, "kwh": kwh} for start, kwh in pairs if kwh is not None]


def send(readings, *, key=None, by=BY):
    submission = read_body(json.dumps(readings).encode(), now=NOW)
    return store_readings(submissions=[submission], key=key, by=by, now=NOW)[0]


def close(month=JULY, *, now=NOW):
    jobs.wait_for(start_close(month=month, by=BY, now=now))
    return totals(month)


def totals(month=JULY):
    return reports.as_document(list(latest_statements(month)))


def busy_market():
    """Something of every kind: a notice, a held award, a correction and a reissued statement."""
    notice = [{"start": "2023-07-03T17:30:00Z", "end": "2023-07-03T18:00:00Z", "remaining_mw": "0.5"}]
    load(
        book(
            units=[
                unit("north-1", "north"),
                unit("south-1", "south"),
                unit("south-2", "south", baseline=[], minutes=1),
            ],
            awards=[
                award("north-award", "north-1", unavailable=notice),
                award("south-award", "south-1", scheme="elexon-2026", unavailable=notice),
                award("south-held", "south-2"),
            ],
        )
    )
    send(half_hours("north-1") + half_hours("south-1", second=None))
    send({"unit": "south-2", "start": FIRST_HALF, "kw": "1"})
    close()
    send(half_hours("north-1", second="-100"))
    close()
    revoke_api_key(prefix=key_for("north").split("_")[1], by=BY, now=NOW)


def key_for(ref):
    return issue_api_key(provider=Provider.objects.get(ref=ref), by=BY, now=NOW)


def client_for(ref):
    return Client(headers={"Authorization": f"Bearer {key_for(ref)}"})


def read_model_rows():
    return {model._meta.label: list(model.objects.order_by("id").values()) for model in read_models()}


def at_once(*work):
    """Run each function in a thread with its own connection, starting together, and give their results."""
    start = threading.Barrier(len(work))

    def run_one(function):
        try:
            start.wait(timeout=30)
            return function()
        finally:
            connection.close()

    with ThreadPoolExecutor(len(work)) as pool:
        return list(pool.map(run_one, work))


def lift_the_lock(monkeypatch):
    """Writers read the chains' heads, and no longer wait for each other."""

    def heads(chains):
        return {head.id: [(head.position, bytes(head.hash))] for head in Chain.objects.filter(id__in=chains)}

    monkeypatch.setattr(log, "_lock", heads)


def meet_at(monkeypatch, module, name):
    """Make two racing threads wait for each other just after this call, if nothing keeps them apart."""
    real, barrier = getattr(module, name), threading.Barrier(2)

    def meeting(*args, **kwargs):
        result = real(*args, **kwargs)
        with suppress(threading.BrokenBarrierError):
            barrier.wait(timeout=1)
        return result

    monkeypatch.setattr(module, name, meeting)
