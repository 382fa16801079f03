import re
import smtplib
import socket
import threading
import time
from datetime import timedelta
from ipaddress import ip_network

import pytest
from django.contrib.auth.models import User
from django.test import Client
from django.utils import timezone
from standardwebhooks.webhooks import Webhook, WebhookVerificationError

from flexledger.dispatch.delivery import addresses, attempts, webhooks
from flexledger.dispatch.models import Attempt, Signal
from flexledger.eventlog.models import Job, Record
from flexledger.output import mail
from tests import market
from tests.gateway import rules
from tests.live import award, iso


def hook(api, endpoint, route="channel/", **more):
    return api.ok("put", route, {"method": "webhook", "url": endpoint.url, **more})["secret"]


def alerts(live):
    return [each["alert"] for each in live.operator.get("operator/alerts/")["results"]]


def test_a_signal_is_signed_lists_its_units_and_has_the_fields_of_nies_table_6(live, endpoint):
    secret = hook(live.load(award("north-a", units=["north-2", "north-1"])).north, endpoint)
    live.dispatch()
    live.beat()
    [(path, headers, body)] = endpoint.posts
    message = Webhook(secret).verify(body, headers)
    assert (path, headers["webhook-id"], message["type"]) == ("/hook", "signal_1", "dispatch.start")
    expected = {
        "instruction_id": "INS00000001",
        "sent_at": "2026-04-07T14:00:00Z",
        "zone_id": "Z",
        "flexible_unit_id": "north-a",
        "units": ["north-1", "north-2"],
        "is_discretionary": False,
        "start": "2026-04-07T16:00:00Z",
        "capacity_kw": "1000",
        "direction": 1,
        "end": "2026-04-07T17:00:00Z",
        "expires_at": "2026-04-07T17:00:00Z",
        "version": 1,
    }
    assert {name: message["data"][name] for name in expected} == expected
    with pytest.raises(WebhookVerificationError):
        Webhook(secret).verify(body.replace(b'"1000"', b'"2000"'), headers)
    logged = b"".join(bytes(body) for body in Record.objects.values_list("body", flat=True))
    assert secret.encode() not in logged
    assert b"/hook" not in logged


def test_a_secret_is_shown_once_and_the_old_one_signs_for_a_day_after_rotation(live, endpoint):
    north = live.load(award("north-a")).north
    old, again, new = hook(north, endpoint), hook(north, endpoint), hook(north, endpoint, rotate_secret=True)
    assert (again, north.get("channel/")["secret"]) == (None, None)
    north.ok("post", "sandbox/dispatches/")
    live.beat()
    assert Webhook(old).verify(*endpoint.posts[0][:0:-1]) == Webhook(new).verify(*endpoint.posts[0][:0:-1])
    live.later(hours=24)
    with pytest.raises(WebhookVerificationError):
        Webhook(old).verify(*endpoint.posts[-1][:0:-1])


def test_a_group_can_have_its_own_channel(live, endpoint):
    north = live.load(award("north-a"), award("north-b")).north
    hook(north, endpoint, "awards/north-b/channel/")
    live.dispatch("2")
    live.beat()
    assert [signal["flexible_unit_id"] for signal in endpoint.signals] == ["north-b"]
    north.ok("delete", "awards/north-b/channel/")
    live.beat("18:00")
    assert (len(endpoint.posts), north.call("get", "awards/north-b/channel/").status_code) == (1, 404)


def test_a_signal_is_retried_under_one_id_until_it_arrives_and_then_no_more(live, endpoint):
    hook(live.load(award("north-a")).north, endpoint)
    live.dispatch()
    for endpoint.status in (500, 302, 204, 204):
        live.later(seconds=8)
    assert [(path, headers["webhook-id"]) for path, headers, _ in endpoint.posts] == [("/hook", "signal_1")] * 3
    assert len({body for *_, body in endpoint.posts}) == 1
    outcomes = [each["outcome"] for each in live.north.get("signals/1/")["attempts"]]
    assert outcomes == ["delivered", "it answered 302, and redirects are not followed", "it answered 500"]


