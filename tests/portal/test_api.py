import json
import re
from base64 import b64encode
from types import SimpleNamespace

import jsonschema
import pytest
from django.core.management import call_command
from django.test import Client
from django.urls import get_resolver, resolve, reverse

from flexledger.dispatch.api.operator_base import OperatorView
from flexledger.metering import posted
from flexledger.registry import operations
from flexledger.registry.api import ProviderView
from flexledger.registry.models import ApiKey
from tests import market
from tests.everything import everything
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


def market_routes(api):
    """The same for the market's routes, once `everything` has happened. tests/trades keeps providers apart on these."""
    [unit, _], week = api.units, ["RESTORE-1", "2026-04-13"]
    lists = ("users", "qualification", "agreements", "supplier-details", "zones", "assets", "eligibility", "products")
    return {
        **{name: [] for name in (*lists, "opportunities", "responses")},
        "user": [1],
        "asset": ["held"],
        "asset-readings": ["two-way"],
        "reading-uploads": [],
        "reading-upload": [getattr(api, "upload", None)],
        "all-conventions": [],
        "conventions": ["kept"],
        "unit-assets": [unit],
        "unit-change": [unit],
        "opportunity": ["SEASON"],
        "response": ["SEASON", "main"],
        "standing-declaration": ["RESTORE-1"],
        "award-week": week,
        **{name: [] for name in ("signals", "channel", "stops", "sandbox", "sandbox-dispatches", "gaps")},
        **{name: [] for name in ("reports", "earnings", "follow-ups")},
        **{name: [getattr(api, "follow_up", 0)] for name in ("event-report", "follow-up")},
        **{name: [] for name in ("bills", "queries", "invoices", "adjustments", "revisions", "notifications")},
        "bill": ["2026-05"],
        "statement-changes": ["2026-05"],
        "query": [getattr(api, "query", 0)],
        "invoice": [getattr(api, "invoice", 0)],
        **{name: [] for name in ("baselines", "baseline-profiles", "baseline-reviews", "nomination-accuracy")},
        **{name: [unit] for name in ("unit-baseline", "nominations", "next-nomination")},
        **{name: [getattr(api, "baseline", 0)] for name in ("baseline", "baseline-cases")},
        "connections": [],
        **{name: ["north-solar"] for name in ("orders", "connection-periods", "reinforcement")},
        "statement-curtailment": ["2026-05"],
        "signal": [1],
        "award-channel": ["north-nie"],
        "award-proving": ["north-nie"],
        "notice": ["north-nie", getattr(api, "notice", 0)],
    }


OTHERS = {"readings", "pin", "pqq", "acceptance", "assets-csv", "assets-xlsx", "weekly-declaration", "weekly-price"}
OTHERS |= {"events-csv", "signal-receipt", "notice-form", "unit-stop", "sandbox-stop"}
OTHERS |= {"event-report-pdf", "follow-up-form", "statement-evidence"}
OTHERS |= {"statement-pdf", "invoice-pdf", "query-messages"}
OTHERS |= {"baseline-recalculate"}
PUBLIC = {"account-requests", "key-link"}


def test_the_routes_tested_here_are_all_that_there_are_and_only_two_need_no_key():
    _, api = get_resolver().namespace_dict["api"]
    patterns = [pattern for app in api.url_patterns for pattern in app.url_patterns]
    listed = {*routes("north"), *market_routes(SimpleNamespace(units="ab")), *OTHERS, *PUBLIC}
    operators = {p.name for p in patterns if issubclass(p.callback.view_class, OperatorView)}
    assert operators == {p.name for p in patterns if str(p.pattern).startswith("operator/")}
    assert {pattern.name for pattern in patterns} - operators == listed
    assert {p.name for p in patterns if not issubclass(p.callback.view_class, ProviderView)} - operators == PUBLIC


@pytest.mark.parametrize("name", routes("north"))
def test_one_provider_cannot_reach_anothers_data_by_any_route(north, name):
    south = market.client_for("south")
    own = get(north, name, "north")
    assert own.status_code == get(south, name, "south").status_code == 200
    assert b"south" not in own.content
    if routes("south")[name] == routes("north")[name]:
        assert own.content != get(south, name, "south").content
    else:
        theirs, nobodys = get(north, name, "south"), get(north, name, "nobody")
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
    operations.revoke_api_key(prefix=key.split("_")[1], by=market.BY, now=market.NOW)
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


def as_json_schema(node):
    """OpenAPI 3.0 spells "or null" its own way."""
    if isinstance(node, list):
        return [as_json_schema(item) for item in node]
    if not isinstance(node, dict):
        return node
    converted = {key: as_json_schema(value) for key, value in node.items()}
    if "properties" in node:
        converted["additionalProperties"] = False
    return {"anyOf": [converted, {"type": "null"}]} if node.get("nullable") else converted


def assert_described(answers):
    described = as_json_schema(json.loads(Client().get("/api/schema/", {"format": "json"}).content))
    for answer in answers:
        route = re.sub(r"<\w+:(\w+)>", r"{\1}", resolve(answer.request["PATH_INFO"]).route)
        operation = described["paths"][f"/{route}"][answer.request["REQUEST_METHOD"].lower()]
        schema = operation["responses"][str(answer.status_code)]["content"][answer["Content-Type"]]["schema"]
        jsonschema.validate(answer.json(), {**schema, "components": described["components"]})


def test_openapi_is_valid_and_describes_what_each_route_really_answers(north, tmp_path):
    call_command("spectacular", "--validate", "--fail-on-warn", "--file", tmp_path / "api.yaml")
    south = market.client_for("south")
    answers = [get(south, name, "south") for name in routes("south")]
    assert_described([*answers, post(south, half_hours("south-1")), get(south, "award", "nobody")])


def test_openapi_describes_the_markets_routes_too(gateway):
    north, _ = everything(gateway)
    north.ok(
        "put",
        "awards/RESTORE-1/declaration/",
        {"capacity_kw": 1, "hours": [{"days": "mon", "start": "9:00", "end": "17:00"}]},
    )
    answers = [north.client.get(reverse(f"api:{name}", args=args), HOUR) for name, args in market_routes(north).items()]
    controls = ("dispatch-requests/", "dispatch-requests/2/", "events/", "events/2/", "alerts/")
    controls += ("constraints/GSP/periods/", "constraints/GSP/periods/1/")
    answers += [north.operator.call("get", f"operator/{route}") for route in controls]
    assert {answer.status_code for answer in answers} == {200}
    assert_described([*answers, north.bid("SEASON", "none"), north.call("post", "assets/", {"ref": "held"})])
