import json
import re
from datetime import timedelta
from pathlib import Path

import pytest
from django.apps import apps
from django.contrib.admin.models import CHANGE, LogEntry
from django.contrib.auth.models import Group, User
from django.db import connection
from django.test import Client
from django.utils import timezone

from flexledger.backups import tables
from flexledger.core.errors import RuleBroken, Unknown
from flexledger.dispatch.models import Unavailability
from flexledger.erasure.quotations import Quotations
from flexledger.eventlog.models import Job, Record
from flexledger.registry.models import AccountRequest, MeterPoint, Provider, ProviderUser, SupplierRecord
from flexledger.reports.models import FollowUp
from flexledger.settlement.models import Invoice, Query
from tests import market
from tests.billing import rebuilt_alike
from tests.commands import run
from tests.gateway import SUPPLIER, Staff, asset, mpan

MONTHS = ("2026-04", "2026-05")
PERSON = {"name": "Zyxwvut Usér", "email": "zyxwvut.user@north.example", "phone": "01632 960001"}
HOME = {
    "address": "9 Zyxwvut Row\nExeter",
    "latitude": "50.712345",
    "longitude": "-3.512345",
    "conflicts": "Zyxwvut's tariff",
}
BANK = {"address": "2 Zyxwvut Yard", "remittance_email": "zyxwvut@pay.example", "account_name": "Zyxwvut Trader"}
BANK |= {"sort_code": "99-88-77", "account_number": "91827364"}
STRINGS = ("zyxwvut", "01632 96000", "50.712345", "3.512345", "998877", "91827364", mpan(900))


def tables_with(*strings):
    """Hashes and sessions are random text, so each string is long, or else a number that stands by itself."""
    patterns = [rf"(?<![0-9a-f]){each}(?![0-9a-f])" if each.isdecimal() else re.escape(each) for each in strings]
    found = set()
    for name, model in tables.stored(apps).items():
        text = repr(list(model._base_manager.values_list())).lower()
        found |= {name for each in patterns if re.search(each, text)}
    return found


def keyed(api, method, path, body):
    headers = {"Idempotency-Key": f"{method} {path} {len(json.dumps(body))}"}
    answer = getattr(api.client, method)(f"/api/v1/{path}", body, content_type="application/json", headers=headers)
    assert answer.status_code < 300, answer.content
    return answer.json()


def apply_for_an_account():
    contact = {"name": "Zyxwvut Applicant", "email": "zyxwvut@applicant.example", "phone": "01632 960002"}
    body = {"company_name": "Zyxwvut Trading", "address": "3 Zyxwvut Close", "contact": contact}
    assert Client().post("/api/v1/account-requests/", body, content_type="application/json").status_code == 202
    return AccountRequest.objects.latest("id")


def refusal(*arguments):
    events = Record.objects.count()
    with pytest.raises(RuleBroken) as refused:
        run("erase", *arguments, "--yes")
    assert Record.objects.count() == events
    return str(refused.value)


