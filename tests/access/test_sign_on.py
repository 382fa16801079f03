"""Single sign-on, against an identity provider on loopback that checks the client and PKCE as a real one does."""

import hashlib
import json
import threading
import time
from base64 import b64encode, urlsafe_b64encode
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec
from django.contrib.auth.models import Group, User
from django.core.cache import cache
from django.utils import timezone

from flexledger.access import history, operations
from flexledger.backups.access import check_access
from flexledger.eventlog import restores
from flexledger.eventlog.actors import Actor
from flexledger.portal import production
from tests.access.people import Person, create_admin, link_in, words, wrong_code

KEY, OTHER_KEY = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
BACK = "/admin/login/company/done/"


class Endpoints(BaseHTTPRequestHandler):
    def log_message(self, *arguments):
        pass

    def answer(self, document, status=200):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(document).encode())

    def do_GET(self):
        if self.path == "/jwks_uri":
            key = jwt.algorithms.ECAlgorithm.to_jwk(KEY.public_key(), as_dict=True)
            return self.answer({"keys": [key | {"kid": "1"}]})
        names = ("authorization_endpoint", "token_endpoint", "jwks_uri")
        return self.answer({"issuer": self.server.issuer} | {name: f"{self.server.issuer}/{name}" for name in names})

    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        asked, token = self.server.codes.pop(form["code"])
        challenge = urlsafe_b64encode(hashlib.sha256(form["code_verifier"].encode()).digest()).rstrip(b"=").decode()
        is_client = self.headers["Authorization"] == f"Basic {b64encode(b'portal:secret').decode()}"
        is_right = is_client and (challenge, form["redirect_uri"]) == (asked["code_challenge"], asked["redirect_uri"])
        self.answer({"id_token": token} if is_right else {"error": "invalid_grant"}, 200 if is_right else 400)


class Provider(HTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Endpoints)
        self.issuer, self.codes = f"http://127.0.0.1:{self.server_port}", {}
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def stop(self):
        self.shutdown()
        self.server_close()

    def approve(self, person, start="/admin/login/company/", *, key=KEY, algorithm="ES256", **claims):
        """What the provider would send the browser back with."""
        asked, now = dict(parse_qsl(urlsplit(person.get(start)["Location"]).query)), int(time.time())
        usual = {"iss": self.issuer, "aud": "portal", "sub": person.username, "iat": now, "exp": now + 300}
        token = jwt.encode(usual | {"nonce": asked["nonce"]} | claims, key, algorithm, {"kid": "1"})
        self.codes[asked["state"]] = asked, token
        return {"code": asked["state"], "state": asked["state"]}

    def sign_on(self, person, *start, **claims):
        return person.get(BACK, self.approve(person, *start, **claims))


@pytest.fixture
def provider(db, clock, settings):
    cache.clear()
    settings.OIDC_CLIENT_ID, settings.OIDC_CLIENT_SECRET, settings.OIDC_LOCAL_USERS = "portal", "secret", ["chief"]
    server = Provider()
    settings.OIDC_ISSUER = server.issuer
    yield server
    server.stop()


@pytest.fixture
def admin(provider, clock):
    (person := Person("chief")).accept(create_admin("chief"))
    clock.shift(60)
    return person


def invited(admin, name, role="Control"):
    return Person(name), link_in(admin.invite(name, role).text)


@pytest.fixture
def desk(provider, admin):
    """Connected by the link, and so with no password."""
    person, link = invited(admin, "desk")
    assert f"{link}company/" in person.get(link).text
    provider.sign_on(person, f"{link}company/")
    assert (person.is_in, person.get(link).status_code) == (True, 410)
    return person


def story(name):
    return " ".join(line.what for line in history.of(User.objects.get(username=name)))


def test_only_a_token_that_passes_every_check_signs_anyone_in(provider, desk, settings):
    faults = [
        ({"aud": "another"}, "Audience"),
        ({"aud": ["portal", "another"]}, "another application"),
        ({"iss": f"{provider.issuer}/another"}, "issuer"),
        ({"iss": provider.issuer[:-1]}, "issuer"),
        ({"nonce": "another"}, "nonce"),
        ({"exp": int(time.time()) - 61}, "expired"),
        ({"key": OTHER_KEY}, "Signature"),
        ({"key": None, "algorithm": "none"}, "not signed"),
        ({"key": "secret" * 8, "algorithm": "HS256"}, "not signed"),
        ({"sub": "stranger", "email": "new@dno.example", "email_verified": True}, "not connected"),
    ]
    for claims, cause in faults:
        answer = provider.sign_on(person := desk.elsewhere(), **claims)
        assert (answer.status_code, cause in words(answer), person.is_in) == (403, True, False), claims
    assert User.objects.count() == 2
    back = provider.approve(person, "/admin/login/company/?next=/admin/background/")
    assert desk.elsewhere().get(BACK, back).status_code == person.get(BACK, back | {"state": "x"}).status_code == 403
    assert person.get(BACK, back)["Location"] == "/admin/background/"
    assert (person.is_in, person.get(BACK, back).status_code) == (True, 403)
    assert "Signed in with the company account" in story("desk")
    assert provider.sign_on(person, "/admin/login/company/?next=//elsewhere.example/")["Location"] == "/admin/"
    settings.OIDC_CLIENT_SECRET = "old"
    assert "client secret" in words(provider.sign_on(desk.elsewhere()))


