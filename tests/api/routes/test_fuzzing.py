"""schemathesis against every operation, with the ids of real records. FUZZ_EXAMPLES=50 makes a deeper run."""

import os
import socket
from contextlib import suppress

import pytest
import schemathesis
from django.core.handlers.wsgi import WSGIHandler
from django.db import connections
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from hypothesis.errors import Unsatisfiable
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.core.failures import FailureGroup
from schemathesis.specs.openapi import checks

from flexledger.dispatch.delivery import addresses
from tests.api.routes.described import template_of
from tests.api.routes.scene import owner_of
from tests.scenarios import undone

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", "3"))
CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_headers_conformance,
    checks.response_schema_conformance,
]


@pytest.fixture
def application(monkeypatch):
    """No generated webhook address is looked up or connected to, and no request closes the test's transaction."""

    def no_network(*arguments, **options):
        raise AssertionError(f"the network was reached for {arguments}")

    monkeypatch.setattr(addresses, "resolve", lambda host, port: [])
    for name in ("getaddrinfo", "create_connection"):
        monkeypatch.setattr(socket, name, no_network)
    monkeypatch.setattr(type(connections["default"]), "close_if_unusable_or_obsolete", lambda _: None)
    return WSGIHandler()


def fuzz(operation, call, application, key, faults):
    real = {name: str(value) for name, value in call.match.kwargs.items() if f"{{{name}}}" in operation.path}
    cases = [operation.as_strategy(mode, **({"path_parameters": real} if real else {})) for mode in GenerationMode]
    statuses = []

    @settings(max_examples=EXAMPLES, phases=[Phase.generate])
    @given(st.one_of(cases), st.data())
    def send(case, data):
        if isinstance(case.body, dict) and case.body and isinstance(call.body, dict) and data.draw(st.booleans()):
            # One generated field in a request that is otherwise good gets past the parser, to the operation.
            name = data.draw(st.sampled_from(sorted(case.body)))
            case.body = call.body | {name: case.body[name]}
        case.headers.pop("Authorization", None)
        with undone():
            response = case.call(app=application, headers={"Authorization": key, "Host": "localhost"})
        statuses.append(response.status_code)
        try:
            case.validate_response(response, checks=CHECKS)
        except FailureGroup as failures:
            faults[operation.label] = (
                f"{failures.exceptions[0]}\n{case.query} {case.body!r:.300} {response.content[:300]}"
            )

    with suppress(Unsatisfiable):
        send()
    return statuses


@pytest.mark.once
def test_no_generated_request_gets_a_server_error_or_an_answer_outside_the_schema(scene, document, application):
    schema, faults, statuses = schemathesis.openapi.from_dict(document), {}, {}
    schema.app, schema.config.generation.with_security_parameters = application, False
    for call in scene.calls:
        with undone():
            call = call.prepared()
            key = owner_of(scene, call).defaults["HTTP_AUTHORIZATION"]
            statuses[str(call)] = fuzz(schema[template_of(call)][call.method], call, application, key, faults)
    assert not faults, "\n\n".join(f"{label}: {fault}" for label, fault in faults.items())
    assert not [call for call, found in statuses.items() if not found or 401 in found]
    assert sum(min(found) < 300 for found in statuses.values()) > len(statuses) / 2
    print(f"{sum(map(len, statuses.values())):,} requests to {len(statuses)} operations")
