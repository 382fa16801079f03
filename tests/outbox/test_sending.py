"""Email through a real mail server on loopback, which insists on STARTTLS and a password."""

import re
import socket
from datetime import timedelta
from email import message_from_bytes, policy
from unittest.mock import patch

import environ
import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from django.contrib.auth.models import User
from django.test import Client
from django.utils import timezone

from flexledger.dispatch.models import Attempt, Signal
from flexledger.dispatch.operations.alerts import tell_staff
from flexledger.eventlog import jobs
from flexledger.eventlog.jobs.queue import claimable
from flexledger.eventlog.models import Job
from flexledger.outbox import sending
from flexledger.outbox.models import UnsentEmail
from flexledger.output import mail
from flexledger.registry.models import ProviderUser
from tests.access.people import Person, link_in, words
from tests.live import Live, award

pytestmark = pytest.mark.filterwarnings("ignore:Session.login_data is deprecated")


class Relay:
    def __init__(self):
        self.taken, self.offered, self.refusals, self.answer = [], [], {}, "250 OK"

    async def handle_RCPT(self, server, session, envelope, address, options):
        envelope.rcpt_tos.append(address)
        return self.refusals.get(address, "250 OK")

    async def handle_DATA(self, server, session, envelope):
        self.offered.append(text := message_from_bytes(envelope.content, policy=policy.default).get_content())
        if self.answer.startswith("250"):
            self.taken.append((*envelope.rcpt_tos, text))
        return self.answer


@pytest.fixture
def relay(settings, authority):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    server = Controller(
        handler := Relay(),
        hostname="127.0.0.1",
        port=port,
        server_hostname="relay.test",
        tls_context=authority.server,
        require_starttls=True,
        auth_required=True,
        authenticator=lambda *given: AuthResult(success=tuple(given[-1]) == (b"portal", b"s@cret"), handled=False),
    )
    server.start()
    settings.EMAIL_URL, settings.EMAIL_CA_FILE = f"smtp+tls://portal:s%40cret@127.0.0.1:{port}", authority.file
    for name, value in environ.Env.email_url_config(settings.EMAIL_URL).items():
        setattr(settings, name, value)
    with patch("django.core.mail.utils.DNS_NAME._fqdn", "portal.test", create=True):
        yield handler
    server.stop()


@pytest.fixture
def later(db, time_machine):
    time_machine.move_to("2026-01-05 09:00Z", tick=False)

    def work(**delay):
        time_machine.shift(timedelta(**delay))
        while job := claimable(timezone.now()).order_by("id").first():
            jobs.run_job(job.pk)
        assert not Job.objects.exclude(error="").exists()

    return work


def send(*to):
    sending.send(to, "News", "Some news.", now=timezone.now())


def test_a_451_is_tried_for_hours_and_a_550_never_again_each_for_its_own_recipient(relay, later):
    relay.refusals = {"busy@a.example": "451 4.3.0 Try later", "gone@a.example": "550 5.1.1 No such user"}
    send("busy@a.example", "gone@a.example", "fine@a.example")
    for delay in (9, 1, 19, 1, 6 * 3_600):  # It is tried after 10 seconds, after 20 more, and then.
        later(seconds=delay)
    stored = UnsentEmail.objects.order_by("to").values_list("state", "attempts")
    assert list(stored) == [("waiting", 4), ("failed", 1)]
    relay.refusals = {}
    later(minutes=30)
    assert [to for to, _ in relay.taken] == ["fine@a.example", "busy@a.example"]
    assert relay.taken[1][1].startswith("This was written at 5 Jan 2026 09:00")
    assert UnsentEmail.objects.get().problem.endswith("It said: 550 5.1.1 No such user")


def test_an_untrusted_server_gets_nothing_and_a_wrong_password_waits_for_staff(relay, later, settings, admin_client):
    authority, settings.EMAIL_CA_FILE = settings.EMAIL_CA_FILE, ""
    send("desk@a.example")
    row = UnsentEmail.objects.get()
    assert (row.state, "certificate is not trusted" in row.problem) == ("waiting", True)
    settings.EMAIL_CA_FILE, settings.EMAIL_HOST_PASSWORD = authority, "wrong"
    later(minutes=1)
    settings.EMAIL_HOST_PASSWORD = "s@cret"
    later(hours=1)
    assert relay.offered == []
    assert "refused the user name or password" in words(admin_client.get("/admin/outbox/unsentemail/"))
    admin_client.post("/admin/outbox/unsentemail/try_again/")
    later(seconds=0)
    assert (len(relay.taken), UnsentEmail.objects.count()) == (1, 0)


