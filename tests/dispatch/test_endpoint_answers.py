"""What the portal does when a webhook answers 410, or asks for a wait, and whose certificate it believes."""

import threading
from datetime import UTC, datetime, timedelta
from ipaddress import ip_network

import pytest
from django.contrib.auth.models import User
from django.core.management import call_command

from flexledger.dispatch.delivery import addresses
from flexledger.dispatch.delivery.retry_after import wait_asked
from flexledger.dispatch.models import Instruction, Signal
from flexledger.dispatch.queries.doubts import is_in_doubt
from flexledger.eventlog.models import Record
from flexledger.portal.apps import load_authorities
from tests.access.people import words
from tests.dispatch.conftest import Endpoint
from tests.dispatch.test_delivery import alerts, hook
from tests.live import award


@pytest.mark.parametrize(
    ("header", "seconds"),
    [
        (" 120 ", 120),
        ("0000000000007", 7),
        ("Tue, 07 Apr 2026 14:02:00 GMT", 120),
        ("Tuesday, 07-Apr-26 14:02:00 GMT", 120),
        ("Tue Apr  7 14:02:00 2026", 120),
        *((huge, 900) for huge in ("86400", "9" * 5_000, "Fri, 31 Dec 9999 23:59:59 GMT")),
        *((bad, None) for bad in ("", "0", "-5", "1.5", "²", "soon", "Tue, 07 Apr 2026 13:00:00 GMT")),
        (f"Tue, 07 Apr {'9' * 30} 14:02:00 GMT", None),
    ],
    ids=lambda value: str(value)[:30],
)
def test_retry_after_is_seconds_or_any_http_date_and_at_most_15_minutes(header, seconds):
    wait = wait_asked(header, now=datetime(2026, 4, 7, 14, tzinfo=UTC))
    assert wait == (seconds and timedelta(seconds=seconds))


def test_410_disables_the_webhook_and_tells_both_sides_until_it_is_set_again(live, endpoint, email):
    north = live.load(award("north-a"), award("north-b")).north
    north.ok("post", "users/", {"name": "Night desk", "email": "desk@north.example"})
    User.objects.update(email="control@dno.example")
    hook(north, endpoint)
    hook(north, endpoint, "awards/north-b/channel/")
    endpoint.status = 410
    live.beat()
    live.dispatch("2")
    live.beat()
    assert (len(endpoint.posts), alerts(live)) == (1, ["undelivered"] * 2)
    live.beat()
    told = [(each.to, each.subject) for each in email]
    assert told.count((["desk@north.example"], "Webhook disabled")) == 1
    assert told.count((["control@dno.example"], "A provider's webhook is disabled")) == 1
    assert "It answered 410 Gone" in words(live.staff.get("/admin/"))
    assert Record.objects.filter(type="channel.disabled").count() == 2
    assert north.get("channel/")["disabled_at"] == "2026-04-07T14:00:00Z"

    endpoint.status = 204
    live.later(minutes=5)
    assert north.get("signals/1/")["delivered_at"]
    assert len(endpoint.posts) == 1
    hook(north, endpoint)
    live.later(minutes=1)
    assert ([signal["id"] for signal in endpoint.signals], "undelivered" in alerts(live)) == ([1, 2], False)
    assert "410 Gone" not in words(live.staff.get("/admin/"))