def test_an_email_connects_an_account_only_if_it_is_verified_and_the_authenticator_agrees(
    provider, admin, clock, settings
):
    settings.OIDC_SKIP_CODE, settings.OIDC_ROLES = True, [("audit", "Auditor")]
    owner, link = invited(admin, "desk")
    email = {"email": "DESK@dno.example", "email_verified": True, "groups": ["audit"]}
    assert provider.sign_on(owner, **email).status_code == 403
    owner.accept(link)
    clock.shift(60)
    assert provider.sign_on(owner.elsewhere(), **email | {"email_verified": False}).status_code == 403
    provider.sign_on(namesake := Person("namesake"), **email)
    namesake.give_code(wrong_code(owner.key))
    assert not namesake.is_in
    assert "Auditor" not in story("desk")
    clock.shift(60)
    provider.sign_on(browser := owner.elsewhere(), **email)
    browser.give_code()
    assert (browser.is_in, owner.is_in) == (True, False)
    assert "roles to: Auditor, Control" in story("desk")
    assert "company account" in words(owner.give_password())
    assert provider.sign_on(namesake, **email).status_code == 403
    provider.sign_on(renamed := owner.elsewhere(), email="married@dno.example")
    assert renamed.is_in
    settings.OIDC_SKIP_CODE = False
    provider.sign_on(asked := owner.elsewhere())
    assert asked.get("/admin/")["Location"].startswith("/admin/code/")


def test_roles_come_and_go_with_groups(provider, desk, settings):
    settings.OIDC_ROLES = [("room", "Control"), ("trading", "Market")]
    provider.sign_on(person := desk.elsewhere(), groups=["trading", "canteen"])
    assert list(Group.objects.filter(user__username="desk").values_list("name", flat=True)) == ["Market"]
    assert person.get("/admin/trades/response/").status_code == 200
    assert "no role" in words(provider.sign_on(desk.elsewhere()))
    assert person.get("/admin/trades/response/").status_code == 403


def test_when_it_is_required_and_the_provider_is_down_the_local_administrator_still_gets_in(
    provider, admin, desk, settings, clock
):
    (old, link), (new, unused) = invited(admin, "old"), invited(admin, "new")
    old.accept(link)
    settings.OIDC_REQUIRED = True
    assert not old.is_in
    assert "company account" in words(old.give_password())
    new.post(unused, {"password": "a long enough password", "again": "a long enough password", "code": "000000"})
    assert 'name="again"' not in new.get(unused).text
    back = provider.approve(late := desk.elsewhere())
    provider.stop()
    answers = [late.get(BACK, back)]
    clock.shift(60)
    answers.append(late.get("/admin/login/company/"))
    assert [(each.status_code, "not answering" in each.text) for each in answers] == [(503, True)] * 2
    (rescuer := admin.elsewhere()).give_password()
    rescuer.give_code()
    assert (rescuer.is_in, desk.is_in) == (True, True)


def test_in_production_someone_who_signs_on_must_still_enrol(desk, settings):
    settings.PRODUCTION = True
    assert desk.get("/admin/")["Location"].startswith("/admin/authenticator/")
    settings.OIDC_SKIP_CODE = True
    assert desk.is_in


def test_a_restore_holds_it_to_dispatch_and_ending_access_disconnects_it(provider, admin, desk):
    stamp, user = {"by": Actor.command("restore"), "now": timezone.now()}, User.objects.get(username="desk")
    user.groups.add(Group.objects.get(name="Market"))
    restores.note_restore(backed_up_at=stamp["now"], **stamp)
    provider.sign_on(person := desk.elsewhere())
    pages = ("/admin/dispatch/instruction/", "/admin/trades/response/")
    assert [person.get(page).status_code for page in pages] == [200, 403]
    check_access(ended=[], reason="Checked with the staff list", **stamp)
    operations.reset_access(user=user, reason="Left", by=User.objects.get(username="chief"), now=stamp["now"])
    assert (person.is_in, provider.sign_on(person).status_code) == (False, 403)


def test_production_refuses_sign_on_that_is_in_clear_or_leaves_no_way_in(settings):
    settings.PRODUCTION, settings.OIDC_ISSUER, settings.OIDC_REQUIRED = True, "http://127.0.0.1:1", True
    settings.OIDC_ROLES = [("room", "Controller")]
    names = {error.msg.partition(":")[0].removeprefix("FLEXLEDGER_OIDC_") for error in production.check()}
    assert names >= {"ISSUER", "CLIENT_ID", "CLIENT_SECRET", "LOCAL_USERS", "ROLES"}
