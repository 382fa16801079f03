"""`frozen/` holds what earlier commits stored, and what they said. Never change it.

Each has the market of `tests/everything.py`. 69c2634 goes on to August 2026, which is invoiced, and September, which is
open. In both it made the wrong payments that `test_corrected_rules.py` describes.
"""

import json
import lzma
import sqlite3
from contextlib import closing
from datetime import date
from pathlib import Path

import pytest

from tests.journeys.conftest import ROOT, Portal

FROZEN = Path(__file__).parent / "frozen"
RELEASES = ["69c2634"]

# One process, since each command would take a second to start.
LOOK = """
import hashlib, json, sys
sys.path.insert(0, {root!r})
import time_machine
from django.contrib.auth.models import User
from django.test import Client
from tests.commands import run
then = {then!r}
time_machine.travel(then["at"]).start()
def api(ref):
    return Client(headers={{"Authorization": "Bearer " + then["keys"][ref], "Host": "localhost"}})
def pdf(ref, number):
    return hashlib.sha256(api(ref).get(f"/api/v1/invoices/{{number}}/pdf/").getvalue()).hexdigest()
def look():
    return {{
        "heads": run("verify_log").splitlines()[:-1],
        "statements": {{month: json.loads(run("statements", month, "--json")) for month in then["statements"]}},
        "pdfs": {{ref: {{number: pdf(ref, number) for number in numbers}} for ref, numbers in then["pdfs"].items()}},
    }}
seen = {{"opened": look()}}
run("rebuild")
seen["rebuilt"] = look()
seen["audits"] = [run("audit_month", month).splitlines()[-1] for month in then["statements"]]
seen["password works"] = User.objects.get(username=then["login"]["username"]).check_password(then["login"]["password"])
user = api("north").post("/api/v1/users/", {{"name": "New", "email": "new@north.example"}}, "application/json")
run("close_month", "2026-07")
seen["carries on"] = [user.status_code, "still has" in run("verify_log", *(f"--head={{h}}" for h in then["heads"]))]
print(json.dumps(seen))
"""


def said_by(commit):
    said = json.loads((FROZEN / f"{commit}.json").read_text())
    if "key" in said:  # The first has only North's.
        said |= {"keys": {"north": said["key"]}, "pdfs": {"north": said["pdfs"]}, "at": "2026-08-01T09:00:00+00:00"}
    return said


def earlier_portal(folder, commit):
    """On the embedded database, whatever the tests run on."""
    portal = Portal(folder)
    portal.env.pop("DATABASE_URL", None)
    (folder / "home").mkdir(parents=True, mode=0o700)
    with closing(sqlite3.connect(folder / "home" / "flexledger.sqlite3")) as database:
        database.executescript(lzma.decompress((FROZEN / f"{commit}.sql.xz").read_bytes()).decode())
    return portal


def migrations_in(portal):
    with closing(sqlite3.connect(portal.folder / "home" / "flexledger.sqlite3")) as database:
        return database.execute("SELECT app, name FROM django_migrations").fetchall()


def assert_all_is_as_it_was(portal, then):
    portal.env.pop("REDIS_URL", None)
    seen = json.loads(portal.run("shell", "--no-imports", "--command", LOOK.format(root=str(ROOT), then=then)).stdout)
    said = {name: then[name] for name in ("heads", "statements", "pdfs")}
    months = [date.fromisoformat(f"{month}-01") for month in then["statements"]]
    assert seen == {
        "opened": said,
        "rebuilt": said,
        "audits": [f"{month:%B %Y} has no differences." for month in months],
        "password works": True,
        "carries on": [201, True],
    }


@pytest.mark.once
@pytest.mark.parametrize("commit", ["08c44b8", *RELEASES])
def test_a_database_from_the_previous_release_opens_whole(tmp_path, commit):
    assert_all_is_as_it_was(earlier_portal(tmp_path, commit), said_by(commit))


@pytest.mark.postgresql
@pytest.mark.parametrize("commit", RELEASES)
def test_an_embedded_database_of_the_previous_release_moves_to_postgresql_and_carries_on(tmp_path, portal, commit):
    old, file, then = earlier_portal(tmp_path / "old", commit), tmp_path / "old.backup", said_by(commit)
    applied = migrations_in(old)
    printed = old.run("backup", file).stdout
    assert printed.splitlines()[:-1] == then["heads"]
    assert migrations_in(old) == applied
    (tmp_path / "heads").write_text(printed)
    advice = portal.run("restore", file, "--lossless", "--heads", tmp_path / "heads").stderr
    assert "Never start the old portal again" in advice
    assert "The secret key is not the one" in advice
    assert_all_is_as_it_was(portal, then)
