import pytest
from django.db import connection

from flexledger.eventlog import log, triggers
from flexledger.eventlog.models import Chain, Record, record_id
from flexledger.eventlog.operations import rebuild, seal_heads
from flexledger.eventlog.verification import LogDamaged, verify
from tests import market
from tests.tampering import lift_triggers, sql

NORTH_FIRST, NORTH_LAST = record_id(1, 1), record_id(1, 2)


@pytest.fixture(autouse=True)
def unprotected(db):
    market.busy_market()
    lift_triggers()


def damage():
    """What `verify` says once the tamperer has put the triggers back."""
    triggers.install()
    with pytest.raises(LogDamaged) as found:
        verify()
    return str(found.value)


def test_an_untouched_log_verifies():
    triggers.install()
    assert verify().events == Record.objects.count() > 20


@pytest.mark.parametrize(
    "change",
    [
        {"body": b'{"zone_id":1,"ref":"Y","name":"The zone"}'},
        {"actor": "staff:1"},
        {"type": "unit.registered"},
        {"version": 2},
        {"provider_id": 2},
        {"recorded_at": market.NOW.replace(microsecond=1)},
        {"hash": bytes(32)},
    ],
    ids=lambda change: next(iter(change)),
)
def test_an_edit_to_any_column_is_found(change):
    Record.objects.filter(id=3).update(**change)
    assert damage().startswith("market, position 3: does not match its hash")


def test_an_edit_with_its_hash_made_good_is_found_at_the_next_event():
    record = Record.objects.get(id=3)
    record.actor = "staff:1"
    record.hash = log.digest(record, Record.objects.get(id=2).hash)
    record.save()
    assert damage().startswith("market, position 4: does not match its hash")


def test_an_edit_that_turns_bytes_into_text_is_found_without_a_crash():
    sql("UPDATE eventlog_event SET body = 'edited', hash = 'edited' WHERE id = %s", NORTH_FIRST)
    assert "readings of provider 1, position 1: does not match its hash" in damage()


@pytest.mark.parametrize("position", [1, 5])
def test_a_removed_event_is_found(position):
    Record.objects.filter(id=position).delete()
    assert damage() == f"market, position {position}: is missing; the chain goes on at {position + 1}"


def test_a_removed_last_event_is_found():
    [last] = log.heads(log.MARKET)
    Record.objects.filter(id=last).delete()
    assert damage() == f"market, position {last}: is missing; the head is at {last}"


@pytest.mark.parametrize("columns", [["id"], ["position"], ["id", "position"]])
def test_reordered_events_are_found(columns):
    for old, new in ((4, 999), (5, 4), (999, 5)):
        Record.objects.filter(**{columns[0]: old}, chain=0).update(**dict.fromkeys(columns, new))
    assert "market, position 4" in damage()


def test_a_readings_chain_cut_short_with_its_head_wound_back_is_found_by_the_seal():
    Record.objects.filter(id=NORTH_LAST).delete()
    Chain.objects.filter(id=1).update(position=1, hash=Record.objects.get(id=NORTH_FIRST).hash)
    assert damage().startswith("readings of provider 1, position 2: is missing (see market position")


def test_a_readings_chain_rewritten_with_every_hash_made_good_is_found_by_the_seal():
    record = Record.objects.get(id=NORTH_LAST)
    record.actor = "key:someone"
    record.hash = log.digest(record, Record.objects.get(id=NORTH_FIRST).hash)
    record.save()
    Chain.objects.filter(id=1).update(hash=record.hash)
    assert "position 2: is not what was sealed" in damage()


def test_a_removed_head_is_found():
    Chain.objects.filter(id=2).delete()
    assert "belong to no chain" in damage()


def test_missing_triggers_are_found():
    with pytest.raises(LogDamaged, match="trigger event_no_update is missing"):
        verify()


def test_a_trigger_that_no_longer_refuses_is_found():
    triggers.install()
    if connection.vendor == "postgresql":
        sql("ALTER TABLE eventlog_event DISABLE TRIGGER event_no_delete")
    else:
        sql("DROP TRIGGER event_no_delete")
        sql("CREATE TRIGGER event_no_delete BEFORE DELETE ON eventlog_event BEGIN SELECT 1; END")
    assert triggers.missing() == ["event_no_delete"]


def test_sealing_again_with_nothing_new_adds_nothing():
    before = log.heads(log.MARKET)
    seal_heads(by=market.BY, now=market.NOW)
    assert log.heads(log.MARKET) == before


def test_a_damaged_log_is_not_rebuilt_from():
    before = market.read_model_rows()
    Record.objects.filter(id=NORTH_LAST).update(actor="x")
    with pytest.raises(LogDamaged):
        rebuild()
    assert market.read_model_rows() == before


@pytest.mark.parametrize("change", ["recorded_at = '2026-13-45 00:00:00'", "actor = CAST(x'ff' AS TEXT)"])
def test_an_edit_that_leaves_a_column_unreadable_is_found_without_a_crash(change):
    if connection.vendor != "sqlite":
        pytest.skip("PostgreSQL refuses such values")
    sql(f"UPDATE eventlog_event SET {change} WHERE id = 3")
    assert damage().startswith("market, position 3: does not match its hash")