@pytest.mark.once
def test_erased_details_are_in_no_table_and_the_log_statements_audit_and_pages_are_unharmed(gateway, after_everything):
    north, _ = after_everything
    staff = gateway.staff

    user = ProviderUser.objects.get(id=keyed(north, "post", "users/", PERSON)["id"])
    keyed(north, "post", "keys/", {"name": "Laptop of ZYXWVUT USÉR"})
    assert "remove the user first" in refusal("user", user.id)
    north.ok("delete", f"users/{user.id}/")

    request = apply_for_an_account()
    assert "still waiting" in refusal("applicant", request.id)
    staff.do(request, "reject", reason="Not eligible")

    keyed(north, "put", "qualification/supplier-details/", SUPPLIER | BANK)
    bank = SupplierRecord.objects.latest("id")
    assert "waiting for a decision" in refusal("bank", bank.id)
    staff.do(bank, "reject", reason="Not confirmed")

    keyed(north, "post", "assets/", asset("house", 900, **HOME))
    north.ok("post", "assets/", {"ref": "house", "address": "10 Zyxwvut Row"})
    staff.do(home := gateway.version(north, "house"), "approve")
    path = f"readings/uploads/?conventions=kept&name={mpan(900)}_july.csv&mpan={mpan(900)}"
    upload = north.ok("post", path, f"start,kw\n{timezone.now() - timedelta(minutes=1)},1\n", content_type="text/csv")
    Job.objects.filter(id=Job.objects.latest("id").id).update(error=f"KeyError: '{mpan(900)}'")
    assert "must give it up first" in refusal("asset", home.asset_id)
    north.ok("delete", "assets/house/")

    leaver = User.objects.create_user("zyxwvut.leaver", "zyxwvut@dno.example", first_name="Zyxwvut", last_name="Leaver")
    LogEntry.objects.log_actions(staff.user.pk, [leaver], CHANGE, "Changed")
    assert "make them inactive first" in refusal("staff", leaver.pk)
    User.objects.filter(pk=leaver.pk).update(is_active=False)

    notice, follow_up, query = Unavailability.objects.get(id=north.notice), FollowUp.objects.get(), Query.objects.get()
    for row in (notice.signatory, follow_up.signatory):
        type(row).objects.filter(pk=row.pk).update(name="Zyxwvut Signatory")
    for message in query.messages.all():
        type(message.body).objects.filter(pk=message.body_id).update(text="Zyxwvut was in hospital")
    assert {"eventlog_idempotencykey", "metering_upload", "eventlog_job", "django_admin_log"} <= tables_with(*STRINGS)
    found = {line.split()[0] for line in run("erase", "--find", "zyxwvut").splitlines()}
    assert found == {"user", "applicant", "notice", "follow-up", "bank", "query", "asset", "staff"}

    def figures():
        return [
            (run("statements", month, "--json", "--lines"), run("audit_month", month).splitlines()[1:])
            for month in MONTHS
        ], north.call("get", f"invoices/{north.invoice}/pdf/").getvalue()

    before, head = figures(), run("verify_log").splitlines()[0]
    assert "zyxwvut.user@north.example" in staff.get(staff.url(user, "erase")).text
    assert "Erases: User, username: zyxwvut.leaver" in run("erase", "staff", leaver.pk)
    assert run("erase", "--list") == ""
    records = (user, request, bank, home, notice, follow_up, query)
    for record in records:
        staff.do(record, "erase")
    assert run("erase", "staff", leaver.pk, "--yes").startswith(f"staff {leaver.pk}: erased")

    assert tables_with(*STRINGS) == set()
    assert rebuilt_alike()
    assert "still has" in run("verify_log", "--head", head)
    assert figures() == before
    for record in records:
        assert "Erased the " in staff.read(record)
        listed = staff.url(type(record), "")[:-1]
        assert {staff.get(page).status_code for page in (listed, f"{listed}list.csv")} == {200}
    assert "Nothing to erase" in staff.get(staff.url(user, "erase")).text
    assert north.get("assets/house/")["meter_points"] == []
    assert north.get(f"queries/{query.id}/")["messages"][0]["text"] == "(erased)"
    for page in ("assets/", "assets.csv", "keys/", "feed/", f"readings/uploads/{upload['id']}/", "follow-ups/"):
        assert north.call("get", page).status_code == 200, page
    assert keyed(north, "post", "users/", PERSON)["name"] == "(erased)"  # A retry still does nothing.
    assert north.call("post", "assets/", {"ref": "house"}).status_code < 500

    erasures = run("erase", "--list").splitlines()
    assert len(erasures) == 8
    assert run("erase", *erasures[0].split(), "--yes") == f"user {user.id}: nothing to erase\n"

    in_force = SupplierRecord.objects.get(provider=north.record, state="in-force")
    assert "has not been terminated" in refusal("provider", north.record.id)
    staff.do(north.record, "terminate", reason="Left")
    unpaid = Invoice.objects.filter(provider=north.record, is_paid=False).first()
    assert f"{unpaid.number} is not paid" in refusal("provider", north.record.id)
    assert "kept for 6 years; erase them from 1 Aug 2032" in refusal("bank", in_force.id)
    gateway.at("2032-08-01 00:00")
    assert "6 years" not in refusal("bank", in_force.id)


