import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from django.db import connection

from flexledger.eventlog import log, patience
from flexledger.eventlog.models import Record
from flexledger.registry.models import Provider
from tests import market

pytestmark = pytest.mark.race


@contextmanager
def held(chain):
    """By another connection, until the block ends or the event that it gives is set."""
    taken, finished = threading.Event(), threading.Event()

    def hold():
        with log.locked(chain):
            taken.set()
            finished.wait(20)
        connection.close()

    with ThreadPoolExecutor(1) as pool:
        pool.submit(hold)
        assert taken.wait(20)
        try:
            yield finished
        finally:
            finished.set()


def test_a_request_that_cannot_have_its_lock_is_told_to_retry_and_stores_nothing(committed_db):
    market.load()
    north, before = market.client_for("north"), Record.objects.count()
    as_json = {"content_type": "application/json", "headers": {"Idempotency-Key": "once"}}
    requests = {
        Provider.objects.get(ref="north").id: ("readings/", market.half_hours("north-1")),
        log.MARKET: ("units/north-1/stop/", {}),
    }
    for chain, (route, body) in requests.items():
        with held(chain), patience.at_most(0.01):
            answer = north.post(f"/api/v1/{route}", body, **as_json)
        assert (answer.status_code, answer.json()["code"]) == (503, "busy")
        assert int(answer["Retry-After"]) > 0
    assert Record.objects.count() == before
    for route, body in requests.values():
        with patience.at_most(0.01):
            assert north.post(f"/api/v1/{route}", body, **as_json).status_code == 200


def test_work_that_has_made_one_commit_waits_for_the_lock_to_make_its_next(committed_db):
    with patience.at_most(0.001):
        with log.locked(log.MARKET):
            pass
        with held(log.MARKET) as finished:
            threading.Timer(0.1, finished.set).start()
            with log.locked(log.MARKET):
                assert finished.is_set()
