"""A reading that is sent by itself is stored as any other, in few queries."""

from contextlib import closing
from datetime import timedelta

import pytest
from django.db import connection, transaction
from django.test.utils import CaptureQueriesContext
from django.utils import timezone

from flexledger.core.calendar import parse_instant
from flexledger.eventlog import log, prepared
from flexledger.eventlog.operations import rebuild
from flexledger.metering.events import ReadingStoredAlone
from flexledger.metering.known_units import limits_of_units
from flexledger.metering.outcomes import Outcome
from flexledger.registry.events import AssetEnded
from flexledger.registry.models import ApiKey, Asset, Unit
from tests import market
from tests.market import half_hours, send
from tests.metering.homes import kw, set_up_homes, with_two_providers


def alone(kwh):
    return half_hours("north-1", kwh, None)


@pytest.fixture
def north(providers_scenario, db, time_machine):
    return set_up_homes(providers_scenario.restore(time_machine))


@pytest.mark.parametrize("version", [1, 2])
def test_the_retry_of_a_single_reading_never_undoes_a_correction(db, version):
    """A version 2 event has no fingerprint beside it. In it, 1 kWh over a half hour is 2,000 W."""
    market.load()
    if version == 1:
        assert send(alone("1")) == Outcome(stored=1)
    else:
        unit, start = Unit.objects.get(ref="north-1"), parse_instant(market.FIRST_HALF)
        event = ReadingStoredAlone(provider_id=unit.provider_id, unit_id=unit.id, minutes=30, start=start, watts=2_000)
        with log.locked(unit.provider_id):
            log.append([event], by=market.BY, at=market.NOW, chain=unit.provider_id)
    assert send(alone("2")) == Outcome(corrected=1)
    rows = market.read_model_rows()
    rebuild()
    assert market.read_model_rows() == rows
    assert send(alone("1")) == Outcome(superseded=1)
    assert send(alone("1"), key="back") == Outcome(corrected=1)


def test_a_reading_that_came_only_in_a_batch_is_no_retry_when_it_comes_alone(db):
    market.load()
    send(alone("1"))
    assert send(half_hours("north-1", "1", "5")) == Outcome(stored=1, repeated=1)
    send(half_hours("north-1", None, "6"))
    assert send(half_hours("north-1", None, "5")) == Outcome(corrected=1)


def test_a_row_that_is_looked_up_is_the_one_that_the_orm_gives(db):
    market.load()
    prefix = market.key_for("north").split("_")[1]
    ApiKey.objects.update(scopes=["readings:write"], expires_at=market.NOW)
    found, expected = prepared.one(ApiKey, "prefix", prefix), ApiKey.objects.values().get(prefix=prefix)
    assert {name: getattr(found, name) for name in expected} == expected
    assert prepared.one(ApiKey, "prefix", "' OR '' = '") is None


def test_a_stream_of_readings_does_not_add_up_the_units_assets_again(north):
    first, second = kw(1, 50, unit=north.unit)
    north.ok("post", "readings/", first)
    with CaptureQueriesContext(connection) as asked:
        assert "far beyond its capacity of 14 kW" in north.ok("post", "readings/", second)["warnings"][0]["cause"]
    assert not [query for query in asked if "registry_membership" in query["sql"]]
    assert len([query for query in asked if "SAVEPOINT" not in query["sql"]]) <= 10


def kept_plans():
    with connection.cursor() as cursor:
        cursor.execute("SELECT name, generic_plans + custom_plans FROM pg_prepared_statements")
        return dict(cursor.fetchall())


@pytest.mark.postgresql
def test_readings_reuse_their_plans_through_rollbacks_and_new_connections(transactional_db, time_machine):
    north = set_up_homes(with_two_providers(time_machine))
    readings = kw(*range(12), unit=north.unit)
    connection.close()
    for reading in readings[:2]:
        north.ok("post", "readings/", reading)
    before = kept_plans()
    assert north.call("post", "readings/", readings[0] | {"unit": "nobody's"}).status_code == 400
    with transaction.atomic():
        north.ok("post", "readings/", readings[2])
        transaction.set_rollback(True)
    assert [north.ok("post", "readings/", reading)["stored"] for reading in readings[2:-1]] == [1] * 9
    after = kept_plans()
    assert after.keys() == before.keys()
    assert len([name for name in after if after[name] >= before[name] + 10]) >= 7
    connection.close()
    assert north.ok("post", "readings/", readings[-1])["stored"] == 1
    rows = market.read_model_rows()
    rebuild()
    assert market.read_model_rows() == rows


@pytest.mark.postgresql
def test_a_request_outlives_a_kept_connection_that_the_server_has_dropped(transactional_db, time_machine):
    north = set_up_homes(with_two_providers(time_machine))
    first, second = kw(1, 2, unit=north.unit)
    north.ok("post", "readings/", first)
    dropped = connection.connection
    with closing(connection.copy()) as other, other.cursor() as cursor:
        cursor.execute("SELECT pg_terminate_backend(%s, 5000)", [dropped.info.backend_pid])
    connection.health_check_done = False  # As at the start of a request to a real server.
    assert north.ok("post", "readings/", second)["stored"] == 1
    assert connection.connection is not dropped


@pytest.mark.postgresql
def test_no_plan_is_kept_behind_a_pooler(north, monkeypatch):
    monkeypatch.setattr(connection, "is_pooled", True)
    before = kept_plans()
    assert north.ok("post", "readings/", kw(1, unit=north.unit))["stored"] == 1
    assert kept_plans() == before


def test_a_units_known_limits_follow_a_change_at_once_and_a_planned_one_at_its_time(north):
    unit, now = Unit.objects.get(ref=north.unit), timezone.now()
    tomorrow = now + timedelta(days=1)

    def capacity_w(*instants):
        return limits_of_units([unit.id], instants, last_hash=log.last_hash_about(unit.provider_id))[unit.id].capacity_w

    assert capacity_w(tomorrow) == 14_000
    with log.locked(log.MARKET):
        ended = AssetEnded(provider_id=unit.provider_id, asset_id=Asset.objects.get(ref="a").id, ends_at=tomorrow)
        log.append([ended], by=market.BY, at=now)
    assert [capacity_w(tomorrow - timedelta(seconds=1)), capacity_w(tomorrow)] == [14_000, 7_000]
    assert capacity_w(tomorrow, now) == 14_000
