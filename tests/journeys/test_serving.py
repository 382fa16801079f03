import json
import sys
from urllib.request import ProxyHandler, Request, build_opener

import pytest

from tests import market
from tests.journeys.conftest import ROOT, eventually


def call(url, key="", body=None, method=None):
    headers = {"Authorization": f"Bearer {key}", "Content-Type": "application/json"}
    request = Request(url, json.dumps(body).encode() if body else None, headers, method=method)
    with build_opener(ProxyHandler({})).open(request, timeout=30) as answer:
        return answer.read().decode()


def test_the_demo_keeps_out_of_a_real_database(portal):
    (portal.folder / "book.json").write_text(json.dumps(market.book()))
    portal.run("import_book", "book.json")
    assert "holds other providers" in portal.run("demo", "--no-serve", expect=1).stderr


def on_the_first_of_august(portal):
    """From now on, commands run with the clock at 07:00 in London on 1 August 2023, and beat hurries."""
    script = f"""
import datetime, sys, time_machine
time_machine.travel(datetime.datetime(2023, 8, 1, 6, tzinfo=datetime.UTC)).start()
sys.path.insert(0, {str(ROOT)!r})
import celery.schedules
celery.schedules.schedule.is_due = lambda self, last: celery.schedules.schedstate((self.now() - last).seconds >= 1, 1)
from flexledger.portal.cli import main
main()
"""
    portal.command = [sys.executable, "-c", script]


@pytest.mark.once  # On the servers, test_compose.py runs beat.
def test_beat_closes_the_month_on_the_first_and_the_provider_reads_its_statement(portal):
    on_the_first_of_august(portal)
    (portal.folder / "book.json").write_text(json.dumps(market.book()))
    portal.run("import_book", "book.json")
    key = portal.run("issue_key", "north").stdout.strip()
    if portal.env.get("REDIS_URL"):
        _, address = portal.serve("serve", "--web-only")
        assert json.loads(call(f"{address}/api/v1/readings/", key, market.half_hours("north-1")))["stored"] == 2
        portal.start("worker", "--concurrency", "1")
        portal.start("beat")
    else:
        (portal.folder / "r.csv").write_text("unit,end,kwh\nnorth-1,2023-07-03T16:30Z,0\nnorth-1,2023-07-03T17:00Z,0\n")
        portal.run("import_readings", "r.csv")
        _, address = portal.serve("serve")
        assert json.loads(call(f"{address}/api/v1/readings/", key, market.half_hours("north-1")))["repeated"] == 2

    def statements():
        return json.loads(call(f"{address}/api/v1/statements/", key))["results"]

    [statement] = eventually(statements, lambda: [process.output() for process in portal.processes])
    assert (statement["month"], statement["total"]) == ("2023-07", "120.00")
