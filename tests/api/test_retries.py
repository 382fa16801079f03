"""tests/api/routes/test_access.py retries every route. These are the cases at the edge."""

from datetime import timedelta

import pytest
from django.utils import timezone

from flexledger.api import retries
from flexledger.registry.models import ApiKey
from flexledger.registry.tasks import forget_old_answers
from tests import market
from tests.gateway import PQQ


@pytest.fixture
def north(db):
    market.load()
    return market.client_for("north")


def make_key(client, name="Made", key="k"):
    headers = {"Idempotency-Key": key} if key else {}
    return client.post("/api/v1/keys/", {"name": name}, content_type="application/json", headers=headers)


def made():
    return ApiKey.objects.filter(name="Made").count()


def test_a_key_is_for_one_request_of_one_provider_and_a_refusal_does_not_use_it_up(north):
    assert make_key(north, name="").status_code == 400
    assert "Idempotent-Replayed" not in make_key(north)
    assert make_key(market.client_for("north"))["Idempotent-Replayed"] == "true"
    assert make_key(north, name="Other").json()["code"] == "idempotency-key-reused"
    assert north.put("/api/v1/sandbox/", headers={"Idempotency-Key": "k"}).json()["code"] == "idempotency-key-reused"
    assert make_key(market.client_for("south")).json()["key"]
    assert made() == 2


def test_if_the_answer_cannot_be_kept_the_operation_is_undone(north, monkeypatch):
    monkeypatch.setattr(retries, "kept", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        make_key(north)
    monkeypatch.undo()
    assert made() == 0
    assert make_key(north).json()["key"]


def test_a_failed_questionnaire_is_recorded_under_a_key_too(gateway):
    west = gateway.account("west")
    west.ok("put", "qualification/pin/", {"name": "West Ltd"})
    answers, keyed = PQQ | {"can_send_metering": False}, {"Idempotency-Key": "k"}
    assert west.client.put("/api/v1/qualification/pqq/", answers, "application/json", headers=keyed).status_code == 422
    assert west.get("qualification/")["pqq_outcome"] == "failed"


def test_an_answer_is_forgotten_after_a_week_but_a_key_for_readings_is_not(north, time_machine):
    make_key(north)
    first = market.send(market.half_hours("north-1"), key="k")
    for days, keys_made in ((6, 1), (2, 2)):
        time_machine.move_to(timezone.now() + timedelta(days=days))
        forget_old_answers.run()
        make_key(north)
        assert made() == keys_made
    assert market.send(market.half_hours("north-1"), key="k") == first


@pytest.mark.parametrize(("key", "keys_made"), [("k", 1), (None, 2)])
def test_racing_requests_act_once_under_a_key_and_twice_without(committed_db, key, keys_made):
    market.load()
    clients = [market.client_for("north") for _ in range(2)]
    answers = market.at_once(*(lambda client=client: make_key(client, key=key) for client in clients))
    assert [answer.status_code for answer in answers] == [201, 201]
    assert made() == len({answer.json()["prefix"] for answer in answers}) == keys_made
