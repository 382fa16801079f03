import io
import re
from datetime import timedelta

import pytest
from django.core.management import call_command
from django.test import Client
from django.utils import timezone

from flexledger.core.errors import NotAllowed
from flexledger.eventlog.actors import Actor
from flexledger.eventlog.models import Record
from flexledger.registry import scopes
from flexledger.registry.models import ApiKey
from flexledger.registry.operations import keys
from tests import market
from tests.gateway import Api, Staff, rules


@pytest.fixture
def north(db, time_machine):
    time_machine.move_to(market.NOW, tick=False)
    market.load()
    return holder(market.key_for("north"))


def holder(key):
    api = Api("north", key)
    api.prefix = key.split("_")[1]
    return api


def narrow(api, *held):
    return holder(api.ok("post", "keys/", {"name": "Narrow", "scopes": held})["key"])


def works(api):
    return api.call("get", "units/").status_code != 401


def scopes_of(north, api):
    return north.get(f"keys/{api.prefix}/")["scopes"]


def test_a_key_that_was_given_no_scopes_has_them_all_and_no_secret_is_listed_or_logged(north):
    key = north.ok("post", "keys/", {})["key"]
    assert scopes_of(north, north) == scopes_of(north, holder(key)) == list(scopes.ALL)
    assert key[-64:] not in north.call("get", "keys/").text + str([bytes(each.body) for each in Record.objects.all()])


def test_a_key_cannot_get_a_broader_one_by_making_rotating_or_adding_a_user(north):
    clerk = narrow(north, "access:write", "readings:read")
    for refused in (
        clerk.call("post", "keys/", {"scopes": ["readings:write"]}),
        clerk.call("post", f"keys/{north.prefix}/rotate/"),
        clerk.call("delete", f"keys/{north.prefix}/"),
    ):
        assert (refused.status_code, refused.json()["code"]) == (403, "insufficient-scope")
    link = clerk.ok("post", "users/", {"name": "New", "email": "new@north.example"})["key_link"]
    for made in (clerk.ok("post", "keys/", {}), Client().post(link).json()):
        assert scopes_of(north, holder(made["key"])) == ["access:read", "access:write", "readings:read"]


def test_removing_a_user_revokes_the_keys_that_they_made_unless_those_are_broader_than_the_removers(north):
    user, _ = (north.ok("post", "users/", {"name": name, "email": f"{name}@north.example"}) for name in "ab")
    theirs = holder(Client().post(user["key_link"]).json()["key"])
    made = narrow(theirs, "assets:read")
    assert narrow(north, "access:write").call("delete", f"users/{user['id']}/").status_code == 403
    assert (works(theirs), works(made)) == (True, True)
    theirs.ok("delete", f"users/{user['id']}/")
    assert (works(theirs), works(made), works(north)) == (False, False, True)


def test_a_users_key_that_the_company_rotated_is_still_revoked_with_them(north):
    user, _ = (north.ok("post", "users/", {"name": name, "email": f"{name}@north.example"}) for name in "ab")
    theirs = holder(Client().post(user["key_link"]).json()["key"])
    successor = holder(north.ok("post", f"keys/{theirs.prefix}/rotate/")["key"])
    assert works(successor)
    north.ok("delete", f"users/{user['id']}/")
    assert not works(successor)


def test_a_rotated_key_works_until_its_overlap_ends_and_rotating_it_again_gains_no_time(north, time_machine):
    old = narrow(north, "assets:read")
    new = north.ok("post", f"keys/{old.prefix}/rotate/", {"overlap_hours": 2})
    north.ok("post", f"keys/{old.prefix}/rotate/", {"overlap_hours": 48})
    assert (new["name"], new["scopes"]) == ("Narrow", ["assets:read"])
    time_machine.shift(timedelta(hours=2, seconds=-1))
    assert works(old)
    time_machine.shift(timedelta(seconds=1))
    assert (works(old), works(holder(new["key"]))) == (False, True)
    assert rules(north.call("post", f"keys/{old.prefix}/rotate/")) == ["key-ended"]


def test_a_key_that_is_revoked_while_its_request_waits_makes_no_other(north):
    assert north.ok("delete", f"keys/{north.prefix}/")["state"] == "revoked"
    with pytest.raises(NotAllowed):
        keys.issue_api_key(provider=north.record, by=Actor.api_key(north.prefix, provider_id=1), now=timezone.now())


def test_keys_are_limited_in_number_and_come_in_pages_even_if_issued_together(north, monkeypatch):
    monkeypatch.setattr(keys, "MAX_KEYS", 3)
    prefixes, seen, link = (
        {north.prefix, *(narrow(north, "assets:read").prefix for _ in "ab")},
        [],
        "/api/v1/keys/?limit=1",
    )
    assert rules(north.call("post", "keys/", {})) == ["key-limit"]
    while link:
        page = north.client.get(link).json()
        seen, link = [*seen, page["results"][0]["prefix"]], page["next"]
    assert seen == sorted(prefixes)


def test_staff_issue_rotate_and_revoke_a_scoped_key(north):
    staff, levels = Staff(), {str(area): "none" for area in scopes.Area}
    assert "at least one area" in staff.refused(north.record, "issue_key", **levels)
    page = staff.do(north.record, "issue_key", **levels | {"assets": "read"}, name="Viewer")
    old = holder(re.search(r"flk_\w{70,}", page.text)[0])
    stored = ApiKey.objects.get(prefix=old.prefix)
    assert "Assets: read only" in staff.read(stored)
    new = holder(re.search(r"flk_\w{70,}", staff.do(stored, "rotate", overlap_hours=1).text)[0])
    assert (works(old), scopes_of(north, new)) == (True, ["assets:read"])
    staff.do(stored, "revoke")
    assert (works(old), works(new)) == (False, True)


def test_commands_issue_and_rotate_a_scoped_key(north):
    def printed(*arguments):
        call_command(*arguments, stdout=(out := io.StringIO()))
        return holder(out.getvalue().strip())

    old = printed("issue_key", "north", "--name", "Meters", "--scope", "readings:write")
    new = printed("rotate_key", old.prefix, "--overlap-hours", "0")
    assert (works(old), scopes_of(north, new)) == (False, ["readings:read", "readings:write"])
