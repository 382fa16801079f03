import re
from pathlib import Path

import pytest
from django.db import connection
from django.test import Client
from django.urls import get_resolver
from rest_framework import exceptions

from flexledger.api.accounts import UserList
from flexledger.core.errors import Refusal
from flexledger.web import problems
from tests import market

MANUAL = Path(__file__).parents[2] / "docs/reference/api.md"
FROM_THE_FRAMEWORK = (
    exceptions.NotAuthenticated,
    exceptions.AuthenticationFailed,
    exceptions.PermissionDenied,
    exceptions.MethodNotAllowed,
    exceptions.NotAcceptable,
    exceptions.UnsupportedMediaType,
    exceptions.ParseError,
)
NOT_FROM_THE_API = {
    # Why an award is held, or a baseline is missing. They come in answers, and not as errors.
    *("event-not-over", "calculation-failed", "missing-baseline", "notice-undecided", "proving-test-undecided"),
    *("no-baseline", "too-little-history", "expired-profile", "missing-nomination", "no-assets"),
    # For staff and commands.
    *("does-not-reconcile", "revision-overtaken", "month-not-over", "jobs-failed", "cannot-settle"),
    "needs-confirmation",
    *("log-damaged", "unknown-event-type", "bad-backup", "database-in-use"),
}


def kinds_of(refusal):
    return {refusal}.union(*map(kinds_of, refusal.__subclasses__()))


def test_the_manual_lists_every_code_under_its_status():
    assert get_resolver().url_patterns  # This imports all that a route can raise.
    commands_own = ("flexledger.portal", "flexledger.demo", "tests")
    own = (kind for kind in kinds_of(Refusal) if not kind.__module__.startswith(commands_own))
    real = {(problems.status_of(kind), kind.code) for kind in own if kind.code not in NOT_FROM_THE_API}
    real |= {(kind.status_code, kind.default_code.replace("_", "-")) for kind in FROM_THE_FRAMEWORK}
    rows = re.findall(r"^\| (\d{3}) \| `([a-z-]+)` \|", MANUAL.read_text(), re.MULTILINE)
    assert {(int(status), code) for status, code in rows} == real | {
        (500, problems.SERVER_ERROR),
        (503, problems.UNAVAILABLE),
    }


def test_failures_outside_any_operation_are_problem_documents_too(db, monkeypatch):
    market.load()
    north = Client(raise_request_exception=False, headers={"Authorization": f"Bearer {market.key_for('north')}"})
    monkeypatch.setattr(UserList, "get_queryset", lambda view: {}["a secret"])
    answers = [
        (400, "invalid-input", north.get("/api/v1/units/", headers={"Host": "elsewhere.example"})),
        (400, "invalid-input", north.get("/api/v1/units/?" + "&".join(["a=1"] * 6_000))),
        (400, "parse-error", north.generic("POST", "/api/v1/readings/uploads/", "x", "multipart/form-data")),
        (404, "not-found", north.get("/api/v2/units/")),
        (405, "method-not-allowed", north.patch("/api/v1/units/", headers={"Idempotency-Key": "k"})),
        (406, "not-acceptable", north.get("/api/v1/units/", headers={"Accept": "text/html"})),
        (415, "unsupported-media-type", north.post("/api/v1/units/", "name=x", "text/plain")),
        (500, "server-error", north.get("/api/v1/users/")),
    ]
    for status, code, answer in answers:
        assert (answer.status_code, answer["Content-Type"], answer.json()["code"]) == (
            status,
            problems.MEDIA_TYPE,
            code,
        )
        assert "secret" not in answer.text
    assert north.get("/api/v1/events.csv?month=2023-07", headers={"Accept": "text/csv"}).status_code == 200


@pytest.mark.postgresql
@pytest.mark.parametrize(
    ("sql", "expected"),
    [
        ("SELECT pg_terminate_backend(pg_backend_pid())", (503, "unavailable", "2")),
        ("SET LOCAL statement_timeout = 1; SELECT pg_sleep(1)", (503, "busy", "1")),
        ("SELECT 1 / 0", (500, "server-error", None)),
    ],
)
def test_a_database_that_has_gone_away_is_told_apart_from_a_fault(committed_db, monkeypatch, sql, expected):
    market.load()
    north = Client(raise_request_exception=False, headers={"Authorization": f"Bearer {market.key_for('north')}"})
    monkeypatch.setattr(UserList, "get_queryset", lambda view: connection.cursor().execute(sql))
    answer = north.get("/api/v1/users/")
    connection.close()
    assert (answer.status_code, answer.json()["code"], answer.get("Retry-After")) == expected


def test_filters_narrow_a_list_and_combine(db):
    market.busy_market()
    south = market.client_for("south")

    def found(path):
        return len(south.get(f"/api/v1/{path}").json()["results"])

    assert [found(f"units/?zone={zone}") for zone in ("Z", "elsewhere")] == [2, 0]
    assert [found(f"events/?starts_from=2023-07-03T16:0{minute}:00Z") for minute in "01"] == [2, 0]
    assert [found(f"events/?award=south-held&starts_before=2023-07-03T16:0{minute}:00Z") for minute in "01"] == [0, 1]
    assert "did you mean dynamic?" in south.get("/api/v1/awards/?product=dynamc").json()["detail"]
