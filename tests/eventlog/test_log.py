import hashlib
import threading
import time
from contextlib import contextmanager, nullcontext
from datetime import UTC

import pytest
from django.core.management import call_command
from django.db import IntegrityError, connection, transaction

from flexledger.eventlog import log, readmodels, triggers
from flexledger.eventlog.models import Record
from flexledger.eventlog.readmodels import WriteAroundTheLog
from flexledger.eventlog.verification import verify
from flexledger.registry.events import ZoneDefined
from flexledger.registry.models import Zone
from flexledger.registry.operations.records import ZoneDraft, define_zones
from tests import market
from tests.market import BY, NOW
from tests.tampering import lift_triggers, sql


def define(ref):
    define_zones(drafts=[ZoneDraft(ref=ref, name=ref)], by=BY, now=NOW)


def test_each_hash_follows_the_documented_recipe(db):
    market.busy_market()
    previous = {}
    for r in Record.objects.order_by("id"):
        at = r.recorded_at.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%S.%f+00:00")
        header = "".join(
            f"{part}\n" for part in (r.chain, r.position, r.type, r.version, r.provider_id or "", r.actor, at)
        )
        previous[r.chain] = hashlib.sha256(previous.get(r.chain, bytes(32)) + header.encode() + r.body).digest()
        assert r.hash == previous[r.chain]
    assert sorted(previous) == [0, 1, 2]


def test_a_failing_projection_takes_its_event_with_it_and_leaves_no_gap(db, monkeypatch):
    define("A")
    with monkeypatch.context() as patch:
        patch.setitem(readmodels._projections, ZoneDefined, [*readmodels._projections[ZoneDefined], lambda _: 1 / 0])
        with pytest.raises(ZeroDivisionError):
            define("B")
    define("C")
    assert list(Record.objects.order_by("id").values_list("position", flat=True)) == [1, 2]
    assert sorted(Zone.objects.values_list("ref", flat=True)) == ["A", "C"]


def test_awkward_text_is_stored_as_it_is_in_bulk(db):
    names = ["tab\there", "back\\slash \\N", "100% 'quoted'\n\\.", "£ 蛤"]
    with log.locked(log.MARKET):
        log.append([ZoneDefined(zone_id=i, ref=f"Z{i}", name=name) for i, name in enumerate(names, 1)], by=BY, at=NOW)
    assert list(Zone.objects.order_by("id").values_list("name", flat=True)) == names
    assert verify().events == 4


def test_appending_needs_the_lock(db):
    with pytest.raises(RuntimeError, match="not locked"):
        log.append([ZoneDefined(zone_id=1, ref="A", name="A")], by=BY, at=NOW)


def test_locks_cannot_be_taken_in_an_order_that_could_deadlock(db):
    market.load()
    with log.locked(2), pytest.raises(RuntimeError, match="must be locked before"), log.locked(log.MARKET):
        pass


@pytest.mark.parametrize(
    "write",
    [
        lambda: Zone.objects.create(id=9, ref="B", name="B"),
        lambda: Zone.objects.bulk_create([Zone(id=9, ref="B", name="B")]),
        lambda: Zone.objects.insert([Zone(id=9, ref="B", name="B")]),
        lambda: Zone.objects.overwrite(Zone.objects.all(), "name"),
        lambda: Zone.objects.update(name="B"),
        lambda: Zone.objects.all().delete(),
        lambda: Zone.objects.get().delete(),
    ],
)
def test_only_a_projection_can_write_a_read_model(db, write):
    define("A")
    with pytest.raises(WriteAroundTheLog):
        write()


@pytest.mark.parametrize("statement", ["UPDATE eventlog_event SET actor = 'x'", "DELETE FROM eventlog_event", "third"])
def test_the_database_itself_refuses_to_change_the_log(db, statement):
    define("A")
    if statement == "third":
        replace = "INSERT OR REPLACE INTO eventlog_event SELECT * FROM eventlog_event"
        statement = replace if connection.vendor == "sqlite" else "TRUNCATE eventlog_event"
    with pytest.raises(IntegrityError, match="append-only"), transaction.atomic():
        sql(statement)
    assert verify().events == 1


def test_migrating_restores_the_triggers(committed_db):
    lift_triggers()
    assert len(triggers.missing()) == 3
    call_command("migrate", verbosity=0)
    assert triggers.missing() == []


def test_racing_writers_leave_one_unbroken_chain(committed_db):
    market.at_once(*(lambda n=n: [define(f"Z{n}-{i}") for i in range(10)] for n in range(4)))
    assert verify().events == Zone.objects.count() == 40


def test_a_snapshot_sees_no_later_commit_and_holds_up_no_writer(committed_db):
    define("A")
    with log.snapshot():
        assert log.heads(log.MARKET) == [1]
        market.at_once(lambda: define("B"))
        assert (log.heads(log.MARKET), Zone.objects.count()) == ([1], 1)
    assert Zone.objects.count() == 2


@contextmanager
def held_elsewhere(*chains):
    is_held, release = threading.Event(), threading.Event()

    def hold():
        with log.locked(*chains):
            is_held.set()
            release.wait(30)
        connection.close()

    holder = threading.Thread(target=hold)
    holder.start()
    assert is_held.wait(30)
    try:
        yield
    finally:
        release.set()
        holder.join()


@pytest.mark.postgresql
def test_an_upload_holds_up_neither_the_close_nor_another_provider_and_the_market_holds_up_no_upload(committed_db):
    market.load()
    sql("SET lock_timeout = '5s'")
    try:
        with held_elsewhere(1):
            assert market.send(market.half_hours("south-1")).stored == 2
            assert market.close()["south"] == market.IN_FULL
        with held_elsewhere(log.MARKET):
            assert market.send(market.half_hours("north-1")).stored == 2
    finally:
        sql("RESET lock_timeout")


@pytest.mark.postgresql
def test_the_markets_writers_are_served_in_the_order_in_which_they_came(committed_db):
    def write(ref):
        define(ref)
        connection.close()

    def waiting():
        with connection.cursor() as cursor:
            cursor.execute("SELECT pg_stat_clear_snapshot()")
            cursor.execute(
                "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
            )
            return cursor.fetchone()[0]

    refs = [f"Z{number}" for number in range(8)]
    writers = [threading.Thread(target=write, args=[ref]) for ref in refs]
    define("first")
    with log.locked(log.MARKET):
        for ahead, writer in enumerate(writers):
            writer.start()
            while writer.is_alive() and waiting() == ahead:
                time.sleep(0.01)
    for writer in writers:
        writer.join()
    assert list(Zone.objects.order_by("id").values_list("ref", flat=True)) == ["first", *refs]


@pytest.mark.postgresql
def test_other_work_waits_for_only_one_piece_of_bulk_work(committed_db):
    order, threads = [], []

    def take_turn(name):
        with log.giving_way() if name.startswith("bulk") else nullcontext(), log.locked(log.MARKET):
            order.append(name)
        connection.close()

    def waiting():
        with connection.cursor() as cursor:
            cursor.execute("SELECT count(*) FROM pg_locks WHERE NOT granted")
            return cursor.fetchone()[0]

    with held_elsewhere(log.MARKET):
        for name in ("bulk 1", "bulk 2", "bulk 3", "dispatch"):
            threads.append(threading.Thread(target=take_turn, args=[name]))
            threads[-1].start()
            while waiting() < len(threads) and threads[-1].is_alive():
                time.sleep(0.01)
    for thread in threads:
        thread.join()
    assert order == ["bulk 1", "dispatch", "bulk 2", "bulk 3"]
