from datetime import timedelta

import pytest
from django.contrib.auth.models import Group, User
from django.core import serializers
from django.test import Client

from flexledger.access.models import Link, Step
from flexledger.core.errors import Refusal
from tests.access.people import PASSWORD, Person, create_admin, link_in, words

pytestmark = pytest.mark.once


def page_of(username, action="change"):
    return f"/admin/auth/user/{User.objects.get(username=username).pk}/{action}/"


def test_a_link_is_stored_hashed_outlives_a_scanner_and_works_once(db, clock):
    link, scanner, chief = create_admin("chief"), Person("scanner"), Person("chief")
    assert link.split("/")[-2] not in serializers.serialize("json", [*Link.objects.all(), *Step.objects.all()])
    scanner.scan(link)
    assert chief.accept(link)["Location"] == "/admin/"
    assert chief.is_in
    assert scanner.key != chief.key
    assert scanner.get(link).status_code == chief.post(link).status_code == 410
    user = User.objects.get()
    assert ([group.name for group in user.groups.all()], user.is_superuser) == (["Administrator"], False)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"code": "000000"}, "That code is wrong"),
        ({"code": "12345"}, "six digits"),
        ({"again": "something else"}, "differ"),
        ({"password": "short", "again": "short"}, "at least 12"),
    ],
)
def test_a_link_saves_nothing_until_the_password_and_the_code_are_both_good(db, clock, change, cause):
    link, chief = create_admin("chief"), Person("chief")
    assert cause in words(chief.accept(link, **change))
    assert not User.objects.get().has_usable_password()
    first_key = chief.key
    assert chief.accept(link).status_code == 302
    assert chief.key == first_key


def test_a_link_dies_after_48_hours_or_when_replaced_or_when_the_account_is_closed(chief, clock):
    first, second = create_admin("deputy"), create_admin("deputy")
    assert [Client().get(link).status_code for link in (first, second)] == [410, 200]
    invited = link_in(chief.invite("desk", "Control").text)
    for is_active in ({}, {"is_active": "on"}):
        chief.post(page_of("desk"), {"username": "desk", "email": "desk@dno.example"} | is_active)
        assert Client().get(invited).status_code == 410
    clock.shift(timedelta(hours=48))
    assert Client().get(second).status_code == 410


def test_create_admin_lets_a_locked_out_administrator_back_in_and_promotes_nobody(chief):
    again = chief.elsewhere()
    assert [again.give_password("wrong").status_code for _ in range(5)][-1] == 429
    link = create_admin("chief")
    assert chief.is_in
    again.accept(link)
    assert (again.is_in, chief.is_in) == (True, False)
    again.invite("desk", "Control")
    with pytest.raises(Refusal, match="not an administrator"):
        create_admin("desk")
    with pytest.raises(Refusal, match="username: Enter a valid"):
        create_admin("two words")


def test_an_emailed_invitation_is_never_shown_and_each_step_is_in_the_history(chief, email):
    answer = chief.invite("desk", "Control")
    assert "/welcome/" not in chief.get(answer["Location"]).text
    [message] = email
    assert message.to == ["desk@dno.example"]
    Person("desk").accept(link_in(message.body))
    assert User.objects.get(username="desk").has_perm("dispatch.add_instruction")
    history = words(chief.get(page_of("desk")))
    for step in (
        "chief Invited as Control",
        "chief The link was emailed (desk@dno.example)",
        "Used the link",
        "Signed in",
    ):
        assert step in history
    assert words(chief.invite("DESK", "Market")).count("already has this") == 2


def test_taking_over_a_colleagues_account_shuts_them_out_and_is_told_to_them_and_the_auditor(
    chief, email, django_capture_on_commit_callbacks
):
    payer, auditor = Person("payer"), Person("auditor")
    for person, role in ((payer, "Settlement"), (auditor, "Auditor")):
        chief.invite(person.username, role)
        person.accept(link_in(email[-1].body))
    email.clear()
    form = {"username": "payer", "is_active": "on", "groups": [Group.objects.get(name="Settlement").id]}
    with django_capture_on_commit_callbacks(execute=True):
        chief.post(page_of("payer"), form | {"email": "mine@dno.example"})
    chief.post(page_of("payer", "reset_access"), {"reason": "Lost phone"})
    assert not payer.is_in
    assert "password is wrong" in words(payer.give_password())
    assert [message.to[0].partition("@")[0] for message in email] == ["payer", "auditor", "mine", "auditor"]
    assert "/welcome/" not in email[-1].body
    home = words(auditor.get("/admin/"))
    assert "chief: Access reset (Lost phone)" in home
    assert "chief: The link was emailed (mine@dno.example)" in home


def test_in_production_nobody_can_choose_a_colleagues_password(chief):
    chief.invite("desk", "Control")
    form = {"username": "puppet", "password1": PASSWORD, "password2": PASSWORD}
    assert chief.post(page_of("desk", "password"), form).status_code == 403
    assert chief.post("/admin/auth/user/add/", form)["Location"] == "/admin/auth/user/invite/"
    assert [user.username for user in User.objects.all() if user.has_usable_password()] == ["chief"]


def test_giving_an_account_the_auditors_address_does_not_keep_the_change_from_them(
    chief, email, django_capture_on_commit_callbacks
):
    chief.invite("auditor", "Auditor")
    chief.invite("desk", "Control")
    form = {"username": "desk", "is_active": "on", "groups": [Group.objects.get(name="Settlement").id]}
    with django_capture_on_commit_callbacks(execute=True):
        chief.post(page_of("desk"), form | {"email": "auditor@dno.example"})
    assert [message.to for message in email if "now: Settlement" in message.body] == [["auditor@dno.example"]]
