"""The OpenAPI description is complete and true.

After changing what a route answers, record its example again: RECORD_EXAMPLES=1 ./run test tests/api/routes
"""

import json
import os
import re

import pytest
from django.core.management import call_command
from django.http import QueryDict
from django.test import Client

from flexledger.api.openapi import EXAMPLES
from flexledger.dispatch.delivery.messages import webhook_body
from flexledger.dispatch.models import Signal
from tests.api.routes.described import Checker, operation_of, operations
from tests.api.routes.scene import Call, owner_of
from tests.scenarios import undone

pytestmark = [pytest.mark.once, pytest.mark.django_db]

_FOR_SHOW = {
    "<script>alert\\(1\\)</script>": "As agreed by telephone",
    "http://testserver": "https://portal.example",
    r"(flk_\w{12}_)\w{64}": r"\1…",
    r"whsec_[\w+/=]+": "whsec_…",
    r"(?<![\w-])[\w-]{43}(?![\w-])": "TOKEN",
}


def shortened(value):
    if isinstance(value, list):
        return [shortened(each) for each in value[: 1 if value and isinstance(value[0], dict) else 3]]
    if isinstance(value, dict):
        return {name: shortened(each[-1:] if name == "results" else each) for name, each in value.items()}
    for pattern, shown in _FOR_SHOW.items() if isinstance(value, str) else ():
        value = re.sub(pattern, shown, value)
    return value


def record(scene, exchanges):
    shown = {}
    for operation, call, answer in exchanges:
        asked = QueryDict(call.path.partition("?")[2]).dict()
        route = {name: value if isinstance(value, int) else str(value) for name, value in call.match.kwargs.items()}
        example = {"parameters": shortened(route | asked), "status": answer.status_code}
        example |= {} if call.body is None else {"request": call.body}
        example |= {"response": shortened(answer.json())} if answer.get("Content-Type") == "application/json" else {}
        shown[operation["operationId"]] = example
    for kind, signal in {
        each.type: each for each in Signal.objects.filter(instruction__kind="called").order_by("id")
    }.items():
        shown[f"webhook_dispatch_{kind}"] = {"request": json.loads(webhook_body(signal))}
    refused = [
        Call("get", "events/?month=July").sent_by(scene.north.client),
        Call("get", "events/").sent_by(Client()),
        Call("get", "awards/none/").sent_by(scene.north.client),
        Call("post", "users/", {"name": "Meters", "email": "meters@north.example"}).sent_by(scene.north.client),
    ]
    errors = {answer.status_code: answer.json() for answer in refused}
    lines = [
        ",\n".join(
            f"{json.dumps(str(name))}: {json.dumps(each, ensure_ascii=False)}" for name, each in sorted(part.items())
        )
        for part in (errors, shown)
    ]
    EXAMPLES.write_text('{{"errors": {{\n{}\n}}, "operations": {{\n{}\n}}}}\n'.format(*lines), encoding="utf-8")


def test_every_operation_succeeds_and_answers_as_it_is_described(scene, document):
    checker, exchanges, faults = Checker(document), [], []
    for call in scene.calls:
        with undone():
            call = call.prepared()
            answer, operation = call.sent_by(owner_of(scene, call)), operation_of(document, call)
        if answer.status_code >= 300:
            faults.append(f"{call}: {answer.text}")
            continue
        exchanges.append((operation, call, answer))
        content = operation["responses"][str(answer.status_code)].get("content", {})
        if "*/*" not in content and answer.content:
            schema = content[answer["Content-Type"].partition(";")[0]]["schema"]
            if answer["Content-Type"] == "application/json":
                found = checker.faults(json.loads(answer.content, parse_float=_no_float), schema)
                faults += [f"{call}: {fault}" for fault in found]
    assert not faults, "\n".join(faults)
    if os.environ.get("RECORD_EXAMPLES"):
        record(scene, exchanges)


def _no_float(text):
    raise AssertionError(f"{text} should be a decimal string")