def test_a_start_that_is_still_being_retried_never_follows_its_stop(live, endpoint):
    hook(live.load(award("north-a")).north, endpoint)
    event, endpoint.status = live.dispatch(), 503
    live.beat()
    live.change(event, "stand-down")
    endpoint.status = 204
    live.beat()
    live.later(minutes=1)
    assert endpoint.told == [("start", 1), ("stop", 2)]
    assert [signal["type"] for signal in live.north.get("signals/")["results"]] == ["stop"]


def test_a_stop_waits_for_a_start_that_is_on_its_way_to_a_slow_endpoint(committed_db, live, endpoint):
    hook(live.load(award("north-a")).north, endpoint)
    event, arrived, order, answer = live.dispatch(), threading.Event(), [], endpoint.answer

    def slowly(handler):
        if not arrived.is_set():
            arrived.set()
            time.sleep(0.7)
        order.append(len(endpoint.posts))
        answer(handler)

    def deliver(signal_id):
        attempts.attempt_delivery(signal_id=signal_id, number=1, by=market.BY, now=timezone.now())

    def stand_down():
        assert arrived.wait(10)
        live.change(event, "stand-down")
        deliver(2)

    endpoint.answer = slowly
    market.at_once(lambda: deliver(1), stand_down)
    assert (endpoint.told, order) == ([("start", 1), ("stop", 2)], [1, 2])


def test_an_expired_start_is_never_sent_and_so_is_not_assessed(live, endpoint):
    hook(live.load(award("north-a")).north, endpoint)
    live.dispatch()
    live.beat("18:00")
    assert endpoint.told == [("stop", 2)]
    result = live.result("north-a")
    assert (result["total"], [line["kind"] for line in result["lines"]]) == ("80.00", ["availability"])


def test_an_endpoint_that_is_down_excuses_nothing_unless_staff_find_the_fault_was_the_operators(live, endpoint):
    hook(live.load(award("north-a")).north, endpoint)
    event, endpoint.status = live.dispatch(), 500
    live.beat()
    assert "not over" in live.staff.refused(event, "rule_unsent", reason="Early")
    assert live.paid("north-a") == ("0.00", "0.00")
    live.staff.do(event, "rule_unsent", reason="Our firewall")
    assert live.paid("north-a") == ("80.00", "0.00")


def test_a_delivery_that_runs_twice_queues_one_retry(live, endpoint):
    hook(live.load(award("north-a")).north, endpoint)
    live.dispatch()
    endpoint.status = 500
    for _ in range(2):
        attempts.attempt_delivery(signal_id=1, number=1, by=market.BY, now=timezone.now())
    assert (len(endpoint.posts), Job.objects.filter(arguments__number=2).count()) == (1, 1)


def test_an_endpoint_that_answers_a_byte_at_a_time_is_cut_off(endpoint, monkeypatch):
    def drip(handler):
        try:
            for byte in b"HTTP/1.1 204 No Content\r\nX: " + b"x" * 40 + b"\r\n\r\n":
                handler.wfile.write(bytes([byte]))
                time.sleep(0.05)
        except OSError:
            pass

    endpoint.answer = drip
    monkeypatch.setattr(webhooks, "DEADLINE_SECONDS", 0.3)
    assert webhooks.post(endpoint.url, b"{}", {}).text == "there was no answer in time"


@pytest.fixture
def dialled(monkeypatch):
    """Where the portal tried to connect. Nothing is looked up, and no connection is made."""
    tried = []

    def refuse(address, timeout):
        tried.append(address)
        raise ConnectionRefusedError

    monkeypatch.setattr(socket, "create_connection", refuse)
    monkeypatch.setattr(addresses, "resolve", lambda host, port: pytest.fail("looked a name up"))
    return tried


NOT_PUBLIC = [
    *("127.0.0.1", "10.1.2.3", "172.16.0.1", "192.168.1.1", "169.254.1.1", "100.64.0.1", "0.0.0.0", "224.0.0.1"),
    *("192.0.0.8", "255.255.255.255", "::1", "::", "fe80::1", "fc00::1", "ff0e::1", "::ffff:10.0.0.1", "::10.0.0.1"),
    *("64:ff9b::a00:1", "2002:a00:1::", "2001::a00:1"),
]


@pytest.mark.parametrize("address", NOT_PUBLIC)
def test_a_name_that_points_to_any_address_that_is_not_public_is_never_dialled(dialled, monkeypatch, address):
    monkeypatch.setattr(addresses, "resolve", lambda host, port: ["93.184.215.14", address])
    assert "not public" in webhooks.post("https://provider.test/", b"{}", {}).text
    assert dialled == []


