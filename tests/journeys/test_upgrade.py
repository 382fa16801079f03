"""`frozen/` holds what an earlier commit stored for `tests/everything.py`, and what it said. Never change it."""

import json
import lzma
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tests.journeys.conftest import ROOT, Portal

FROZEN = Path(__file__).parent / "frozen"
THEN = json.loads((FROZEN / "08c44b8.json").read_text())

# One process, since each command would take a second to start.
LOOK = """
import hashlib, json, sys
sys.path.insert(0, {root!r})
from django.contrib.auth.models import User
from django.test import Client
from tests.commands import run
then = json.load(open({then!r}))
api = Client(headers={{"Authorization": "Bearer " + then["key"], "Host": "localhost"}})
def pdf(number):
    return hashlib.sha256(api.get(f"/api/v1/invoices/{{number}}/pdf/").getvalue()).hexdigest()
def look():
    return {{
        "heads": run("verify_log").splitlines()[:-1],
        "statements": {{month: json.loads(run("statements", month, "--json")) for month in then["statements"]}},
        "pdfs": {{number: pdf(number) for number in then["pdfs"]}},
    }}
seen = {{"opened": look()}}
run("rebuild")
seen["rebuilt"] = look()
seen["audits"] = [run("audit_month", month).splitlines()[-1] for month in then["statements"]]
seen["password works"] = User.objects.get(username=then["login"]["username"]).check_password(then["login"]["password"])
user = api.post("/api/v1/users/", {{"name": "New", "email": "new@north.example"}}, content_type="application/json")
run("close_month", "2026-07")
seen["carries on"] = [user.status_code, "still has" in run("verify_log", *(f"--head={{h}}" for h in then["heads"]))]
print(json.dumps(seen))
"""


def earlier_portal(folder):
    """On the embedded database, whatever the tests run on."""
    portal = Portal(folder)
    portal.env.pop("DATABASE_URL", None)
    (folder / "home").mkdir(parents=True, mode=0o700)
    with closing(sqlite3.connect(folder / "home" / "flexledger.sqlite3")) as database:
        database.executescript(lzma.decompress((FROZEN / "08c44b8.sql.xz").read_bytes()).decode())
    return portal


def assert_all_is_as_it_was(portal):
    portal.env.pop("REDIS_URL", None)
    script = LOOK.format(root=str(ROOT), then=str(FROZEN / "08c44b8.json"))
    seen = json.loads(portal.run("shell", "--no-imports", "--command", script).stdout)
    said = {name: THEN[name] for name in ("heads", "statements", "pdfs")}
    assert seen == {
        "opened": said,
        "rebuilt": said,
        "audits": [f"{month} 2026 has no differences." for month in ("April", "May", "June")],
        "password works": True,
        "carries on": [201, True],
    }


@pytest.mark.once
def test_a_database_from_the_previous_release_opens_whole(tmp_path):
    assert_all_is_as_it_was(earlier_portal(tmp_path))


@pytest.mark.postgresql
def test_an_embedded_database_of_the_previous_release_moves_to_postgresql_and_carries_on(tmp_path, portal):
    old, file = earlier_portal(tmp_path / "old"), tmp_path / "old.backup"
    printed = old.run("backup", file).stdout
    assert printed.splitlines()[:-1] == THEN["heads"]
    with closing(sqlite3.connect(old.folder / "home" / "flexledger.sqlite3")) as database:
        assert not database.execute("SELECT * FROM django_migrations WHERE name = '0003_history'").fetchall()
    (tmp_path / "heads").write_text(printed)
    advice = portal.run("restore", file, "--heads", tmp_path / "heads").stderr
    assert "Invoice numbers go on from SB-000003, SI-000001" in advice
    assert "The secret key is not the one" in advice
    assert_all_is_as_it_was(portal)
