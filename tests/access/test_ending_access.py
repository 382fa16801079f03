import pytest
from django.contrib.auth.models import Group, User
from django.test import Client

from tests.access.people import Person, create_admin, link_in, words
from tests.access.test_links import page_of
from tests.commands import run

pytestmark = pytest.mark.once


def key_of(username):
    return Client(headers={"Authorization": f"Bearer {run('issue_operator_key', username).strip()}"})


def works(key):
    return {200: True, 401: False}[key.get("/api/v1/operator/alerts/").status_code]


def colleague(chief, role="Control"):
    (person := Person("sam")).accept(link_in(chief.invite("sam", role).text))
    assert person.is_in
    return person


def edit(chief, role="Control", **boxes):
    form = {"username": "sam", "email": "sam@dno.example", "groups": [Group.objects.get(name=role).id], **boxes}
    assert chief.post(page_of("sam"), form).status_code == 302


def test_resetting_access_revokes_that_persons_operator_keys_and_says_so_first(chief):
    colleague(chief)
    theirs, anothers = [key_of("sam"), key_of("sam")], key_of("chief")
    assert all(map(works, theirs))
    warning = words(chief.get(page_of("sam", "reset_access")))
    link = link_in(chief.post(page_of("sam", "reset_access"), {"reason": "Laptop stolen"}).text)
    assert [*map(works, theirs), works(anothers)] == [False, False, True]
    assert "2 operator keys" in warning
    assert "Revoked 2 operator keys" in words(chief.get(page_of("sam")))
    new = key_of("sam")
    Person("sam").accept(link)
    assert works(new)


@pytest.mark.parametrize("closed", [{"is_staff": "on"}, {"is_active": "on"}], ids=["inactive", "not staff"])
def test_reopening_an_account_revives_neither_its_session_nor_its_keys(chief, closed):
    User.objects.update(is_superuser=True)
    sam, key = colleague(chief), key_of("sam")
    edit(chief, is_active="on", is_staff="on", first_name="Sam")
    assert (sam.is_in, works(key)) == (True, True)
    edit(chief, **closed)
    edit(chief, is_active="on", is_staff="on")
    assert (sam.is_in, works(key), chief.is_in) == (False, False, True)


def test_reopening_an_account_does_not_revive_its_link(chief):
    User.objects.update(is_superuser=True)
    link = link_in(chief.invite("sam", "Control").text)
    edit(chief, is_active="on")
    edit(chief, is_active="on", is_staff="on")
    assert Client().get(link).status_code == 410


@pytest.mark.parametrize("by_command", [False, True])
def test_an_account_that_an_earlier_release_closed_is_reopened_with_nothing_revived(chief, by_command):
    sam, key = colleague(chief, "Administrator"), key_of("sam")
    User.objects.filter(username="sam").update(is_active=False)
    if by_command:
        create_admin("sam")
    else:
        edit(chief, "Administrator", is_active="on")
    assert (sam.is_in, works(key)) == (False, False)


def test_an_administrator_who_is_let_back_in_loses_the_old_keys_with_the_old_password(chief):
    key, link = key_of("chief"), create_admin("chief")
    assert works(key)
    Person("chief").accept(link)
    assert not works(key)