def test_the_address_is_checked_at_every_connection_and_plain_http_needs_the_operators_leave(
    dialled, monkeypatch, settings
):
    answers = iter([["93.184.215.14"], ["10.0.0.1"], ["93.184.215.14"], ["10.0.0.1"]])
    monkeypatch.setattr(addresses, "resolve", lambda host, port: next(answers))
    outcomes = [webhooks.post(f"{scheme}://provider.test/", b"{}", {}).text for scheme in ("https", "https", "http")]
    assert ["not public" in outcome for outcome in outcomes] == [False, True, True]
    settings.WEBHOOK_NETWORKS = [ip_network("10.0.0.0/24")]
    webhooks.post("http://provider.test/", b"{}", {})
    assert dialled == [("93.184.215.14", 443), ("10.0.0.1", 80)]


def test_an_address_that_could_never_be_used_is_refused_when_it_is_set(live, dialled):
    north = live.load(award("north-a")).north
    bad = [
        "http://provider.test/",
        "https://10.0.0.1/",
        "https://[::1]/",
        "ftp://provider.test/",
        "https://a:b@provider.test/",
    ]
    for url in [*bad, "https://provider.test:99999/", "https://provider.test/a b", "https:///x", "https://a..test/"]:
        assert rules(north.call("put", "channel/", {"method": "webhook", "url": url})) == ["webhook-address"], url
    assert rules(north.call("put", "channel/", {"method": "webhook"})) == ["channel"]
    assert rules(north.call("put", "channel/", {"method": "email", "email": "a@b.test"})) == ["email-unavailable"]
    assert north.get("channel/")["method"] == "poll"


def test_polling_delivers_a_signal_and_its_receipt_has_the_fields_of_nies_table_7(live):
    north = live.load(award("north-a")).north
    live.dispatch()
    assert Signal.objects.get().delivered_at is None
    assert north.get("signals/")["results"][0]["delivered_at"]
    assert north.get("signals/?after=1")["results"] == []
    receipt = {"instruction_id": "INS00000001", "zone_id": "Z", "flexible_unit_id": "north-a", "is_confirmed": True}
    assert rules(north.call("post", "signals/1/receipt/", receipt | {"zone_id": "Y"})) == ["receipt-mismatch"]
    assert live.south.call("post", "signals/1/receipt/", receipt).status_code == 404
    for _ in range(2):
        answer = north.ok("post", "signals/1/receipt/", receipt | {"sent_at": iso("14:59:58")})
    assert answer == receipt | {"sent_at": "2026-04-07T13:59:58Z", "received_at": "2026-04-07T14:00:00Z", "note": ""}
    assert Record.objects.filter(type="signal.acknowledged").count() == 1


def test_staff_are_alerted_once_to_each_way_in_which_a_signal_fails(live, email):
    north = live.load(award("north-a")).north
    User.objects.update(email="control@operator.example")
    live.dispatch()
    seen = []
    for step in (
        lambda: live.later(seconds=59),
        lambda: live.later(seconds=1),
        lambda: north.get("signals/"),
        lambda: live.later(seconds=60),
        lambda: north.ok("post", "signals/1/receipt/", {"is_confirmed": False, "note": "<b>Tripped</b>"}),
    ):
        step()
        seen.append(alerts(live))
    assert seen == [[], ["undelivered"], [], ["unacknowledged"], ["receipt-error"]]
    assert "Receipt error: &lt;b&gt;Tripped" in live.staff.get("/admin/").text
    live.staff.do(Signal.objects.get(), "dismiss", reason="Called another")
    live.later(minutes=5)
    assert alerts(live) == []
    assert [(sent.to, sent.body.split(":")[0]) for sent in email] == [
        (["control@operator.example"], kind) for kind in ("Undelivered", "Unacknowledged", "Receipt error")
    ]


def test_an_optional_signal_and_an_expected_stop_raise_no_alert(live):
    live.load(award("north-a", product="sustain")).beat("15:45")
    for clock in ("16:00", "20:00", "20:10"):
        live.beat(clock)
    assert (Signal.objects.count(), Record.objects.filter(type="signal.alert-raised").count()) == (2, 0)


