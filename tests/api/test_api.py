from base64 import b64encode

import pytest
from django.test import Client
from django.urls import reverse

from flexledger.metering import posted
from flexledger.registry.models import ApiKey
from flexledger.registry.operations.keys import revoke_api_key
from tests import market
from tests.market import FIRST_HALF, SECOND_HALF, half_hours
from tests.rules.documents import result

HOUR = {"start": FIRST_HALF, "end": "2023-07-03T17:00:00Z"}


@pytest.fixture
def north(db):
    market.busy_market()
    return market.client_for("north")


def post(client, body, **headers):
    return client.post("/api/v1/readings/", body, content_type="application/json", headers=headers)


def routes(provider):
    """The arguments with which each GET route reaches this provider's records."""
    award, unit = f"{provider}-award", f"{provider}-1"
    return {
        "units": [],
        "unit": [unit],
        "unit-readings": [unit],
        "unit-latest-readings": [unit],
        "awards": [],
        "award": [award],
        "award-availability": [award],
        "award-unavailable": [award],
        "events": [],
        "event": [{"north": 1, "south": 2, "nobody": 999}[provider]],
        "statements": [],
        "statement": ["2023-07"],
        "statement-award": ["2023-07", award],
        "statement-case": ["2023-07", award],
        "statement-line": ["2023-07", award, 2],
    }


def get(client, name, provider):
    return client.get(reverse(f"api:{name}", args=routes(provider)[name]), HOUR)


def test_anothers_record_answers_exactly_as_one_that_does_not_exist(north):
    south = market.client_for("south")
    for name in routes("north"):
        if routes("south")[name] != routes("north")[name]:
            theirs, nobodys = get(north, name, "south"), get(north, name, "nobody")
            assert get(south, name, "south").status_code == 200
            assert (theirs.status_code, theirs.content) == (404, nobodys.content)


def test_filters_and_versions_reach_no_further(north):
    assert north.get("/api/v1/events/", {"award": "south-award"}).json()["results"] == []
    assert north.get("/api/v1/statements/2023-07/", {"version": 2}).status_code == 200
    assert market.client_for("south").get("/api/v1/statements/2023-07/", {"version": 2}).status_code == 404


def test_readings_for_anothers_unit_are_refused_as_for_no_unit(north):
    theirs, nobodys = post(north, half_hours("south-2")), post(north, half_hours("nobody"))
    assert theirs.status_code == 400
    assert theirs.content.replace(b"south-2", b"nobody") == nobodys.content


def test_idempotency_keys_belong_to_the_provider_not_to_its_api_key_or_to_everyone(north):
    first = post(north, half_hours("north-1", "5", "5"), idempotency_key="k")
    assert post(market.client_for("north"), half_hours("north-1", "5", "5"), idempotency_key="k").json() == first.json()
    assert post(market.client_for("south"), half_hours("south-1"), idempotency_key="k").json()["stored"] == 1
    reused = post(north, half_hours("north-1", "6", "6"), idempotency_key="k")
    assert (reused.status_code, reused.json()["code"]) == (409, "idempotency-key-reused")


def test_every_route_needs_a_key_in_force_and_a_key_opens_no_admin_page(north, admin_client):
    key = market.key_for("north")
    forged = Client(headers={"Authorization": f"Bearer {key[:-4]}zzzz"})
    assert get(forged, "units", "north").status_code == 401
    revoke_api_key(prefix=key.split("_")[1], by=market.BY, now=market.NOW)
    for client in (Client(), admin_client, Client(headers={"Authorization": f"Bearer {key}"})):
        assert {get(client, name, "north").status_code for name in routes("north")} == {401}
        assert post(client, half_hours("north-1"))["WWW-Authenticate"] == "Bearer"
    assert north.get("/admin/settlement/statement/").status_code == 302


def test_a_key_is_stored_only_as_a_hash(north):
    secret = market.key_for("north").split("_")[2]
    assert secret not in str(list(ApiKey.objects.values()))


def test_a_provider_can_follow_links_from_its_statement_to_a_minute_and_reproduce_it_offline(north):
    [listed] = north.get("/api/v1/statements/").json()["results"]
    [award] = north.get(listed["url"]).json()["awards"]
    lines = north.get(award["url"]).json()
    assert (listed["version"], listed["total"], [line["amount"] for line in lines["lines"]]) == (
        2,
        "83.50",
        ["13.50", "70.00"],
    )
    minute = north.get(lines["lines"][1]["url"]).json()["working"][30]
    assert (minute["start"], minute["delivery"], minute["multiplier"]) == (SECOND_HALF, "0.8", "0.5")
    offline = result(north.get(lines["case_url"]).json())
    assert offline["lines"] == [{k: v for k, v in line.items() if k != "url"} for line in lines["lines"]]


