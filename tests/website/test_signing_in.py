from datetime import timedelta

import pytest
from axes.models import AccessAttempt
from django.contrib.auth.models import User
from django.test import Client
from django.utils import timezone

from flexledger.access.members import sessions
from flexledger.access.models import Login, MemberSession
from flexledger.backups.recovery import recover
from flexledger.demo.logins import new_password
from flexledger.eventlog.actors import Actor
from flexledger.registry.models import AccountRequest, ProviderUser
from flexledger.web import callers, lanes
from tests.access.people import PASSWORD, code_for, wrong_code
from tests.website.forms import press, words
from tests.website.people import YOU, Visitor, invited, link_in, run_jobs

OTHER = "quite another password"


@pytest.fixture
def north(gateway):
    return gateway.account("north")


def later(gateway, **span):
    gateway.at(timezone.now() + timedelta(**span))


def test_an_approved_applicant_goes_from_the_email_to_being_an_owner_with_a_password_and_a_code(gateway, email):
    body = {"company_name": "Cold Ltd", "address": "1 Lane", "contact": {"name": "N", "email": "Flex@cold.example"}}
    Client().post("/api/v1/account-requests/", body, content_type="application/json")
    gateway.staff.do(AccountRequest.objects.get(), "approve", ref="cold")
    assert "curl" not in email[0].body
    owner, link, staff_before = Visitor("flex@COLD.example"), link_in(email[0].body), User.objects.count()

    assert "too short" in words(press(owner.open(link), "Continue", new_password="short", again="short"))
    assert "differ" in words(press(owner.open(link), "Continue", new_password=PASSWORD, again=OTHER))
    page = press(owner.open(link), "Continue", new_password=PASSWORD, again=PASSWORD)
    assert (owner.is_in, owner.open(link).status_code) == (False, 410)
    owner.scan(page)
    assert "Company Cold Ltd Role Owner" in words(owner.open())
    assert User.objects.count() == staff_before

    again = owner.elsewhere()
    again.give_password()
    assert "has been used" in words(again.give_code())  # It is the one that set the authenticator up.
    assert not again.is_in
    later(gateway, seconds=30)
    assert again.give_code().redirect_chain[-1][0] == YOU

    token = again.cookies[sessions.COOKIE].value
    assert again.get("/provider/sign-out/").status_code == 200
    assert again.is_in
    assert again.post("/provider/sign-out/")["Clear-Site-Data"] == '"cache"'
    again.cookies[sessions.COOKIE] = token
    assert (again.is_in, owner.is_in) == (False, True)


def test_a_code_is_needed_from_the_moment_that_a_role_calls_for_one(gateway, north):
    first, second = invited(north, "ann", "operations"), invited(north, "bob", "operations")
    assert (first.key, first.is_in) == ("", True)
    for person in (first, second):
        north.ok("put", f"users/{person.id}/roles/", {"roles": ["operations", "finance"]})
    assert not first.is_in
    first.scan(first.open())
    assert first.is_in
    later(gateway, minutes=15)  # A screen that was left open is not enough to set one up.
    assert 'id="key"' not in second.open().text
    assert 'id="key"' in second.give_password().text


def test_wrong_passwords_lock_known_and_unknown_addresses_alike_but_not_at_a_familiar_place(gateway, north):
    ann, said = invited(north, "ann", "operations"), []
    for address in (ann.email, "nobody@north.example"):
        stranger = Visitor(address, REMOTE_ADDR="192.0.2.1")
        said.append([(page.status_code, words(page)) for page in map(stranger.give_password, [OTHER] * 5 + [PASSWORD])])
    assert said[0] == said[1]
    assert [status for status, _ in said[0]] == [400] * 4 + [429] * 2
    assert not any(secret in str(list(AccessAttempt.objects.values())) for secret in (OTHER, ann.email))

    AccessAttempt.objects.update(failures_since_start=20)
    assert ann.elsewhere(REMOTE_ADDR="192.0.2.2").give_password().status_code == 429
    assert ann.elsewhere().give_password().status_code == 200
    later(gateway, minutes=16)
    assert ann.elsewhere(REMOTE_ADDR="192.0.2.1").give_password().status_code == 200


