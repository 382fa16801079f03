"""The operator's failure never costs the provider. Each award earns £80 of availability unless it fails an event."""

import errno
import socket
import threading
from datetime import timedelta
from unittest.mock import patch

import pytest
from aiosmtpd.controller import Controller
from django.core.management import call_command
from django.urls import reverse
from django.utils import timezone

from flexledger.dispatch.delivery import addresses, attempts
from flexledger.dispatch.models import Instruction, ProvingTest, Signal
from flexledger.eventlog import restores
from flexledger.portal.monitoring import heartbeats
from tests import market
from tests.billing import Billing, rebuilt_alike
from tests.dispatch import outages
from tests.live import DAY, Live, award, clock_of, iso, window
from tests.reading import words_of

pytestmark = pytest.mark.once

UNSENT, FAILED = ("80.00", "0.00"), ("0.00", "0.00")
EVENTS = "/admin/dispatch/instruction/"


class Unpolled(Billing):
    dispatch = Live.dispatch

    def hook(self, api, endpoint):
        api.ok("put", "channel/", {"method": "webhook", "url": f"http://{api.ref}.test:{endpoint.server_port}/"})
        return self

    def by_email(self):
        self.north.ok("post", "users/", {"name": "Night desk", "email": "desk@north.example"})
        self.north.ok("put", "channel/", {"method": "email", "email": "desk@north.example"})

    def fail(self):
        self.meter("north-a", "17:00", "18:00", kw="-1000")

    def blockers(self):
        self.tick("2026-05-01 09:00")
        return [each["rule"] for each in self.north.get("bills/2026-04/")["blockers"]]

    def assessed(self, number=1):
        return [(clock_of(p["start"]), clock_of(p["end"])) for p in self.north.get(f"events/{number}/")["assessed"]]


@pytest.fixture
def live(db, time_machine, monkeypatch):
    monkeypatch.setattr(addresses, "resolve", lambda host, port: ["127.0.0.1"])
    return Unpolled(time_machine)


def only_north_fails_to_resolve(code):
    def resolve(host, port):
        if host == "north.test":
            raise socket.gaierror(code, "Not found")
        return ["127.0.0.1"]

    return patch.object(addresses, "resolve", resolve)


OUTAGES = {
    "no resolver": outages.no_resolver,
    "no route": outages.no_route,
    "no sockets": lambda: outages.connections_fail(OSError(errno.EMFILE, "Too many open files")),
    "a resolver that knows no name": lambda: patch.object(
        addresses, "resolve", side_effect=socket.gaierror(socket.EAI_NONAME, "Not found")
    ),
}


@pytest.mark.parametrize("outage", OUTAGES.values(), ids=OUTAGES)
@pytest.mark.alike
def test_a_webhook_that_could_not_leave_is_not_assessed(live, endpoint, outage):
    live.load(award("north-a")).hook(live.north, endpoint).hook(live.south, endpoint).dispatch()
    with outage():
        for clock in ("15:00", "15:01", "17:59"):
            live.beat(clock)
    live.fail()
    assert (live.blockers(), live.paid("north-a")) == ([], UNSENT)
    call_command("audit_month", "2026-04")


def test_a_webhook_that_leaves_when_the_outage_ends_is_assessed_after_its_notice(live, endpoint):
    live.load(award("north-a")).hook(live.north, endpoint).dispatch()
    with outages.no_resolver():
        live.beat()
    live.beat("17:15")
    live.meter("north-a", "17:00", "17:30", kw="-1000")
    live.meter("north-a", "17:30", "18:00")
    assert live.paid("north-a") == ("80.00", "50.00")


def test_a_slow_resolver_does_not_count_the_signals_behind_it_as_sent(live, endpoint):
    live.load(award("north-a"), award("north-b")).hook(live.north, endpoint).dispatch("2")

    def slowly(host, port):
        live.at(timezone.now() + timedelta(seconds=10))
        raise socket.gaierror(socket.EAI_AGAIN, "Temporary failure")

    with patch.object(addresses, "resolve", slowly):
        attempts.attempt_delivery(signal_id=1, number=1, by=market.BY, now=timezone.now())
    assert [live.assessed(number) for number in (1, 2)] == [[], []]


