"""The database's disk and the temporary folder really fill, under a real web server."""

import json
import os
import shutil
import sys
from contextlib import ExitStack, suppress
from http.client import HTTPConnection
from itertools import count
from urllib.parse import urlsplit

import pytest

from tests import servers
from tests.journeys.conftest import ROOT, eventually
from tests.live import award, book

HURRIED = f"""
import sys
sys.path.insert(0, {str(ROOT)!r})
from flexledger.portal import cli

def hurry(usual=cli.start_collecting):
    from flexledger.portal.monitoring import writing
    writing.TRY_EVERY_SECONDS = writing.FAILURE_COUNTS_FOR_SECONDS = 0.5
    usual()

cli.start_collecting = hurry
cli.main()
"""


@pytest.fixture
def disk(portal):
    """It holds the database and the temporary folder."""
    with ExitStack() as stack:
        disk = servers.enter_or_skip(stack, servers.small_disk(mib=32))
        if server := os.environ.get("DATABASE_URL"):
            servers.enter_or_skip(stack, servers.moved_to(disk, server_url=server, database=portal.database))
        else:
            portal.env["FLEXLEDGER_HOME"] = shutil.move(portal.folder / "home", disk.path)
        portal.env["TMPDIR"] = str(disk.path)
        stack.callback(portal.stop)
        yield disk


def test_a_full_disk_fails_the_health_check_and_puts_writes_off_until_there_is_room(portal, disk):
    def call(path, body=None, content_type="application/json"):
        with ExitStack() as stack:
            stack.callback((web := HTTPConnection(urlsplit(address).netloc, timeout=60)).close)
            headers = {"Authorization": f"Bearer {key}", "Content-Type": content_type}
            with suppress(ConnectionError):  # The answer may come before the whole body has gone.
                web.request("POST" if body else "GET", path, body, headers)
            answer = web.getresponse()
            return answer.status, answer.headers["Retry-After"], json.load(answer)

    def post(minute):
        start = f"2026-04-07T{minute // 60:02}:{minute % 60:02}:00Z"
        return call("/api/v1/readings/", json.dumps({"unit": "north-a", "start": start, "kw": "-1000"}))

    def database():
        status, _, body = call("/ready/")
        assert status == 200
        return body["parts"]["database"]

    (portal.folder / "book.json").write_text(json.dumps(book(award("north-a"))))
    portal.run("import_book", "book.json")
    key = portal.run("issue_key", "north").stdout.strip()
    portal.command = [sys.executable, "-c", HURRIED]
    _, address = portal.serve("serve", *(["--web-only"] if portal.env.get("REDIS_URL") else []))
    assert (database(), post(0)[2]["stored"]) == ("ok", 1)

    disk.fill()
    eventually(lambda: database() == "unwritable")
    # Rows still fit for a while in space that the database already has.
    minute, (status, wait, body) = next((m, answer) for m in count(1) if (answer := post(m))[0] >= 300)
    assert (status, wait, body["code"]) == (503, "10", "unavailable")
    assert "database cannot be written" in body["detail"]

    disk.make_room()
    eventually(lambda: database() == "ok")
    assert (post(minute - 1)[2]["stored"], post(minute)[2]["stored"]) == (0, 1)

    disk.fill()
    for size in (100_000, 600_000):  # The web server itself needs the folder for the second.
        status, wait, body = call("/api/v1/readings/uploads/", b"x" * size, "text/csv")
        assert (status, wait) == (503, "10")
        assert "temporary folder is full" in body["detail"]
    assert call("/live/")[0] == 200
