import json
import os
import socket

import psycopg
import pytest

from tests import market, shared
from tests.rules.documents import case

READINGS = "unit,start,kwh\nnorth-1,2023-07-03T16:00:00Z,0\nnorth-1,2023-07-03T16:30:00Z,0\n"


def write(portal, name, content):
    (portal.folder / name).write_text(content if isinstance(content, str) else json.dumps(content))
    return name


@pytest.mark.once("postgresql")
def test_the_london_households_are_paid_to_the_penny_and_again_after_a_rebuild(portal):
    data = shared.data("london-2013")
    expected = json.loads((data / "expected.json").read_text())
    has_workers = bool(portal.env.get("REDIS_URL"))
    if has_workers:
        worker = portal.start("worker", "--concurrency", "2")
    portal.run("import_book", data / "book.json")
    files = [data / f"MAC0000{number}.csv" for number in ("05", "14", "15", "17")]
    portal.run("import_readings", *files, "--positive", "import", "--stamp", "end", "--timezone", "UTC")

    def statements():
        """In one process, since starting one takes far longer than printing a month."""
        script = "from django.core.management import call_command\n"
        script += "".join(f"call_command('statements', '{month}', '--json'); print('\\f')\n" for month in expected)
        printed = portal.run("shell", "-v", "0", "-c", script).stdout.strip().split("\f")
        return dict(zip(expected, map(json.loads, printed), strict=True))

    for month in expected:
        assert "No worker" not in portal.run("close_month", month).stderr
    assert (len(expected), statements()) == (4, expected)
    heads = portal.run("verify_log").stdout
    portal.run("rebuild")
    assert statements() == expected
    portal.run("close_month", "2013-02")
    assert portal.run("verify_log").stdout == heads

    if has_workers and "DATABASE_URL" in portal.env:
        with psycopg.connect(portal.env["DATABASE_URL"]) as database:
            workers = {int(name.split(":")[-1]) for (name,) in database.execute("SELECT worker FROM eventlog_job")}
        assert {os.getsid(pid) for pid in workers} == {worker.pid}


def test_commands_that_start_together_on_an_empty_home_all_work(empty_portal):
    portal = empty_portal
    write(portal, "book.json", market.book())
    started = [
        portal.start(*command)
        for command in (["import_book", "book.json"], ["import_book", "book.json"], ["verify_log"])
    ]
    assert [process.wait(120) for process in started] == [0, 0, 0], [process.output() for process in started]
    assert sorted("nothing new" in process.output() for process in started[:2]) == [False, True]
    assert portal.run("statements", "2023-07", "--json").stdout == "{}\n"


def test_bad_rows_store_nothing_from_any_file_unless_they_are_skipped(portal):
    portal.env |= {"PYTHONIOENCODING": "ascii"}
    portal.env.pop("REDIS_URL", None)
    portal.run("import_book", write(portal, "book.json", market.book()))
    files = (
        write(portal, "good.csv", READINGS),
        write(portal, "bad.csv", READINGS.replace("north", "south") + "south-1,soon,1\nwest,2023-07-03T16:00:00Z,1\n"),
    )
    refused = portal.run("import_readings", *files, expect=1)
    assert refused.stdout == ""
    for message in ("bad.csv, line 4: the time 'soon'", "bad.csv, line 5: unknown unit 'west'", "--skip-bad-rows"):
        assert message in refused.stderr
    skipped = portal.run("import_readings", *files, "--skip-bad-rows")
    assert "good.csv: 2 new" in skipped.stdout
    assert "bad.csv, line 4" in skipped.stderr
    assert "£240.00" in portal.run("close_month", "2023-07").stdout
    lines = json.loads(portal.run("statements", "2023-07", "--json", "--lines", "--provider", "south").stdout)
    assert [line["amount"] for line in lines["south"]["lines"]["south-award"]] == ["20.00", "100.00"]
    assert "Multiplier" in portal.run("statements", "2023-07", "--lines").stdout


@pytest.mark.once
def test_the_offline_commands_touch_no_database_and_no_home(empty_portal):
    portal = empty_portal
    portal.env["DATABASE_URL"] = "postgresql:///none?host=/nonexistent"
    files = (
        write(portal, "a.json", case()),
        write(portal, "b.json", "{"),
        "absent.json",
        write(portal, "c.json", case(month="2023-08")),
    )
    answers = [
        json.loads(line) for line in portal.run("settle", *files, "--json", "--working", expect=1).stdout.splitlines()
    ]
    assert [answer.get("total") for answer in answers] == ["100.00", None, None, "0.00"]
    assert answers[1]["error"].startswith("b.json, line 1, column 2: is not valid JSON")
    assert len(answers[0]["lines"][0]["working"]) == 60
    assert "= £100.00 before VAT" in portal.run("settle", "a.json", "--working").stdout

    later = write(portal, "later.csv", 'unit,end,kwh\nnorth-1,2023-07-03T17:00:00Z,-1\n"a, b",2023-07-03T17:00:00Z,2\n')
    assert portal.run("check_readings", write(portal, "r.csv", READINGS), later).stdout == (
        'unit,start,minutes,watts\n"a, b",2023-07-03T16:30:00Z,30,4000\n'
        "north-1,2023-07-03T16:00:00Z,30,0\nnorth-1,2023-07-03T16:30:00Z,30,-2000\n"
    )
    assert not (portal.folder / "home").exists()


@pytest.mark.redis
def test_a_close_finishes_with_the_broker_down(portal):
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        portal.env["REDIS_URL"] = f"redis://127.0.0.1:{refusing.getsockname()[1]}"
        portal.run("import_book", write(portal, "book.json", market.book()))
        closed = portal.run("close_month", "2023-07")
    assert "broker cannot be reached" in closed.stderr
    assert "60 minutes missing" in closed.stdout