def test_a_stop_that_must_wait_for_retry_after_alerts_at_once_and_goes_when_the_wait_ends(live, endpoint):
    live.load(award("north-a"), award("north-b"), award("south-c"))
    for api in (live.north, live.south):
        hook(api, endpoint)
    live.dispatch("3")
    live.beat()
    for signal in Signal.objects.all():
        api = live.south if signal.provider.ref == "south" else live.north
        api.ok("post", f"signals/{signal.id}/receipt/", {"is_confirmed": True})
    first, second, souths = Instruction.objects.order_by("group__award__ref")
    endpoint.posts.clear()
    endpoint.status, endpoint.retry_after = 429, "150"
    live.change(first, "stand-down")
    live.beat()
    endpoint.status, endpoint.retry_after = 204, None
    for event in (second, souths):
        live.change(event, "stand-down")
    live.beat()
    assert alerts(live) == ["undelivered"] * 2
    assert live.north.get("channel/")["paused_until"] == "2026-04-07T14:02:30Z"
    for seconds in (60, 60, 29):
        live.later(seconds=seconds)
    assert [signal["flexible_unit_id"] for signal in endpoint.signals] == ["north-a", "south-c"]
    live.later(seconds=1)
    assert [signal["flexible_unit_id"] for signal in endpoint.signals[2:]] == ["north-a", "north-b"]
    assert "undelivered" not in alerts(live)


def test_an_overloaded_endpoint_gets_one_post_after_each_longer_pause(live, endpoint):
    hook(live.load(award("north-a"), award("north-b")).north, endpoint)
    live.dispatch("2")
    posted = []
    for endpoint.status, seconds in ((429, 0), (502, 3), (502, 1), (503, 7), (503, 1), (504, 16), (204, 31), (204, 1)):
        live.later(seconds=seconds)
        posted.append(len(endpoint.posts))
    assert posted == [1, 1, 2, 2, 3, 4, 4, 6]  # Pauses of 4, 8, 16 and 32 seconds.


@pytest.mark.parametrize("status", [410, 429])
@pytest.mark.alike
def test_turning_signals_away_escapes_no_assessment_even_for_one_that_was_never_posted(live, endpoint, status):
    north = live.load(award("north-a")).north
    hook(north, endpoint)
    endpoint.status, endpoint.retry_after = status, "999999"
    north.ok("post", "sandbox/dispatches/")
    live.beat()
    event = live.dispatch()
    live.beat()
    assert [signal["purpose"] for signal in endpoint.signals] == ["test"]
    assert (alerts(live), is_in_doubt(event)) == (["undelivered"], False)
    live.meter("north-a", "17:00", "18:00", kw="-1000")
    # Nothing was delivered, so the factor is 0. Unassessed, 8 hours at £10 would pay £80.
    assert live.paid("north-a") == ("0.00", "0.00")
    call_command("audit_month", "2026-04")


def test_a_webhook_over_https_needs_a_trusted_certificate_for_its_own_name(live, authority, settings, monkeypatch):
    settings.WEBHOOK_NETWORKS = [ip_network("127.0.0.1/32")]
    monkeypatch.setattr(addresses, "resolve", lambda host, port: ["127.0.0.1"])
    north = live.load(award("north-a")).north
    with Endpoint() as server:
        server.socket, port = authority.server.wrap_socket(server.socket, server_side=True), server.server_port
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        settings.EMAIL_CA_FILE = authority.file
        for host, settings.WEBHOOK_CA_FILE in (("a.test", ""), ("b.test", authority.file), ("a.test", authority.file)):
            server.url = f"https://{host}:{port}/?x=1"
            hook(north, server)
            if not Signal.objects.exists():
                live.dispatch()
            live.later(seconds=10)
        server.shutdown()
    delivered, wrong_name, untrusted = (each["outcome"] for each in north.get("signals/1/")["attempts"])
    assert untrusted == "the certificate is not trusted: unable to get local issuer certificate"
    assert ("Hostname mismatch" in wrong_name, delivered) == (True, "delivered")
    assert [(path, headers["Host"]) for path, headers, _ in server.posts] == [("/?x=1", f"a.test:{port}")]


def test_the_portal_does_not_start_with_an_authority_that_it_cannot_read(settings, tmp_path):
    (tmp_path / "ca.pem").write_text("not a certificate")
    settings.WEBHOOK_CA_FILE = str(tmp_path / "ca.pem")
    with pytest.raises(SystemExit, match=r"FLEXLEDGER_WEBHOOK_CA_FILE: .*ca\.pem cannot be read"):
        load_authorities()
