"""A restore brings back access that was ended in the lost time. Until someone has checked, it can only dispatch."""

# ruff: noqa: F811

import pytest
from django.contrib.auth.models import User
from django.test import Client
from django.utils import timezone

from flexledger.core.errors import Refusal
from flexledger.dispatch.operations.operator_keys import issue_operator_key
from flexledger.registry.models import ApiKey
from flexledger.registry.operations.accounts import Contact, add_user
from flexledger.registry.operations.keys import claim_key
from tests import market
from tests.access.people import words
from tests.backups.losing import lose_everything
from tests.backups.test_after_a_restore import Poller, path, zone  # noqa: F401
from tests.commands import run
from tests.console.test_roles import member
from tests.gateway import Api, Staff
from tests.live import operator_of


def restore_unchecked(zone, path, clock="15:01"):
    zone.at(clock)
    lose_everything()
    run("restore", path)


def test_a_restored_key_only_keeps_dispatch_going_until_access_is_checked(zone, path):
    stamp = {"by": market.BY, "now": timezone.now()}
    leaver, token = add_user(provider=zone.north.record, contact=Contact(name="Lee", email="lee@n.example"), **stamp)
    leavers, spare = Api("north", claim_key(token=token, now=stamp["now"])), run("issue_key", "north").strip()
    operator = operator_of(Staff())
    run("backup", path)
    restore_unchecked(zone, path)
    routes = ("events", "invoices", "opportunities")
    assert [operator.call("get", f"operator/{each}/").status_code for each in routes] == [200, 403, 403]
    writes = [("post", "keys/"), ("put", "channel/")]
    for method, route in [*(("get", f"{each}/") for each in ("responses", "invoices", "feed")), *writes]:
        refused = leavers.call(method, route)
        assert (refused.status_code, refused.json()["code"]) == (403, "access-unchecked")
    assert "ring the operator" in refused.json()["detail"]

    zone.dispatch()
    assert Poller(zone.north).obeys() == [("start", "17:00", "18:00")]
    zone.meter("north-a", "17:00", "18:00")
    assert Api("north", run("issue_key", "north").strip()).get("awards/")["results"]
    ended = [f"user:{leaver.id}", f"key:{spare[4:16]}"]
    assert all(name in run("check_access") for name in ended)
    with pytest.raises(Refusal, match="is not in the list"):
        run("check_access", "--end", *ended, "key:mistyped", "--confirm", "Asked North")
    assert not ApiKey.objects.exclude(revoked_at=None).exists()
    assert not any(name in run("check_access", "--end", name) for name in ended)
    assert zone.north.call("get", "responses/").status_code == 403

    run("check_access", "--confirm", "Asked North")
    keys = (zone.north, leavers, Api("north", spare))
    assert [each.call("get", "responses/").status_code for each in keys] == [200, 401, 401]
    # Eight hours of 1 MW at £10, and one hour at £100.
    assert zone.paid("north-a") == ("80.00", "100.00")

    run("backup", second := path.with_name("second"))
    restore_unchecked(zone, second, timezone.now())
    assert zone.north.call("get", "responses/").status_code == 403
    zone.north.ok("post", "units/north-a/stop/", {})


def test_restored_staff_can_only_dispatch_until_access_is_checked_on_the_server(zone, path):
    staff = {role: member(role) for role in ("Control", "Market", "Settlement", "Auditor", "Administrator")}
    staff["Superuser"], dismissed = Staff("root"), staff["Administrator"].user
    dismissed.set_password("a password that was known")
    dismissed.save()
    key = issue_operator_key(staff=staff["Control"].user, by=market.BY, now=timezone.now())
    system = Client(headers={"Authorization": f"Bearer {key}"})
    run("backup", path)
    restore_unchecked(zone, path)

    def who_opens(page):
        return {role for role, each in staff.items() if each.get(f"/admin/{page}/").status_code == 200}

    closed = ("auth/user", "auth/user/invite", "registry/apikey", "trades/response", "settlement/invoice")
    for page in (*closed, "after-a-restore/numbers", "dispatch/operatorkey/issue"):
        assert who_opens(page) == set(), page
    assert who_opens("dispatch/instruction") == {"Control", "Superuser"}
    assert system.get("/api/v1/operator/events/").status_code == 200
    for page in ("/admin/", "/admin/auth/user/"):
        assert "check_access" in words(staff["Administrator"].get(page))
    instruction, north = zone.dispatch(), Poller(zone.north)
    assert north.obeys() == [("start", "17:00", "18:00")]
    staff["Control"].do(instruction, "stand_down", reason="The fault has cleared")
    assert north.obeys() == [("stop", "17:00", "18:00")]

    run("check_access", "--end", f"staff:{dismissed.pk}", f"operator-key:{key[4:16]}", "--confirm", "Asked HR")
    assert who_opens("settlement/invoice") == {"Settlement", "Auditor", "Superuser"}
    assert not User.objects.get(pk=dismissed.pk).has_usable_password()
    assert system.get("/api/v1/operator/events/").status_code == 401


def test_a_lossless_move_holds_no_key_and_no_member_of_staff(zone, path):
    run("backup", path)
    lose_everything()
    run("restore", path, "--lossless")
    assert zone.north.call("get", "responses/").status_code == zone.staff.get("/admin/auth/user/").status_code == 200
