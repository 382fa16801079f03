"""Several processes behind PgBouncer in transaction mode."""

from contextlib import ExitStack
from datetime import datetime

import psycopg
import pytest

from tests import servers
from tests.journeys.test_dispatch import Market
from tests.live import award, iso, moment

pytestmark = pytest.mark.postgresql

LEFT_IN_SESSION = """
    SELECT name FROM pg_prepared_statements UNION ALL SELECT name FROM pg_cursors WHERE is_holdable
    UNION ALL SELECT name FROM pg_settings WHERE source = 'session' AND name !~ '^(TimeZone|client_enc|transaction_)'
    UNION ALL SELECT 'a lock' FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()
"""
CURSORS = """
from django.db import connection
from flexledger.eventlog import log, models
print(len(list(models.Chain.objects.iterator(chunk_size=1))))
with log.snapshot(), connection.cursor() as cursor:
    next(rows := models.Record.objects.iterator(chunk_size=1))
    cursor.execute("SELECT count(*) FROM pg_cursors")
    print(cursor.fetchone()[0])
    rows.close()
"""


def test_processes_start_together_take_readings_dispatch_and_back_up_and_leave_nothing_in_a_session(empty_portal):
    portal, direct = empty_portal, empty_portal.env["DATABASE_URL"]
    portal.env.pop("REDIS_URL", None)
    with psycopg.connect(direct, autocommit=True) as admin:
        admin.execute(f"ALTER DATABASE {portal.database} SET TimeZone = 'Asia/Tokyo'")
    with ExitStack() as stack:
        pooled = servers.enter_or_skip(stack, servers.pgbouncer(direct, sessions=4))
        portal.env["DATABASE_URL"] = as_in_manual = f"{pooled}?disable_server_side_cursors=True"
        for process in [portal.start("verify_log") for _ in range(3)]:
            assert process.wait(120) == 0, process.output()

        portal.env["DATABASE_URL"] = pooled
        market = Market(portal, award("north-a"))
        for minute in range(6):
            reading = {"unit": "north-a", "start": iso(f"14:0{minute}"), "kw": "-1000"}
            assert market.api("north", "readings/", reading)["stored"] == 1
        market.dispatch("1", start=iso("17:00"), end=iso("18:00"))
        [signal] = market.api("north", "signals/")["results"]
        assert signal["type"] == "start"
        assert datetime.fromisoformat(market.api("north", "events/1/")["start"]) == moment("17:00")

        portal.env["DATABASE_URL"] = as_in_manual
        portal.run("backup", "portal.backup")
        # The market's chain and North's and South's; and a backup's way of reading still takes a piece at a time.
        assert portal.run("shell", "--no-imports", "-c", CURSORS).stdout.split() == ["3", "1"]
        portal.stop()
        sessions = [stack.enter_context(psycopg.connect(pooled)) for _ in range(4)]
        assert [session.execute(LEFT_IN_SESSION).fetchall() for session in sessions] == [[]] * 4
