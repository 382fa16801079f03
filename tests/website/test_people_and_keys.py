import re
import smtplib
from unittest.mock import patch

import pytest
from django.test import Client
from django.utils import timezone

from flexledger.eventlog import log
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.models import IdempotencyKey
from flexledger.registry.events import UserAdded
from flexledger.registry.models import AccountRequest, ApiKey, Person, ProviderUser
from flexledger.registry.operations.keys import issue_api_key
from flexledger.registry.provider_roles import Role
from flexledger.registry.scopes import Area
from flexledger.registry.tasks import carry_over_roles
from tests.gateway import Api, rules
from tests.website.forms import press, words
from tests.website.people import Visitor, invited, link_in
from tests.website.signing_in import client_for

KEY = r"flk_[0-9a-f]{12}_[0-9a-f]{64}"
EVERY_AREA = {"name": "All", **dict.fromkeys(Area, "write")}
OPERATIONS = ["access:write", "assets:write", "readings:write", "dispatch:write", "baselines:write"]


@pytest.fixture
def north(gateway):
    return gateway.account("north")


@pytest.fixture
def owner(north):
    return client_for(north.record.id, Role.OWNER)


def as_api_link(link):
    return link.replace("/provider/welcome/", "/api/v1/key-links/")


def test_an_owner_invites_someone_resets_their_lost_phone_and_removes_them(north, owner, email):
    answers = {"name": "Ann", "email": "ann@north.example", "roles": ["trading"]}
    summary = press(owner.get("/provider/people/invite/"), "Continue", **answers)
    assert (email, ProviderUser.objects.filter(person__name="Ann").exists()) == ([], False)
    pages = [press(summary, "Send the invitation") for _ in range(2)]
    assert (len(email), [page.text.count("/welcome/") for page in pages]) == (1, [0, 0])
    assert "already a user" in words(press(owner.get("/provider/people/invite/"), "Continue", **answers))
    link, address = link_in(email[0].body), pages[0].wsgi_request.path
    assert rules(Client().post(as_api_link(link))) == ["no-key"]
    assert not re.search(KEY, Client().post(f"{link}key/", follow=True).text)
    ann = Visitor(answers["email"]).accept(link)
    assert ann.is_in
    assert [ann.get(f"/provider/{page}/").status_code for page in ("people", "keys", "keys/new")] == [403] * 3

    press(owner.get(f"{address}reset/"), "Send the invitation")
    assert (ann.is_in, ann.give_password().status_code) == (False, 400)
    old_key = ann.key
    assert ann.accept(link_in(email[-1].body)).is_in
    assert ann.key != old_key
    press(owner.get(f"{address}roles/"), "Save the roles", roles=[])
    assert not ann.is_in
    assert "no role at present" in words(ann.give_password())
    assert "Ann is removed" in words(press(owner.get(f"{address}remove/"), "Remove them"))
    assert "Ann" not in [user["name"] for user in north.get("users/")["results"]]


def test_an_invitation_that_the_mail_server_refuses_is_not_said_to_have_gone(owner, email):
    answers = {"name": "Ann", "email": "ann@north.example", "roles": ["trading"]}
    summary = press(owner.get("/provider/people/invite/"), "Continue", **answers)
    failure = smtplib.SMTPRecipientsRefused({"x": (550, b"No")})
    with patch("django.core.mail.backends.locmem.EmailBackend.send_messages", side_effect=failure):
        page = press(summary, "Send the invitation")
    assert "Ann is added. But the invitation has not gone to ann@north.example" in words(page)
    assert "/welcome/" not in page.text


