import socketserver
import threading

import pytest

from flexledger.registry import queries
from flexledger.registry.operations.qualification import publish_agreement
from flexledger.rules.qualification import AGREEMENT_SECTIONS
from tests import market
from tests.access.people import Person, link_in, words

OPERATOR = {"legal_name": "Example Networks plc", "address": "1 Example Street", "vat_number": "GB999999973"}
RULES = {"region": "great-britain", "bank_holidays": "scotland", "baseline_table": "elexon"}


class Conversation(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            verb = line[:4].upper().decode()
            usual = {"EHLO": "250-hello\r\n250 AUTH PLAIN", "AUTH": "235 ok", "QUIT": "221 bye"}.get(verb, "250 ok")
            if verb == "DATA":
                self.wfile.write(b"354 go on\r\n")
                self.server.messages.append(b"".join(iter(self.rfile.readline, b".\r\n")).decode())
            self.wfile.write(f"{self.server.refusals.get(verb, usual)}\r\n".encode())


@pytest.fixture
def smtp(settings):
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Conversation) as server:
        server.messages, server.refusals, server.daemon_threads = [], {}, True
        settings.EMAIL_URL, settings.EMAIL_BACKEND = "set", "django.core.mail.backends.smtp.EmailBackend"
        settings.EMAIL_HOST, settings.EMAIL_PORT = server.server_address
        settings.EMAIL_HOST_USER, settings.EMAIL_HOST_PASSWORD = "portal", "secret"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def send_test(person):
    return person.post("/admin/set-up/email/", {"to": "chief@dno.example"})


def test_the_checklist_stays_on_the_home_page_until_every_step_is_done(gateway, chief, smtp, settings):
    assert "Nobody has confirmed these" in words(chief.get("/admin/"))
    assert "selected>Elexon" not in chief.get("/admin/set-up/operator/").text
    assert words(chief.post("/admin/set-up/operator/", OPERATOR)).count("This field is required") == 3
    chief.post("/admin/set-up/operator/", OPERATOR | RULES)
    assert (queries.parameters().holiday_region, queries.parameters().vat_number) == ("scotland", "GB999999973")
    assert "Set-up: 5 of 6 done" in words(chief.get("/admin/"))
    send_test(chief)
    assert "To: chief@dno.example" in smtp.messages[0]
    assert "Set-up:" not in words(chief.get("/admin/"))
    assert "Set-up: 6 of 6 done" in words(chief.get("/admin/set-up/"))
    settings.EMAIL_HOST = "localhost"
    assert "Set-up: 5 of 6 done" in words(chief.get("/admin/"))


def test_the_checklist_asks_for_no_self_billing_agreement_where_providers_invoice(admin_client):
    admin_client.post("/admin/set-up/operator/", OPERATOR | RULES | {"region": "northern-ireland"})
    assert queries.parameters().invoicing == "provider-invoice"
    for document in AGREEMENT_SECTIONS:
        publish_agreement(document=document, text="Terms", by=market.BY, now=market.NOW)
    assert "All that are needed are published." in words(admin_client.get("/admin/set-up/"))


def test_a_mail_servers_refusal_is_explained_and_ticks_nothing(chief, smtp, settings):
    for verb, said, advice in [
        ("AUTH", "535 5.7.8 Bad credentials", "refused the user name or password"),
        ("MAIL", "553 Not your address", "FLEXLEDGER_EMAIL_FROM"),
        ("RCPT", "554 Relay denied", "refused the recipient"),
        ("DATA", "550 Looks like spam", "refused the message"),
    ]:
        smtp.refusals = {verb: said}
        page = words(send_test(chief))
        assert advice in page
        assert said in page
    settings.EMAIL_USE_TLS = True
    assert "does not offer the TLS" in words(send_test(chief))
    settings.EMAIL_BACKEND = "django.core.mail.backends.dummy.EmailBackend"
    assert "No mail server is set" in words(send_test(chief))
    assert "Set-up: 0 of 6 done" in words(chief.get("/admin/"))


def test_an_invitation_that_cannot_be_emailed_is_shown_instead_and_the_history_says_so(chief, smtp):
    smtp.refusals = {"RCPT": "550 No such mailbox"}
    page = chief.invite("desk", "Control")
    assert "550 No such mailbox" in words(page)
    Person("desk").accept(link_in(page.text))
    home = words(chief.get("/admin/"))
    assert "chief: The link was shown on screen" in home
    assert "A second member of staff Done" in home