def test_an_outage_costs_one_attempt_a_minute_and_one_line_at_home_and_loses_nothing(gateway, email, later):
    User.objects.update(email="control@dno.example")
    with patch.object(mail, "send_mail", side_effect=TimeoutError()) as tried:
        for number in range(20):
            sending.send(["desk@a.example"], "News", f"Number {number}.", now=timezone.now())
        for _ in range(2):
            later(minutes=1)
        assert tried.call_count == 3
        tell_staff("Dispatch needs attention", ["Ring north"], now=timezone.now())
        later(seconds=0)
        assert tried.call_args.args[0] == "Dispatch needs attention"
        later(hours=5)
    assert Job.objects.exclude(state="done").count() == 2
    home = words(gateway.staff.get("/admin/"))
    assert re.search("Emails that have not been sent [^A-Z]* 21", home)
    assert "Failed jobs" not in home
    later(minutes=1)
    assert (len(email), len({each.body for each in email}), UnsentEmail.objects.count()) == (21, 21, 0)


def test_an_email_is_given_up_after_four_days(email, later):
    with patch.object(mail, "send_mail", side_effect=ConnectionRefusedError()):
        send("desk@a.example")
        for hours, state in ((95, "waiting"), (1, "failed")):
            later(hours=hours)
            assert UnsentEmail.objects.get().state == state
    assert not Job.objects.exclude(state="done").exists()


def stored_text():
    return str([*UnsentEmail.objects.values(), *Job.objects.values()])


def test_a_providers_link_that_waits_is_not_stored_or_called_sent_and_goes_only_while_it_works(traders, gateway, relay):
    staff, user = gateway.staff, ProviderUser.objects.get(provider__ref="north")

    def issue():
        relay.answer = "451 4.3.0 Try later"
        page = words(staff.post(staff.url(user, "issue_link"), follow=True))
        relay.answer = "250 OK"
        return page

    def wait(**delay):
        gateway.at(timezone.now() + timedelta(**delay))
        sending.retry_due(is_urgent=False, now=timezone.now())

    for page in (issue(), issue()):
        assert "has not gone to flex@north.example yet" in page
        assert "been emailed" not in page
    assert re.search(r"key-links/([\w-]+)", relay.offered[-1])[1] not in stored_text()
    wait(hours=3)
    [(_, text)] = relay.taken  # The first was replaced.
    assert Client().post(re.search(r"/api/v1/key-links/\S+", text)[0]).status_code == 201
    issue()
    wait(days=7)
    assert (len(relay.offered), UnsentEmail.objects.count()) == (4, 0)


def test_a_colleagues_link_waits_for_the_mail_server_unless_it_is_asked_for_again(relay, later, admin_client):
    chief = Person("admin")
    chief.cookies = admin_client.cookies
    relay.answer = "451 4.3.0 Try later"
    for name in ("desk", "night"):
        page = chief.get(chief.invite(name, "Control").url)
        assert f"The link has not gone to {name}@dno.example yet" in words(page)
        assert "was emailed" not in words(page)
    assert link_in(relay.offered[0]).split("/")[-2] not in stored_text()
    night = User.objects.get(username="night")
    shown = chief.post(f"/admin/auth/user/{night.pk}/reset_access/", {"reason": "On shift"})
    relay.answer = "250 OK"
    later(hours=2)
    [(to, text)] = [each for each in relay.taken if "/welcome/" in each[1]]
    assert to == "desk@dno.example"
    for person, link in ((Person("desk"), link_in(text)), (Person("night"), link_in(shown.text))):
        person.accept(link)
        assert person.is_in


@pytest.mark.parametrize(
    ("answer", "alert", "attempts"),
    [("451 4.3.0 Try later", "", 3), ("554 5.7.1 Refused", "undelivered", 2)],
)
def test_a_signal_is_emailed_only_while_current_and_a_refusal_for_good_alerts_at_once(
    db, time_machine, relay, answer, alert, attempts
):
    live = Live(time_machine).load(award("north-a"))
    live.north.ok("post", "users/", {"name": "Night desk", "email": "desk@north.example"})
    live.north.ok("put", "channel/", {"method": "email", "email": "desk@north.example"})
    relay.answer, event = answer, live.dispatch()
    live.beat()
    assert Signal.objects.get().alert == alert
    relay.answer = "250 OK"
    live.change(event, "stand-down")
    live.later(seconds=5)
    assert [re.search(r"Signal: (\w+)", text)[1] for _, text in relay.taken] == ["stop"]
    assert (Attempt.objects.count(), UnsentEmail.objects.count()) == (attempts, 0)