def test_a_provider_never_loses_its_last_owner_and_cannot_touch_anothers_people(gateway, north, owner):
    first, own = ProviderUser.objects.earliest("id"), f"/provider/people/{owner.member.user_id}/"
    press(owner.get(f"/provider/people/{first.id}/roles/"), "Save the roles", roles=["finance"])
    assert "only owner" in words(press(owner.get(f"{own}roles/"), "Save the roles", roles=["finance"]))
    assert "only owner" in words(press(owner.get(f"{own}remove/"), "Remove them"))
    assert "another owner" in words(press(owner.get(f"{own}reset/"), "Send the invitation")).lower()
    api = Api("north", re.search(KEY, press(owner.get("/provider/keys/new/"), "Make the key", **EVERY_AREA).text)[0])
    assert rules(api.call("delete", f"users/{owner.member.user_id}/")) == ["last-owner"]

    rival, key = client_for(gateway.account("south").record.id), ApiKey.objects.get(user=first).prefix
    paths = [own + end for end in ("roles/", "reset/", "remove/")] + [f"/provider/keys/{key}/revoke/"]
    assert {send(path).status_code for path in paths for send in (rival.get, rival.post)} == {404}


def test_a_key_is_shown_once_and_stored_nowhere_and_can_be_rotated_and_revoked(north, owner):
    form = owner.get("/provider/keys/new/")
    assert "at least one area" in words(press(form, "Make the key", name="Gateway"))
    shown, repeat = (press(form, "Make the key", name="Gateway", readings="write") for _ in range(2))
    secret, made = re.search(KEY, shown.text)[0], ApiKey.objects.get(name="Gateway")
    assert (shown["Cache-Control"], re.search(KEY, repeat.text)) == ("no-store", None)
    assert not any(secret.encode() in bytes(row.result) for row in IdempotencyKey.objects.all())

    def statuses(key):
        return [Api("north", key).call("get", path).status_code for path in ("readings/uploads/", "keys/")]

    assert (statuses(secret), made.user_id) == ([200, 403], owner.member.user_id)
    page = press(owner.get(f"/provider/keys/{made.prefix}/rotate/"), "Make the new key", overlap_hours="0")
    successor = re.search(KEY, page.text)[0]
    assert (statuses(secret), statuses(successor)) == ([401, 401], [200, 403])
    press(owner.get(f"/provider/keys/{successor[4:16]}/revoke/"), "Revoke the key")
    assert statuses(successor) == [401, 401]


def test_losing_a_role_revokes_the_keys_that_open_more_than_is_left(north, owner):
    ann = client_for(north.record.id, Role.OWNER)
    made = press(owner.get("/provider/keys/new/"), "Make the key", name="Books", settlement="read")
    rotated = press(ann.get(f"/provider/keys/{re.search(KEY, made.text)[0][4:16]}/rotate/"), "Make the new key")
    keys = {"books": re.search(KEY, rotated.text)[0]}
    for name, scopes in {"full": None, "bids": ["trades:read"], "meter": ["readings:write"]}.items():
        stamp = {"by": ann.member.actor, "now": timezone.now()}
        keys[name] = issue_api_key(provider=north.record, user_id=ann.member.user_id, scopes=scopes, **stamp)

    def working_as(*roles):
        press(owner.get(f"/provider/people/{ann.member.user_id}/roles/"), "Save the roles", roles=list(roles))
        return [name for name, key in keys.items() if Api("north", key).call("get", "units/").status_code != 401]

    assert working_as("owner") == ["books", "full", "bids", "meter"]
    assert working_as("trading", "operations") == ["bids", "meter"]
    assert working_as("operations") == ["meter"]
    assert working_as() == []
    assert north.call("get", "units/").status_code == 200


def test_an_applicant_is_emailed_why_its_request_was_rejected(gateway, email):
    contact = {"name": "Pat", "email": "pat@cold.example"}
    body = {"company_name": "Cold Ltd", "address": "1 Example Street", "contact": contact}
    Client().post("/api/v1/account-requests/", body, content_type="application/json")
    gateway.staff.do(AccountRequest.objects.get(), "reject", reason="Your site is outside our area")
    assert [(each.to, "outside our area" in each.body) for each in email] == [(["pat@cold.example"], True)]