@pytest.mark.parametrize(
    ("answer", "paid", "blockers"),
    [
        ("550 5.7.1 Relaying denied", UNSENT, []),
        ("553 Sender address rejected: not logged in", UNSENT, []),
        ("550 5.1.1 No such user", FAILED, ["signal-in-doubt"]),
    ],
)
@pytest.mark.alike
def test_an_email_that_the_operators_server_refuses_is_unsent_unless_it_blames_the_mailbox(
    live, settings, answer, paid, blockers
):
    class Relay:
        async def handle_RCPT(self, *arguments):
            return answer

    live.load(award("north-a"))
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    relay = Controller(Relay(), hostname="127.0.0.1", port=port, server_hostname="relay.test")
    relay.start()
    try:
        settings.EMAIL_URL, settings.EMAIL_HOST, settings.EMAIL_PORT = "a stand-in", "127.0.0.1", port
        settings.EMAIL_BACKEND = "django.core.mail.backends.smtp.EmailBackend"
        live.by_email()
        live.dispatch()
        with patch("django.core.mail.utils.DNS_NAME._fqdn", "portal.test", create=True):
            live.beat()
    finally:
        relay.stop()
        settings.EMAIL_BACKEND = "django.core.mail.backends.locmem.EmailBackend"
    live.fail()
    assert (live.blockers(), live.paid("north-a")) == (blockers, paid)


def test_a_signal_with_no_web_server_to_poll_is_unsent(live):
    live.load(award("north-a", product="secure", windows=[window()]))
    with outages.no_web_server():
        for clock in ("15:45", "19:59", "20:00"):
            live.beat(clock)
    live.meter("north-a", "16:00", "20:00", kw="-1000")
    assert (live.blockers(), live.paid("north-a")) == ([], ("40.00", "0.00"))
    call_command("audit_month", "2026-04")
    assert rebuilt_alike()


@pytest.mark.parametrize("comes_back", [lambda live: live.beat(), lambda live: live.north.get("signals/")])
def test_a_polled_signal_is_sent_when_the_web_server_comes_back(live, comes_back):
    live.load(award("north-a", product="secure", windows=[window()]))
    with outages.no_web_server():
        live.beat("15:45")
    live.at("17:45")
    comes_back(live)
    assert live.assessed() == [("18:00", "20:00")]


def test_a_web_server_shows_that_it_lives_from_its_first_request_even_while_it_is_idle(client, settings, monkeypatch):
    marks, again = [], threading.Event()

    def mark(name):
        marks.append(name)
        if len(marks) > 1:
            again.set()
            raise SystemExit

    settings.REDIS_URL, settings.STALL_SECONDS = "a stand-in", 0.06
    monkeypatch.setattr(heartbeats, "_marks", lambda: type("Marks", (), {"mark": staticmethod(mark)}))
    monkeypatch.setattr(heartbeats, "_serving", {})
    monkeypatch.setattr(threading, "excepthook", lambda arguments: None)
    client.get("/live/")
    assert (again.wait(30), marks) == (True, ["web", "web"])
    heartbeats._serving.popitem()[1].join()


def test_an_optional_signal_is_assessed_through_any_outage_and_cannot_be_ruled_unsent(live, endpoint):
    live.load(award("north-a", product="sustain", windows=[window(price="0")])).hook(live.north, endpoint)
    with outages.no_route():
        live.beat("15:45")
    live.meter("north-a", "16:00", "18:00")
    live.at("21:00")
    assert "always assessed" in live.staff.refused(Instruction.objects.get(), "rule_unsent", reason="Our firewall")
    assert (live.blockers(), live.paid("north-a")[1]) == ([], "200.00")


@pytest.mark.parametrize(
    "hears",
    [lambda api: api.get("signals/"), lambda api: api.ok("post", "signals/1/receipt/", {"is_confirmed": True})],
    ids=["fetched", "acknowledged"],
)
def test_a_webhook_that_never_left_is_assessed_if_its_provider_heard_of_it(live, endpoint, hears):
    event = live.load(award("north-a")).hook(live.north, endpoint).dispatch()
    with outages.no_route():
        live.beat()
    hears(live.north)
    live.fail()
    assert "always assessed" in live.staff.refused(event, "rule_unsent", reason="Our firewall")
    assert (live.blockers(), live.paid("north-a")) == ([], FAILED)


def test_an_endpoint_that_answers_with_an_error_is_its_providers_risk(live, endpoint):
    live.load(award("north-a")).hook(live.north, endpoint).dispatch()
    endpoint.status = 500
    live.beat()
    live.fail()
    assert (live.blockers(), live.paid("north-a")) == ([], FAILED)


@pytest.mark.parametrize("code", [socket.EAI_NONAME, socket.EAI_AGAIN])
@pytest.mark.alike
def test_failing_to_reach_only_one_providers_host_is_that_providers_risk(live, endpoint, code):
    live.load(award("north-a"), award("south-b")).hook(live.north, endpoint).hook(live.south, endpoint).dispatch("2")
    with only_north_fails_to_resolve(code):
        live.beat()
        live.later(seconds=2)
    live.fail()
    assert (live.blockers(), live.paid("north-a")) == ([], FAILED)