def test_wrong_codes_must_wait_and_then_lock_although_the_password_is_right(gateway, north):
    thief = invited(north, "ann", "trading").elsewhere()
    later(gateway, seconds=30)
    thief.give_password()
    thief.give_code(wrong_code(thief.key))
    assert "too soon" in words(thief.give_code())
    for _ in range(4):
        later(gateway, seconds=30)
        (thief := thief.elsewhere()).give_password()
        page = thief.give_code(wrong_code(thief.key))
    later(gateway, seconds=30)
    assert (page.status_code, thief.give_code().status_code, thief.is_in) == (429, 429, False)


def test_a_reset_says_the_same_for_any_address_ends_sessions_and_still_needs_the_code(gateway, north, email):
    ann = invited(north, "ann", "finance")
    email.clear()
    said = [
        words(press(Client().get("/provider/sign-in/forgotten/"), "Email me a link", username=to)).replace(to, "")
        for to in (ann.email, ann.email, "nobody@north.example")
    ]
    run_jobs()
    assert (len(set(said)), [each.to for each in email]) == (1, [[ann.email]])
    link, reader = link_in(email[0].body), ann.elsewhere()
    press(reader.open(link), "Save the password", new_password=OTHER, again=OTHER)
    assert (ann.is_in, reader.is_in, reader.open(link).status_code) == (False, False, 410)
    later(gateway, seconds=30)
    reader.give_code()
    assert reader.is_in
    assert ann.give_password().status_code == 400

    press(Client().get("/provider/sign-in/forgotten/"), "Email me a link", username=ann.email)
    run_jobs()
    later(gateway, minutes=60)
    assert ann.open(link_in(email[-1].body)).status_code == 410


def test_changing_a_password_or_a_phone_needs_the_password_and_ends_other_sessions(gateway, north):
    ann = invited(north, "ann", "operations")
    (other := ann.elsewhere()).give_password()
    form, new = ann.open("/provider/you/password/"), {"new_password": OTHER, "again": OTHER}
    assert "not your current password" in words(press(form, "Change the password", password="wrong", **new))
    assert OTHER not in str(list(AccessAttempt.objects.values()))
    press(form, "Change the password", password=PASSWORD, **new)
    assert (ann.is_in, other.is_in) == (True, False)

    other.give_password(OTHER)
    assert ann.scan(ann.open("/provider/you/authenticator/"), password=PASSWORD).status_code == 400
    assert other.is_in
    ann.scan(ann.open("/provider/you/authenticator/"), password=OTHER)
    assert "Enter your code" in words(other.give_password(OTHER))
    assert ann.is_in


def test_a_session_ends_when_idle_and_after_a_long_shift(gateway, north):
    ann, seen = invited(north, "ann", "operations"), []
    for _ in range(15):
        later(gateway, minutes=58)
        seen.append(ann.is_in)
    assert seen == [True] * 14 + [False]
    ann.give_password()
    later(gateway, minutes=60)
    assert "Your session has ended" in words(ann.open())


def test_removal_termination_and_a_restore_end_sessions_and_erasure_leaves_nothing(gateway, north):
    ann, bob = invited(north, "ann", "trading"), invited(north, "bob", "operations")
    ann.elsewhere().give_password(OTHER)
    north.ok("delete", f"users/{ann.id}/")
    assert (ann.is_in, ann.give_password().status_code) == (False, 400)
    gateway.staff.do(ProviderUser.objects.get(id=ann.id), "erase")
    assert [*Login.objects.values_list("pk"), *MemberSession.objects.values_list("login")] == [(bob.id,)] * 2
    assert not AccessAttempt.objects.exists()

    gateway.staff.do(north.record, "terminate", reason="Withdrew")
    assert not bob.is_in
    bob.give_password()  # It is still paid what it has earned, and can still read its data.
    assert bob.is_in
    recover(backed_up_at=timezone.now(), by=Actor.command("restore"), now=timezone.now())
    assert not bob.is_in