def test_a_narrow_key_cannot_reach_a_broader_role(north, owner):
    narrow = Api("north", north.ok("post", "keys/", {"scopes": OPERATIONS})["key"])
    boss, new = f"users/{owner.member.user_id}/", {"name": "Mole", "email": "mole@north.example"}
    tries = [
        ("post", "users/", new | {"roles": ["owner"]}),
        ("post", "users/", new | {"roles": ["operations", "finance"]}),
        ("post", f"{boss}invitation/", None),
        ("put", f"{boss}roles/", {"roles": ["operations"]}),
        ("delete", boss, None),
    ]
    assert [narrow.call(*each).status_code for each in tries] == [403] * 5
    mole = narrow.ok("post", "users/", new)
    assert mole["roles"] == ["operations"]
    assert narrow.call("put", f"users/{mole['id']}/roles/", {"roles": ["trading"]}).status_code == 403
    north.ok("put", f"users/{mole['id']}/roles/", {"roles": ["owner"]})
    assert "new_password" not in Client().get(link_in(mole["website_link"]), follow=True).text


def test_a_key_link_opened_in_a_browser_gives_a_page_and_either_a_sign_in_or_a_key(gateway):
    link, browser = gateway.request_account("north"), Client(headers={"Accept": "text/html,*/*;q=0.8"})
    welcome = browser.get(link, follow=True)
    assert "Choose your password" in words(welcome)
    key = re.search(KEY, press(browser.get(f"{welcome.wsgi_request.path}key/"), "Show the key").text)[0]
    assert Api("north", key).get("users/")["results"][0]["roles"] == ["owner"]
    assert (browser.get(link, follow=True).status_code, Client().post(link).status_code) == (410, 404)


def test_users_from_before_roles_get_those_of_their_keys_and_no_way_in_until_invited(north, email):
    held = {"full": [None], "narrow": [["readings:write"]], "desk": [OPERATIONS], "keyless": []}
    stamp = {"by": Actor.command("test"), "now": timezone.now()}
    for name, keys in held.items():
        person, number = Person.objects.create(name=name, email=f"{name}@n.example"), ProviderUser.objects.next_id()
        with log.locked(log.MARKET):
            added = UserAdded(provider_id=north.record.id, user_id=number, person_id=person.pk)
            log.append([added], by=stamp["by"], at=stamp["now"])
        for scopes in keys:
            issue_api_key(provider=north.record, user_id=number, scopes=scopes, **stamp)
    carry_over_roles.run()
    users = {user["name"]: user for user in north.get("users/")["results"]}
    assert [users[name]["roles"] for name in held] == [["owner"], [], ["operations"], []]

    with patch("flexledger.eventlog.jobs.enqueue") as queued:
        press(Client().get("/provider/sign-in/forgotten/"), "Email me a link", username="full@n.example")
    queued.assert_not_called()
    assert rules(north.call("post", f"users/{users['narrow']['id']}/invitation/")) == ["no-role"]
    link = north.ok("post", f"users/{users['full']['id']}/invitation/")["website_link"]
    assert Visitor("full@n.example").accept(link_in(link)).get("/provider/keys/").status_code == 200


def test_staff_invite_a_user_set_roles_and_let_a_sole_owner_back_in(gateway, north):
    ann = invited(north, "ann", "owner")
    page = gateway.staff.do(ProviderUser.objects.get(id=ann.id), "send_invitation")
    assert not ann.is_in
    assert ann.accept(link_in(page.context["secret"])).is_in
    gateway.staff.do(ProviderUser.objects.get(id=ann.id), "set_roles", given=["finance"])
    assert ann.get("/provider/people/").status_code == 403
    new = {"provider": north.record.id, "name": "Bob", "email": "bob@north.example", "given": ["operations"]}
    link = link_in(gateway.staff.do(ProviderUser, "invite", **new).context["secret"])
    assert rules(Client().post(as_api_link(link))) == ["no-key"]
    assert "Role Operations" in words(Visitor(new["email"]).accept(link).open())
