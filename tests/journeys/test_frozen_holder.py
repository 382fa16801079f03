"""A process that freezes with the market's lock loses it, and one that is only slow keeps it."""

import os
import signal
from contextlib import ExitStack

import psycopg
import pytest
from django.db import OperationalError, connection

from flexledger.eventlog import outages
from flexledger.eventlog.postgresql import base
from tests import servers

pytestmark = pytest.mark.postgresql

HOLDER = """
import os, signal, time
from django.db import Error, connection
from flexledger.eventlog import log, outages

def freeze():
    os.kill(os.getpid(), signal.SIGSTOP)

def between_statements(cursor):
    freeze()

def in_a_copy(cursor):
    with connection.wrap_database_errors, cursor.copy("COPY written FROM STDIN") as copy:
        freeze()

def in_a_pipeline(cursor):
    def rows():
        yield from [["x" * 10_000]] * 5
        freeze()
    cursor.executemany("INSERT INTO written VALUES (%s)", rows())

def calculating(cursor):
    until = time.monotonic() + 3
    while time.monotonic() < until:
        sum(range(10_000)), time.sleep(0.01)

log.open_chains([log.MARKET])
for work in WORKS:
    try:
        with log.locked(log.MARKET), connection.cursor() as cursor:
            cursor.execute("INSERT INTO written VALUES (%s)", [work.__name__])
            work(cursor)
    except (Error, ValueError) as error:  # psycopg raises the second, if a session is ended during a COPY.
        assert outages.is_outage(error) or work is in_a_copy, repr(error)
        connection.close()
"""
TAKE_THE_LOCK = "SELECT pg_advisory_xact_lock(1835101035), id FROM eventlog_chain WHERE id = 0 FOR UPDATE"


@pytest.fixture
def connect(django_db_blocker):
    """The portal's own kind of connection, to any address."""

    def connecting(url, *, serves_requests=False, **options):
        address = psycopg.conninfo.conninfo_to_dict(url)
        names = {"NAME": address["dbname"], "HOST": address["host"], "PORT": address["port"], "OPTIONS": options}
        made = base.DatabaseWrapper(connection.settings_dict | names)
        made.serves_requests = serves_requests
        stack.callback(made.close)
        return made

    with django_db_blocker.unblock(), ExitStack() as stack:
        connecting.stack = stack
        yield connecting


def ask(through, sql):
    with through.cursor() as cursor:
        cursor.execute(sql)
        return cursor.fetchall()


@pytest.mark.parametrize(
    ("is_pooled", "freezes"), [(False, ["between_statements", "in_a_pipeline"]), (True, ["in_a_copy"])]
)
def test_a_frozen_holder_loses_the_markets_lock_and_stores_nothing_but_a_slow_one_commits(
    portal, connect, is_pooled, freezes
):
    url = portal.env["DATABASE_URL"]
    with psycopg.connect(url, autocommit=True) as admin:
        admin.execute("CREATE TABLE written (what text)")
        admin.execute(f"ALTER DATABASE {portal.database} SET idle_in_transaction_session_timeout = '2s'")
    if is_pooled:
        url = portal.env["DATABASE_URL"] = servers.enter_or_skip(connect.stack, servers.pgbouncer(url))
    script = HOLDER.replace("WORKS", ", ".join([*freezes, "calculating"]))
    code = f"exec({script!r}, {{}})"
    holder, waiter = portal.start("shell", "--no-imports", "-c", code), connect(url)
    for _ in freezes:
        assert os.WIFSTOPPED(os.waitpid(holder.pid, os.WUNTRACED)[1]), holder.output()
        waiter.set_autocommit(False)
        ask(waiter, "SELECT set_config('lock_timeout', '60s', true)")
        assert len(ask(waiter, TAKE_THE_LOCK)) == 1
        waiter.commit()
        waiter.set_autocommit(True)
        holder.send_signal(signal.SIGCONT)
    assert holder.wait(60) == 0, holder.output()
    assert ask(waiter, "SELECT what FROM written") == [("calculating",)]


@pytest.mark.parametrize("is_pooled", [False, True])
def test_every_transaction_has_the_limits_and_only_a_requests_statement_is_cut_short(connect, monkeypatch, is_pooled):
    monkeypatch.setitem(base.SERVER_LIMITS, "statement_timeout", 500)
    url = os.environ["DATABASE_URL"]
    url = servers.enter_or_skip(connect.stack, servers.pgbouncer(url)) if is_pooled else url
    worker, request = connect(url), connect(url, serves_requests=True)
    with pytest.raises(OperationalError) as caught:
        ask(request, "SELECT pg_sleep(30)")
    assert outages.refusal_for(caught.value).code == "busy"
    assert (request.is_pooled, ask(request, "SELECT 7")) == (is_pooled, [(7,)])
    for each, statement_limit in ((worker, "0"), (request, "500ms")):
        rows = each.fetch_in_binary("SELECT current_setting('statement_timeout'), %s::bytea", [b"\0\xff"])
        assert rows == [(statement_limit, b"\0\xff")]

    names = ["idle_in_transaction_session_timeout", "tcp_user_timeout", "tcp_keepalives_idle", "statement_timeout"]
    shown = f"SELECT {', '.join(f'current_setting({name!r})' for name in names)}"
    for each, statement_limit in ((worker, "0"), (request, "500ms")):
        each.set_autocommit(False)
        assert ask(each, shown) == [("10s", "10000", "4", statement_limit)]
        each.rollback()


def test_what_the_operator_puts_in_the_address_wins(connect):
    own = connect(
        os.environ["DATABASE_URL"], serves_requests=True, keepalives_idle=77, options="-c statement_timeout=0"
    )
    shown = "SELECT current_setting('statement_timeout'), current_setting('idle_in_transaction_session_timeout')"
    assert ask(own, shown) == [("0", "10s")]
    given = own.connection.info.get_parameters()
    assert (given["keepalives_idle"], given["tcp_user_timeout"]) == ("77", "30000")


def test_a_web_request_gets_the_limit_on_statements(transactional_db, client):
    connection.close()
    client.get("/ready/")
    assert ask(connection, "SHOW statement_timeout") == [("1min",)]