def test_a_provider_cannot_escape_an_event_by_breaking_its_own_name_servers(live, endpoint):
    live.load(award("north-a")).hook(live.north, endpoint).hook(live.south, endpoint).dispatch()
    with only_north_fails_to_resolve(socket.EAI_AGAIN):
        live.beat()
    assert live.assessed() == [("17:00", "18:00")]


def test_a_provider_that_does_not_poll_while_another_does_bears_the_risk(live):
    live.load(award("north-a"), award("south-b")).dispatch("2")
    live.south.get("signals/")
    live.fail()
    assert (live.blockers(), live.paid("north-a")) == ([], FAILED)


@pytest.mark.parametrize(("is_back", "blockers"), [(False, ["signal-in-doubt"]), (True, [])])
def test_after_a_restore_a_provider_bears_the_risk_only_once_it_has_fetched_a_signal_again(live, is_back, blockers):
    live.load(award("north-a"), award("south-b"))
    stamp = {"by": market.BY, "now": timezone.now()}
    restores.note_restore(backed_up_at=timezone.now(), **stamp)
    for check in restores.Check:
        restores.note_check(check=check, reason="Checked", **stamp)
    if is_back:
        live.north.ok("post", "sandbox/dispatches/", {"units": ["north-a"], "start": iso("16:00"), "minutes": 30})
        live.north.get("signals/")
    live.dispatch("2")
    live.south.get("signals/")
    live.fail()
    assert live.blockers() == blockers


@pytest.mark.parametrize("channel", ["webhook", "poll"])
@pytest.mark.parametrize(("ruling", "net"), [("rule_unsent", ["80.00"]), ("rule_stands", [])])
@pytest.mark.alike
def test_a_shortfall_after_a_signal_in_doubt_keeps_the_bill_open_until_staff_rule(live, endpoint, channel, ruling, net):
    live.load(award("north-a"))
    if channel == "webhook":
        live.hook(live.north, endpoint)
    event = live.dispatch()
    with outages.connections_fail(TimeoutError()):
        live.beat()
    live.fail()
    assert live.blockers() == ["signal-in-doubt"]
    live.tick("2026-05-20 09:00")
    assert live.stage() == "provisional"
    for page in ("/admin/", reverse("admin:settlement_statement_month_end") + "?month=2026-04"):
        assert "INS00000001 fell short" in words_of(live.staff.get(page))
    assert "north-a" in words_of(live.staff.get(EVENTS, {"status": "doubtful"}))
    live.staff.do(event, ruling, reason="We read the firewall's log")
    live.tick()
    assert live.bill().finalised_at
    assert [invoice[1] for invoice in live.invoices()] == net
    assert rebuilt_alike()


def test_an_event_that_was_delivered_in_full_needs_no_ruling(live):
    live.load(award("north-a")).dispatch()
    live.meter("north-a", "17:00", "18:00")
    assert (live.blockers(), live.paid("north-a")) == ([], ("80.00", "100.00"))


def test_staff_can_rule_that_only_an_extension_was_not_sent(live, endpoint):
    event = live.load(award("north-a")).hook(live.north, endpoint).dispatch()
    live.beat()
    live.at("17:30")
    live.change(event, "extend", end="19:00")
    with outages.connections_fail(TimeoutError()):
        live.beat()
    live.meter("north-a", "17:00", "18:00")
    live.meter("north-a", "18:00", "19:00", kw="-1000")
    assert (live.blockers(), live.paid("north-a")) == (["signal-in-doubt"], ("40.00", "100.00"))
    live.staff.do(event, "rule_unsent", reason="Our firewall")
    assert (live.blockers(), live.paid("north-a")) == ([], ("80.00", "100.00"))
    call_command("audit_month", "2026-04")


def test_a_proving_test_whose_signal_is_in_doubt_is_failed_only_by_staff(live):
    live.load(award("north-a", product="nie-dynamic"))
    live.staff.do(ProvingTest, "arrange", award="north-a", start=f"{DAY} 15:30", end=f"{DAY} 16:00")
    live.meter("north-a", "15:30", "16:00", kw="-1000")
    live.beat()
    assert (ProvingTest.objects.get().outcome, Signal.objects.filter(delivered_at=None).count()) == ("waiting", 2)
    live.staff.do(Instruction.objects.get(), "rule_unsent", reason="Our proxy was down")
    assert live.paid("north-a") == UNSENT
