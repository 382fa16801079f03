import io
import json
import logging
import re
from types import SimpleNamespace

import pytest
from django.db import IntegrityError, transaction

from flexledger.dispatch.delivery import messages
from flexledger.eventlog.models import IdempotencyKey
from flexledger.portal.monitoring import logs

logger = logging.getLogger("flexledger.anything")


@pytest.fixture
def written(caplog):
    """What the JSON and the plain form each make of everything that is logged."""
    caplog.set_level(logging.INFO, logs.activity.name)
    handlers = [logging.StreamHandler(io.StringIO()) for _ in range(2)]
    for handler, form in zip(handlers, (logs.Json(), logs.Plain()), strict=True):
        handler.setFormatter(form)
        logging.root.addHandler(handler)
    yield SimpleNamespace(
        lines=lambda: [json.loads(line) for line in handlers[0].stream.getvalue().splitlines()],
        text=lambda: "".join(handler.stream.getvalue() for handler in handlers),
    )
    for handler in handlers:
        logging.root.removeHandler(handler)


def test_a_request_has_one_line_under_the_id_that_its_answer_carries(client, written):
    ids = [
        client.get("/api/v1/signals/", headers={"X-Request-ID": given})["X-Request-ID"]
        for given in ("", "made-by-the-proxy", 'not "an" id')
    ]
    assert [bool(re.fullmatch("[0-9a-f]{32}", each)) for each in ids] == [True, False, True]
    assert (ids[1], len(set(ids))) == ("made-by-the-proxy", 3)
    logger.warning("Outside\nany request: \udcff")
    *requests, other = written.lines()
    assert [(line["request_id"], line["message"], line["status"]) for line in requests] == [
        (each, "GET /api/v1/signals/", 401) for each in ids
    ]
    assert (other["message"], "request_id" in other) == ("Outside\nany request: \\udcff", False)


def test_keys_links_and_receipt_tokens_in_requests_never_reach_the_log(gateway, client, written, monkeypatch):
    link = gateway.request_account("north")
    key = client.post(link).json()["key"]
    receipt = messages.receipt_token(SimpleNamespace(id=7))
    client.get(f"/receipts/{receipt}/")
    client.get("/api/v1/signals/?password=hunter2", headers={"Authorization": f"Bearer {key}"})
    client.get(f"/api/v1/keys/{key}/")
    monkeypatch.setattr("flexledger.website.receipts.signals", lambda: 1 / 0)
    client.raise_request_exception = False
    failed = client.get(f"/receipts/{receipt}/")

    for secret in (link.split("/")[-2], key[-64:], receipt.partition(":")[2], "hunter2"):
        assert secret not in written.text()
    error, line = written.lines()[-2:]
    assert error["message"] == "Internal Server Error: /receipts/7:[hidden]/"
    assert "ZeroDivisionError" in error["error"]
    assert error["request_id"] == line["request_id"] == failed["X-Request-ID"]
    assert "POST /api/v1/key-links/[hidden]/" in written.text()


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("no postgresql://flex:p@ss/w0rd@db:5432/flex", "no postgresql://flex:[hidden]@db:5432/flex"),
        ("redis://:hunter2@cache:6379/0 is down", "redis://:[hidden]@cache:6379/0 is down"),
        ("host=db password=hunter2 port=5432", "host=db password=[hidden] port=5432"),
        ("at https://north.example/hook?code=abc&x=1 twice", "at https://north.example/hook?[hidden] twice"),
        ("whsec_YWJj+ZGVm/Z2hp= was used", "whsec_[hidden] was used"),
        (f"with flk_0123456789ab_{'ab' * 32}", "with flk_0123456789ab_[hidden]"),
        ("Authorization: Bearer abcd.efgh", "Authorization: Bearer [hidden]"),
        ("Bank(account_name='North Ltd', sort_code='1')", "Bank(account_name=[hidden], sort_code=[hidden])"),
        ('{"account_number": "31926819"}', '{"account_number": [hidden]}'),
        ("pay 60-16-13 for flex@north.example", "pay [hidden] for [hidden]"),
        ("Attempt 2 at close (job 123456) on 2026-04-07 failed", None),
        ("in _wait_for_the_earlier_versions_of_a_signal", None),
    ],
)
def test_a_secret_in_a_message_or_an_error_is_hidden_and_the_rest_is_kept(written, text, shown):
    logger.error("%s", text)
    assert written.lines()[0]["message"] == (shown or text)
    if shown:
        logger.error("It failed", exc_info=ValueError(text))
        assert written.lines()[1]["error"] == f"ValueError: {shown}"
        assert text not in written.text()


def test_an_error_that_quotes_bank_details_is_logged_without_them(db, written):
    row = {"account": "North Ltd\n601613", "key": "31926819", "request_hash": b"", "result": b"", "used_at": None}
    with pytest.raises(IntegrityError) as refused, transaction.atomic():
        IdempotencyKey.objects.create(**row)
    logger.error("It failed", exc_info=refused.value)
    logger.error("It failed", exc_info=ValueError("cannot pay 601613 31926819 for 1200023305967"))
    assert "used_at" in written.text()
    assert not re.findall("North Ltd|601613|31926819|1200023305967", written.text())