def test_the_description_is_valid_with_no_warning(tmp_path):
    call_command("spectacular", "--validate", "--fail-on-warn", "--format", "openapi-json", "--file", tmp_path / "api")


def test_every_operation_is_explained_and_keeps_the_id_under_which_its_example_was_recorded(document):
    tags, faults = {tag["name"] for tag in document["tags"]}, []
    for each in operations(document):
        own_words = each["description"].partition("Needs ")[0]
        is_scoped = "x-scopes" in each or each["operationId"].startswith("webhook")
        if not (each["summary"] and own_words and is_scoped and len(each["tags"]) == 1 and each["tags"][0] in tags):
            faults.append(each["operationId"])
        asked = (one for one in each.get("parameters", ()) if one["in"] != "path")
        faults += [f"{each['operationId']}: {one['name']}" for one in asked if not one.get("description")]
    assert not faults, faults
    assert {each["operationId"] for each in operations(document)} == json.loads(EXAMPLES.read_bytes())[
        "operations"
    ].keys()
    assert document["webhooks"].keys() == {"dispatch.start", "dispatch.stop"}


def test_every_json_body_has_an_example_and_every_example_fits_its_schema(document):
    checker, faults = Checker(document), []
    for each in operations(document):
        examples = [(one["example"], one["schema"]) for one in each.get("parameters", ()) if "example" in one]
        parts = [each.get("requestBody", {}), *each["responses"].values()]
        for media in (media for part in parts for media in part.get("content", {}).values()):
            examples += [(example["value"], media["schema"]) for example in media.get("examples", {}).values()]
        faults += [f"{each['operationId']}: {fault}" for pair in examples for fault in checker.faults(*pair)]
        bodies = [
            part["content"]["application/json"] for part in parts if "application/json" in part.get("content", {})
        ]
        if bodies and not any("examples" in body for body in bodies):
            faults.append(f"{each['operationId']} has no example")
    assert not faults, "\n".join(faults)


def test_every_list_comes_in_pages_unless_it_is_bounded_some_other_way(document):
    whole = {
        each["operationId"]
        for each in operations(document)
        if each["operationId"].endswith("_list")
        and not {"cursor", "limit"} <= {one["name"] for one in each.get("parameters", ())}
    }
    assert whole == {"products_list", "units_readings_list", "assets_readings_list", "units_readings_latest_list"}


def test_every_filter_takes_what_it_describes_and_refuses_a_bad_value_by_name(scene, document):
    tried = 0
    for call in scene.calls:
        operation = operation_of(document, call)
        for one in operation.get("parameters", ()) if operation["operationId"].endswith("_list") else ():
            if one["in"] != "query" or one.get("required"):
                continue
            path, client = f"{call.path}{'&' if '?' in call.path else '?'}{one['name']}=", owner_of(scene, call)
            refused = Call("get", f"{path}no/such").sent_by(client)
            assert (refused.status_code, refused.json()["problems"][0]["place"]) == (400, one["name"]), path
            if good := _value_for(one):
                assert Call("get", path + good).sent_by(client).status_code == 200, path
            tried += 1
    assert tried > 100


def _value_for(parameter):
    schema, by_name = parameter["schema"], {"month": "2026-05", "zone": "DYN", "postcode": "EX11AA", "cursor": ""}
    by_type = {"date-time": "2026-05-01T00:00:00Z", "date": "2026-05-01", "boolean": "true", "integer": "1"}
    usual = by_type.get(schema.get("format")) or by_type.get(schema["type"], "some-ref")
    return by_name.get(parameter["name"], schema.get("enum", [usual])[0])


def test_the_browsable_page_has_only_local_assets_and_no_inline_script(client):
    page = client.get("/api/docs/").text
    assert re.findall(r"<script(?![^>]* src=)|<style| on\w+=", page) == []
    assets = re.findall(r'(?:src|href)="(?!data:|/api/)([^"]+)"', page)
    assert [client.get(each).status_code for each in assets if each.startswith("/static/")] == [200] * len(assets) != []