def test_a_telephone_call_counts_as_delivery_and_receipt_and_ends_the_retries(live, endpoint):
    hook(live.load(award("north-a")).north, endpoint)
    live.dispatch()
    endpoint.status = 500
    live.later(seconds=60)
    assert alerts(live) == ["undelivered"]
    live.staff.do(Signal.objects.get(), "telephoned", answer="confirmed", note="Read back")
    live.later(minutes=2)
    signal = live.north.get("signals/1/")
    assert (signal["method"], signal["receipt"]["is_confirmed"], alerts(live)) == ("telephone", True, [])
    assert len(endpoint.posts) == 1


@pytest.fixture
def by_email(live, email):
    north = live.load(award("north-a")).north
    north.ok("post", "users/", {"name": "Night desk", "email": "desk@north.example"})
    assert rules(north.call("put", "channel/", {"method": "email", "email": "x@else.example"})) == ["channel-email"]
    north.ok("put", "channel/", {"method": "email", "email": "Desk@north.example"})
    live.dispatch()
    return email


def test_an_emailed_signal_has_nies_format_and_a_link_that_confirms_only_when_it_is_pressed(live, by_email):
    live.beat()
    [sent] = by_email
    assert (sent.to, sent.subject) == (["desk@north.example"], "START north-a: instruction INS00000001, version 1")
    assert "Start Time: 17:00:00 07/04/2026 BST\nFlexible Capacity: 1000 kW\nDirection: +1" in sent.body
    link, browser = re.search(r"/receipts/\S+", sent.body)[0], Client(enforce_csrf_checks=True)
    assert "Confirm receipt" in browser.get(link).text
    assert "Must say what is wrong" in browser.post(link, {"answer": "error"}).text
    assert browser.post(link.replace("/1:", "/2:"), {"answer": "confirm"}).status_code == 404
    assert Signal.objects.get().is_confirmed is None
    assert "You have confirmed receipt" in browser.post(link, {"answer": "confirm"}).text
    live.at(timezone.now() + timedelta(hours=3))
    assert browser.get(link).status_code == 404


@pytest.mark.parametrize(
    ("failure", "availability"),
    [
        (ConnectionRefusedError(), "80.00"),
        (smtplib.SMTPRecipientsRefused({"desk": (550, b"5.1.1 No such user")}), "0.00"),
    ],
)
def test_an_email_is_unsent_if_the_operators_server_fails_but_not_if_the_address_is_bad(
    live, by_email, monkeypatch, failure, availability
):
    def fail(*arguments, **options):
        raise failure

    monkeypatch.setattr(mail, "send_mail", fail)
    live.beat()
    assert Attempt.objects.get().outcome != "delivered"
    assert live.paid("north-a") == (availability, "0.00")


def test_a_signal_that_waits_behind_its_providers_slow_endpoint_counts_as_sent(live, endpoint):
    live.load(award("north-a"), award("north-b"), award("south-c"))
    for api in (live.north, live.south):
        hook(api, endpoint)
    live.dispatch("3")
    answer = endpoint.answer

    def slowly(handler):
        live.at(timezone.now() + timedelta(seconds=7))
        answer(handler)

    endpoint.answer = slowly
    attempts.attempt_delivery(signal_id=1, number=1, by=market.BY, now=timezone.now())
    sent = [(bool(signal.instruction.sent_at), bool(signal.delivered_at)) for signal in Signal.objects.order_by("id")]
    assert sent == [(True, True), (True, False), (False, False)]


def test_a_provider_that_changes_to_polling_is_delivered_what_its_endpoint_refused(live, endpoint):
    hook(live.load(award("north-a")).north, endpoint)
    live.dispatch()
    endpoint.status = 500
    live.beat()
    live.north.ok("put", "channel/", {"method": "poll"})
    assert live.north.get("signals/")["results"][0]["delivered_at"]


def test_an_email_address_that_cannot_be_encoded_excuses_nothing(live, email):
    address = f"ops@{'é' * 60}.example"
    live.load(award("north-a")).north.ok("post", "users/", {"name": "Sam", "email": address, "phone": "01632 960001"})
    live.north.ok("put", "channel/", {"method": "email", "email": address})
    live.dispatch()
    live.beat()
    assert "cannot be encoded" in Attempt.objects.get().outcome
    assert live.north.get("events/1/")["assessed"]
