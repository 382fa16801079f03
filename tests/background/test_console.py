"""Staff's requests that are too large to do while they wait."""

import re
from html import unescape

import pytest
from django.contrib.auth.models import Group, User

from flexledger.background import kinds
from flexledger.registry.models import AssetVersion, Zone
from flexledger.settlement.models import Statement
from tests.background.helpers import limit, work_through
from tests.gateway import Staff, asset, upload

pytestmark = pytest.mark.once


def finished(staff, answer):
    waiting = staff.get(answer["Location"])
    assert (waiting["Refresh"], "is being prepared" in waiting.text) == ("3", True)
    work_through()
    page = staff.get(answer["Location"])
    assert "Refresh" not in page
    return unescape(page.text)


def test_a_long_list_is_prepared_for_whoever_asked_and_only_while_they_keep_their_role(traders, monkeypatch):
    user = User.objects.create_user("analyst", is_staff=True)
    user.groups.add(Group.objects.get(name="Market"))
    analyst, url = Staff("analyst"), "/admin/registry/assetversion/list.csv?state__exact=valid"
    direct = analyst.get(url).getvalue()
    limit(monkeypatch, kinds.LIST_EXPORT, 1)
    asked = analyst.get(url)
    download = f"{asked['Location']}download/"
    assert download in finished(analyst, asked)
    assert analyst.get(download).getvalue() == direct
    assert asked["Location"] in analyst.get("/admin/background/").text
    assert asked["Location"] not in Staff().get("/admin/background/").text
    assert Staff().get(download).status_code == 404

    again = analyst.get(url)
    user.groups.set([Group.objects.get(name="Control")])
    assert analyst.get(download).status_code == 403
    work_through()
    user.groups.set([Group.objects.get(name="Market")])
    assert "Your access, or the record, changed" in analyst.get(again["Location"]).text


def test_a_large_file_is_loaded_by_a_worker_and_its_faults_are_shown_on_the_form(gateway, monkeypatch):
    limit(monkeypatch, kinds.SHEET, 1)
    staff, sheet = gateway.staff, "ref,name,type\nA,First,secure\nB,Second,{}\n"
    page = finished(staff, staff.attempt(Zone, "load", file=upload(sheet.format("<b>odd"))))
    assert "Refused" in page
    assert "line 3, type" in page.lower()
    assert not Zone.objects.filter(ref="A").exists()

    action, token = re.search(r'(?s)action="(/admin/registry/[^"]+)".*?token" value="([^"]+)"', page).groups()
    staff.handler.enforce_csrf_checks = True
    mended = staff.post(action, {"csrfmiddlewaretoken": token, "file": upload(sheet.format("secure"))})
    assert "Defined or changed 2 zones." in finished(staff, mended)
    assert Zone.objects.get(ref="B").name == "Second"


def test_many_selected_rows_are_approved_by_a_worker(traders, gateway, monkeypatch):
    north, _ = traders
    north.ok("post", "assets/", [asset(f"held-{n}", n, conflicts="Another contract") for n in range(2)])
    limit(monkeypatch, kinds.SELECTION, 1)
    held = AssetVersion.objects.filter(state="held")
    selected = {"action": "approve_selected", "_selected_action": [each.id for each in held], "shown": 2}
    asked = gateway.staff.post("/admin/registry/assetversion/", selected)
    assert held.count() == 2
    assert "2 approved; 0 refused." in finished(gateway.staff, asked)
    assert north.get("assets/held-1/")["state"] == "valid"


def test_a_large_what_if_shows_the_tables_that_a_small_one_does(after_everything, gateway, monkeypatch):
    staff, asked = gateway.staff, {"month": "2026-05", "parameters": "grace_factor=0.2"}

    def cells(page):
        return re.findall(r"<td[^>]*>([^<]*)</td>", page)

    direct = cells(unescape(staff.attempt(Statement, "what_if", **asked).text))
    limit(monkeypatch, kinds.SETTLING, 1)
    assert cells(finished(staff, staff.attempt(Statement, "what_if", **asked))) == direct
    assert "Total" in direct
    earnings = staff.get("/admin/reports/eventreport/month_to_date/?month=2026-05")
    assert "Estimated earnings for May 2026" in finished(staff, earnings)