def test_a_meter_point_is_kept_until_every_asset_that_had_it_is_erased_and_the_preview_says_what_stays(gateway):
    north = gateway.provider("north")
    for ref in ("first", f"mpan-{mpan(900)}"):
        north.ok("post", "assets/", asset(ref, 900))
        north.ok("delete", f"assets/{ref}/")
    position = Record.objects.filter(type="assets.submitted").latest("id").position
    preview = run("erase", "asset", 1, "--yes")
    assert "Asset number 2 has had the same meter point" in preview
    assert f"The same words are in 1 event, for good: market position {position}." in preview
    assert MeterPoint.objects.get().number == int(mpan(900))
    run("erase", "asset", 2, "--yes")
    assert MeterPoint.objects.get().number is None
    export = north.call("get", "assets.csv").getvalue()
    assert north.ok("post", "assets/", export, content_type="text/csv")["unchanged"] == 2
    assert "were erased" in north.call("post", "assets/", {"ref": "first", "postcode": "EX1 1AA"}).text
    north.ok("post", "assets/", asset("next-occupant", 900))
    assert north.get("assets/next-occupant/")["state"] == "valid"


def test_only_the_right_role_erases_and_only_once_a_providers_business_is_over(gateway):
    north = gateway.provider("north")
    for role, status in (("Control", 403), ("Auditor", 403), ("Market", 200)):
        User.objects.create_user(role, is_staff=True).groups.add(Group.objects.get(name=role))
        answer = Staff(role).post(gateway.staff.url(north.record, "erase"))
        assert answer.status_code == status
    assert "has not been terminated" in answer.text
    assert "remove the user first" in refusal("applicant", 1)
    gateway.staff.do(north.record, "terminate", reason="Left")
    gateway.staff.do(ProviderUser.objects.get(), "remove")
    for record in (Provider, SupplierRecord, AccountRequest):
        Staff("Market").do(record.objects.get(), "erase")
    assert tables_with("example street", "12345678", "flex@north", "contact at north") == set()
    assert "North Ltd" in gateway.staff.read(north.record)
    with pytest.raises(Unknown, match="there is no user number 99"):
        run("erase", "user", 99)


def test_a_book_loads_again_after_a_providers_address_is_erased_and_does_not_bring_it_back(db):
    book = market.book(units=[], awards=[])
    market.load(book)
    Staff().do(north := Provider.objects.get(ref="north"), "terminate", reason="Left")
    run("erase", "provider", north.id, "--yes")
    assert not any(market.load(book).new.values())
    assert tables_with("north lane") == set()


def test_details_are_found_however_they_are_spaced_but_not_inside_other_words():
    quotations = Quotations(["Ann", "1 High St\nLeeds", "000001", "2200000009003", "Al"])
    cleaned = quotations.without(
        {"Ann": ["ANN's annual 1 high st, Leeds", "00-00-01 SB-000001 Al", "22 0000 0009 003"]}
    )
    assert cleaned == {"Ann": ["(erased)'s annual (erased)", "(erased) SB-000001 Al", "(erased)"]}


@pytest.mark.once
def test_erased_details_are_not_left_in_the_embedded_databases_free_pages(committed_db):
    if connection.vendor != "sqlite":
        pytest.skip("is about SQLite's files")

    def files_have_it():
        name = Path(connection.settings_dict["NAME"])
        return any(b"Zyxwvut" in file.read_bytes() for file in name.parent.glob(f"{name.name}*"))

    market.load()
    Staff().do(request := apply_for_an_account(), "reject", reason="Not eligible")
    assert files_have_it()
    run("erase", "applicant", request.id, "--yes")
    assert not files_have_it()
