from django.apps import apps

from flexledger.eventlog import operations
from flexledger.eventlog.readmodels import read_models
from flexledger.eventlog.verification import verify
from flexledger.rules.payments import settling
from tests import market
from tests.everything import everything
from tests.tampering import sql


def kept_rows():
    kept = set(apps.get_models()) - set(read_models())
    return {model._meta.label: list(model.objects.order_by("pk").values()) for model in kept}


def test_a_rebuild_reproduces_every_read_model_and_touches_nothing_else(committed_db, gateway, monkeypatch):
    everything(gateway)
    market.send(market.half_hours("old"), key="once")
    market.close()
    market.send(market.half_hours("old", "0", "-100"))
    market.close()
    rows, kept = market.read_model_rows(), kept_rows()
    assert [label for label, found in rows.items() if not found] == []

    monkeypatch.delattr(settling, "settle_many")
    monkeypatch.delattr("django.utils.timezone.now")
    for events_at_once in (1, 1_000):
        sql("UPDATE settlement_statement SET utilisation_pence = 1")
        sql("DELETE FROM metering_unitday")
        sql("INSERT INTO registry_zone (id, ref, name, type, products) VALUES (99, 'x', 'x', '', '[]')")
        monkeypatch.setattr(operations, "_REPLAY_EVENTS", events_at_once)
        operations.rebuild()
        assert market.read_model_rows() == rows
        assert kept_rows() == kept


def test_no_constraint_runs_from_a_kept_table_to_a_read_model():
    rebuilt = set(read_models())
    constrained = [
        field
        for model in set(apps.get_models()) - rebuilt
        for field in model._meta.fields
        if field.related_model in rebuilt and field.db_constraint
    ]
    assert constrained == []


def test_writes_during_a_rebuild_are_not_lost(committed_db):
    market.busy_market()

    def upload():
        for minute in range(1, 30):
            market.send({"unit": "south-2", "start": f"2023-07-03T16:{minute:02d}:00Z", "kw": minute})

    market.at_once(upload, lambda: [operations.rebuild() for _ in range(4)])
    rows = market.read_model_rows()
    assert operations.rebuild() == verify().events
    assert market.read_model_rows() == rows