def test_a_held_award_shows_its_reason_and_has_no_case(north):
    south = market.client_for("south")
    statement = south.get("/api/v1/statements/2023-07/").json()
    assert (statement["held_awards"], statement["awards"][1]["held"]["code"]) == (1, "missing-baseline")
    assert south.get("/api/v1/statements/2023-07/awards/south-held/case/").status_code == 409


def test_readings_show_their_corrections_and_how_they_stood_before(north):
    latest = north.get("/api/v1/units/north-1/readings/", HOUR).json()[1]
    assert (latest["start"], latest["watts"], [v["watts"] for v in latest["corrects"]]) == (SECOND_HALF, -200_000, [0])
    before = north.get("/api/v1/units/north-1/readings/", {**HOUR, "as_of": 1}).json()[1]
    assert (before["watts"], before["corrects"]) == (0, [])


def test_minute_kw_and_half_hourly_kwh_may_share_a_batch_and_json_numbers_are_exact(north):
    south = market.client_for("south")
    body = """[{"unit": "south-2", "end": "2023-07-03T16:30:00Z", "kw": -1.0005},
               {"unit": "south-1", "start": "2023-07-03T17:30:00+01:00", "kwh": 50}]"""
    assert post(south, body).json() == {"stored": 2, "corrected": 0, "repeated": 0, "superseded": 0, "gaps": 0}
    found = [south.get(f"/api/v1/units/{ref}/readings/", HOUR).json()[-1] for ref in ("south-2", "south-1")]
    assert [(r["start"], r["watts"]) for r in found] == [("2023-07-03T16:29:00Z", -1_001), (SECOND_HALF, 100_000)]


def test_a_bad_batch_names_every_bad_item_and_stores_none(north):
    good = {"unit": "north-1", "start": "2023-07-05T16:00:00Z", "kwh": "1"}
    bad = {
        "must be an object": 7,
        "unknown field 'kWh'": {**good, "kWh": 1},
        "needs one of kw and kwh": {**good, "kw": 1},
        "needs one of start and end": {"unit": "north-1", "kwh": 1},
        "has no offset": {**good, "start": "2023-07-05T16:00:00"},
        "off the half hour": {**good, "start": "2023-07-05T16:10:00Z"},
        "in the future": {**good, "start": "2123-07-05T16:00:00Z"},
        "kwh: 'NaN' is not a decimal": {**good, "kwh": "NaN"},
        "is not 1 or 30": {**good, "minutes": 5},
        "control character": {**good, "unit": "a\0"},
    }
    before = market.read_model_rows()
    answer = post(north, [good, *bad.values()])
    assert (answer.status_code, answer["Content-Type"]) == (400, "application/problem+json")
    for index, (problem, cause) in enumerate(zip(answer.json()["problems"], bad, strict=True), 1):
        assert problem["place"] == f"[{index}]"
        assert cause in problem["cause"]
    assert market.read_model_rows() == before


@pytest.mark.parametrize(
    ("body", "status"),
    [
        (b" ", 400),
        (b"[]", 400),
        (b"{", 400),
        (b"\xff", 400),
        (b"1e99999999999999999999", 400),
        (b"[" * 999, 413),
        (b" " * 9_000_000, 413),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_broken_or_oversized_body_is_refused(north, body, status):
    assert post(north, body).json()["status"] == status


def test_a_batch_past_the_limit_or_not_json_is_refused(north, monkeypatch):
    monkeypatch.setattr(posted, "MAX_READINGS", 1)
    assert post(north, half_hours("north-1")).status_code == 413
    assert north.post("/api/v1/readings/", {"unit": "north-1"}).status_code == 415


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("events/?month=July", 400),
        ("events/?award=%00", 400),
        (f"events/?cursor={b64encode(b'p=x').decode()}", 400),
        ("events/99999999999999999999999/", 404),
        ("awards/%00/", 400),
        ("events/?cursor=cD0%3D", 400),
        ("statements/2023-13/", 404),
        ("statements/2023-07/?version=0", 400),
        ("statements/2023-07/awards/north-award/lines/3/", 404),
        ("units/north-1/readings/", 400),
        ("units/north-1/readings/?start=2023-01-01T00:00Z&end=2024-01-01T00:00Z", 400),
        ("readings", 404),
        ("readings/", 405),
    ],
)
def test_every_error_is_a_problem_document(north, path, status):
    answer = north.get(f"/api/v1/{path}")
    assert (answer.status_code, answer["Content-Type"], answer.json()["status"]) == (
        status,
        "application/problem+json",
        status,
    )


def test_options_is_not_offered(north):
    assert north.options("/api/v1/readings/").status_code == 405


def test_lists_come_in_pages(north):
    south = market.client_for("south")
    first = south.get("/api/v1/awards/", {"limit": 1}).json()
    second = south.get(first["next"]).json()
    assert ([page["results"][0]["ref"] for page in (first, second)], second["next"]) == (
        ["south-award", "south-held"],
        None,
    )
