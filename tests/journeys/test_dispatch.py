"""The portal, its workers and the example provider as real processes, which share a clock that the test moves."""

import json
import os
import signal
import socket
import sys
import time

import pytest

from tests.journeys.conftest import ROOT, eventually
from tests.journeys.test_serving import call
from tests.live import award, book, iso, moment

CLOCK = """
import pathlib, runpy, sys, time
real = time.time
offset = pathlib.Path({offset!r})
def shifted():
    return real() + float(offset.read_text())
"""
PORTAL = f"""
sys.path.insert(0, {str(ROOT)!r})
from tests.crashes.shifted import main, shift
shift(offset)
main()
"""
PROVIDER = f"""
time.time = shifted
runpy.run_path({str(ROOT / "examples" / "provider.py")!r}, run_name="__main__")
"""


class Market:
    def __init__(self, portal, *awards):
        self.portal, self.offset = portal, portal.folder / "offset"
        self.at("15:00")
        self.clock = CLOCK.format(offset=str(self.offset))
        portal.command = [sys.executable, "-c", self.clock + PORTAL]
        portal.env |= {"FLEXLEDGER_WEBHOOK_NETWORKS": "127.0.0.1/32", "no_proxy": "127.0.0.1"}
        (portal.folder / "book.json").write_text(json.dumps(book(*awards)))
        portal.run("import_book", "book.json")
        portal.run("createsuperuser", "--no-input", "--username", "control", "--email", "control@operator.example")
        self.keys = {
            ref: portal.run("issue_key", ref).stdout.strip() for ref in {a["ref"].split("-")[0] for a in awards}
        }
        self.keys["operator"] = portal.run("issue_operator_key", "control").stdout.strip()
        if portal.env.get("REDIS_URL"):
            _, self.address = portal.serve("serve", "--web-only")
            portal.start("beat")
        self.start_worker()

    def at(self, clock):
        (new := self.offset.with_suffix(".new")).write_text(str(moment(clock).timestamp() - time.time()))
        new.replace(self.offset)

    def start_worker(self):
        """With no Redis, the worker is a part of the web server."""
        if self.portal.env.get("REDIS_URL"):
            self.worker = self.portal.start("worker", "--concurrency", "1")
        else:
            self.worker, self.address = self.portal.serve("serve")

    def start_provider(self, *arguments):
        self.portal.env["FLEXLEDGER_KEY"] = self.keys["north"]
        usual, self.portal.command = self.portal.command, [sys.executable, "-c", self.clock + PROVIDER]
        self.provider = self.portal.start(self.address, "--idle-kw", "-1000", *arguments)
        self.portal.command = usual
        self.until(lambda: "Taking signals" in self.provider.output())

    def api(self, who, route, body=None, method=None):
        return json.loads(call(f"{self.address}/api/v1/{route}", self.keys[who], body, method))

    def dispatch(self, mw, **times):
        proposal = self.api("operator", "operator/dispatch-requests/", {"zone": "Z", "mw": mw, **times})
        return self.api("operator", f"operator/dispatch-requests/{proposal['id']}/confirm/", method="POST")["events"]

    def until(self, check):
        return eventually(check, lambda: [process.output() for process in self.portal.processes])

    def confirmed(self):
        return [(s["type"], s["version"]) for s in self.api("north", "signals/?all=true")["results"] if s["receipt"]]

    def settled(self):
        self.until(lambda: not self.api("north", "gaps/")["count"])
        self.at("2026-05-01 05:00")
        self.portal.run("close_month", "2026-04")
        return self.api("north", "statements/2026-04/awards/north-a/")


@pytest.fixture
def silent():
    """An endpoint that takes connections and never answers."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(60)
        yield listener


def hook_to(listener):
    return {"method": "webhook", "url": f"http://127.0.0.1:{listener.getsockname()[1]}/"}


@pytest.mark.once("postgresql")
def test_a_request_for_power_becomes_a_signal_a_receipt_readings_a_stop_and_a_settled_event(portal, silent):
    stuck = [award(f"south-{number}", price="50") for number in range(80)]
    market = Market(portal, award("north-a"), *stuck)
    market.api("south", "channel/", hook_to(silent), "PUT")
    market.start_provider()
    event = market.dispatch("81", start=iso("17:00"))[-1]
    market.until(lambda: market.confirmed() == [("start", 1)])
    # South's signals were queued first, and outnumber the worker's threads, yet most have not even been tried.
    assert market.api("south", "signals/40/")["attempts"] == []

    market.at("17:20")
    market.until(lambda: "sent 20 readings" in market.provider.output())
    market.api("operator", f"operator/events/{event['id']}/stop/", {"end": iso("17:45")})
    market.until(lambda: len(market.confirmed()) == 2)
    market.at("17:45")
    market.until(lambda: market.confirmed() == [("start", 1), ("start", 2), ("stop", 3)])
    result = market.settled()
    assert (result["availability"], result["utilisation"], result["missing_minutes"]) == ("80.00", "75.00", 0)
    assert portal.run("verify_log").returncode == 0


@pytest.mark.once  # On the servers, tests/crashes kills the worker.
def test_a_signal_survives_its_endpoint_being_down_and_its_worker_being_killed(portal, silent):
    market = Market(portal, award("north-a"))
    market.api("north", "channel/", hook_to(silent), "PUT")
    market.dispatch("1", start=iso("17:00"), end=iso("18:00"))
    with silent.accept()[0] as connection:
        assert connection.recv(4) == b"POST"
        os.killpg(market.worker.pid, signal.SIGKILL)
        market.worker.wait()
    port = silent.getsockname()[1]
    silent.close()

    market.at("15:02")
    market.start_worker()
    market.until(lambda: "refused" in str(market.api("north", "signals/1/")["attempts"]))
    market.until(lambda: [a["alert"] for a in market.api("operator", "operator/alerts/")["results"]] == ["undelivered"])
    market.start_provider("--port", str(port))
    market.at("15:04")
    market.until(lambda: market.confirmed() == [("start", 1)])
    assert market.api("operator", "operator/alerts/")["results"] == []

    market.at("18:00")
    market.until(lambda: market.confirmed() == [("start", 1), ("stop", 2)])
    assert market.provider.output().count("start v1") == 1
    assert market.settled()["total"] == "180.00"
