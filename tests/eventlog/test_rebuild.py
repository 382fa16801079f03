import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from django.apps import apps
from django.core.management import call_command
from django.db import connection

from flexledger.core.errors import Refusal
from flexledger.eventlog import log, operations, readmodels
from flexledger.eventlog.readmodels import ReadingsModel, read_models
from flexledger.eventlog.verification import verify
from flexledger.metering.models import UnitDay
from flexledger.portal.management.commands import rebuild as command
from flexledger.registry.models import Provider, Zone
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
        sql("DELETE FROM metering_unitday WHERE id = (SELECT min(id) FROM metering_unitday)")
        sql("UPDATE metering_unitday SET provider_id = 99, position = 99")
        for table in ("metering_assetday", "metering_backfill"):  # To an id that nothing owns.
            sql(f"UPDATE {table} SET id = id + {1 << 55} WHERE id = (SELECT max(id) FROM {table})")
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


def test_no_constraint_runs_between_the_readings_and_the_markets_tables():
    assert [
        field
        for model in read_models()
        for field in model._meta.fields
        if field.related_model and field.db_constraint
        if issubclass(model, ReadingsModel) or issubclass(field.related_model, ReadingsModel)
    ] == []


def test_writes_during_a_rebuild_are_not_lost(committed_db):
    market.busy_market()

    def upload():
        for minute in range(1, 30):
            market.send({"unit": "south-2", "start": f"2023-07-03T16:{minute:02d}:00Z", "kw": minute})

    market.at_once(upload, lambda: [operations.rebuild() for _ in range(4)])
    rows = market.read_model_rows()
    assert operations.rebuild() == verify().events
    assert market.read_model_rows() == rows


def edited():
    """Edit the market's tables and both providers' readings. The function that is given back says which still are."""
    market.load()
    market.send(market.half_hours("north-1") + market.half_hours("south-1"))
    sql("UPDATE registry_zone SET name = 'market'")
    sql("UPDATE metering_unitday SET position = 99")
    days = UnitDay.objects.filter(position=99).values_list("provider__ref", flat=True)
    return lambda: {*days.all(), *Zone.objects.filter(name="market").values_list("name", flat=True)}


@pytest.mark.parametrize(
    ("options", "said", "left"),
    [
        ([], "every read model", set()),
        (["--market"], "the market's read models from", {"north", "south"}),
        (["--readings"], "the readings of 2 providers from 2 events", {"market"}),
        (["--readings", "south"], "the readings of 1 provider from 1 event", {"market", "north"}),
        (["--market", "--readings", "south"], "the market's read models and the readings of 1 provider", {"north"}),
    ],
)
def test_either_part_can_be_rebuilt_alone(db, monkeypatch, capsys, options, said, left):
    monkeypatch.setattr(command, "give_way", lambda: None)
    still_edited = edited()
    with pytest.raises(Refusal, match="unknown provider"):
        call_command("rebuild", "--readings", "north", "west")
    call_command("rebuild", *options)
    assert said in capsys.readouterr().out
    assert still_edited() == left


def in_souths_replay(monkeypatch, act):
    south, project = Provider.objects.get(ref="south").id, readmodels.project

    def interrupted(records):
        project(records := list(records))
        if records and records[0].chain == south:
            act()

    monkeypatch.setattr(readmodels, "project", interrupted)


def test_a_rebuild_that_is_stopped_leaves_each_part_either_rebuilt_or_as_it_was(committed_db, monkeypatch):
    still_edited = edited()
    in_souths_replay(monkeypatch, lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        operations.rebuild()
    assert (still_edited(), UnitDay.objects.count()) == ({"south"}, 2)


def elsewhere(pool, act):
    def closing():
        try:
            return act()
        finally:
            connection.close()

    return pool.submit(closing)


@pytest.mark.postgresql
def test_the_market_and_other_providers_go_on_while_one_providers_readings_are_rebuilt(committed_db, monkeypatch):
    still_edited, south = edited(), Provider.objects.get(ref="south").id
    is_waiting, locked, both = threading.Event(), log.locked, []

    def noting(*chains):
        if south in chains and both:
            is_waiting.set()
        return locked(*chains)

    def take_both():
        both.append("asked")
        with operations.locked_with_market(south):
            both.append(still_edited())

    def carry_on():
        market.load({"providers": [{"ref": "west", "name": "West Ltd"}]})
        market.send(market.half_hours("north-1", "-100", None))
        return log.heads(Provider.objects.get(ref="north").id), Provider.objects.count()

    with ThreadPoolExecutor() as pool:

        def meanwhile():
            elsewhere(pool, take_both)
            assert is_waiting.wait(20)
            assert elsewhere(pool, carry_on).result(20) == ([2], 3)

        monkeypatch.setattr(log, "locked", noting)
        in_souths_replay(monkeypatch, meanwhile)
        operations.rebuild()
    assert both == ["asked", set()]