def test_staff_and_a_provider_share_a_browser_and_neither_opens_or_ends_the_others_pages(gateway, north):
    ann = invited(north, "ann", "owner")
    assert ann.get("/admin/").status_code == gateway.staff.get(YOU).status_code == 302
    ann.force_login(gateway.staff.user)
    assert (ann.get("/admin/password_change/").status_code, ann.is_in) == (200, True)

    def lane(path):
        cookies = "; ".join(f"{name}={each.value}" for name, each in ann.cookies.items())
        credential = callers.credential_in({"PATH_INFO": path, "HTTP_COOKIE": cookies})
        caller = credential.look_up(credential.secret)
        return caller.kind, caller.name, lanes.lane_for(caller, path, size=500).name

    paths = ["today/", "signals/7/acknowledge/", "units/u-1/stop/", "keys/"]
    assert [lane(f"/provider/{path}") for path in paths] == [
        ("provider", str(north.record.id), name) for name in ("signals", "receipts", "stops", "general")
    ]
    assert lane("/admin/dispatch/instruction/control_room/")[::2] == ("staff", "control")
    ann.post("/admin/logout/")
    assert ann.is_in
    ann.force_login(gateway.staff.user)
    ann.post("/provider/sign-out/")
    assert ann.get("/admin/password_change/").status_code == 200


def test_one_address_at_two_providers_opens_only_those_whose_password_is_given(gateway, north):
    south, shared = gateway.account("south"), "agent@broker.example"
    invited(north, "agent", "operations", email=shared)
    user = south.ok("post", "users/", {"name": "Agent", "email": shared, "roles": ["operations"]})
    planted = Visitor(shared).accept(link_in(user["website_link"]), OTHER)
    assert "Company South Ltd" in words(planted.elsewhere().give_password(OTHER))
    for _ in range(4):
        Visitor(shared).give_password("a guess at north's")
    Visitor(shared).give_password(OTHER)  # Signing in to one must not buy more guesses at the other.
    assert Visitor(shared).give_password("another guess").status_code == 429

    later(gateway, minutes=16)
    new = {"new_password": PASSWORD, "again": PASSWORD}
    press(planted.open("/provider/you/password/"), "Change the password", password=OTHER, **new)
    choice = Visitor(shared).give_password()
    assert "North Ltd South Ltd" in words(choice)
    assert press(choice, "Continue", company="1").status_code == 400
    assert "Company South Ltd" in words(press(choice, "Continue", company=user["id"]))


@pytest.mark.parametrize("asked", ["https://elsewhere.example/provider/", "//elsewhere.example/", "/admin/"])
def test_signing_in_leads_only_to_a_providers_page(north, asked):
    ann = invited(north, "ann", "operations")
    assert ann.get("/provider/sign-in/", {"next": asked})["Location"] == "/provider/"


def test_the_demos_login_needs_no_code_except_in_production(north, settings):
    desk = Visitor("demo-homes@example.org")
    north.ok("post", "users/", {"name": "Desk", "email": desk.email, "roles": []})
    assert "Role Owner" in words(desk.give_password(new_password(now=timezone.now())))
    settings.PRODUCTION = True
    assert not desk.is_in


def test_the_second_of_two_clicks_on_a_code_is_no_failure(gateway, north):
    ann = invited(north, "ann", "owner").elsewhere()
    later(gateway, seconds=30)
    form = ann.give_password()
    assert ["Your sign-in" in words(press(form, "Sign in", code=code_for(ann.key))) for _ in range(2)] == [True] * 2
