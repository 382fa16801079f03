import json
import re
from html import unescape
from unittest.mock import patch

import pytest
from django.contrib import admin
from django.contrib.auth.models import Group, Permission, User
from django.core.management import call_command
from django.test import Client
from django.urls import reverse

from flexledger.console.templatetags.empty_lists import ORIGINS
from flexledger.eventlog import jobs
from flexledger.eventlog.models import Job, Record
from flexledger.registry.models import ApiKey, Zone
from flexledger.settlement.models import AwardResult
from tests import market
from tests.gateway import Staff, upload
from tests.rules.documents import result

MODELS = sorted(set(admin.site._registry) - {User, Group}, key=lambda model: model._meta.label)
CLOSE = "/admin/settlement/statement/close_month/"
ISSUE = "/admin/registry/provider/1/issue_key/"


def url(model, page, *args):
    return reverse(f"admin:{model._meta.app_label}_{model._meta.model_name}_{page}", args=args)


def test_an_empty_list_says_where_its_records_come_from(admin_client):
    for model in MODELS:
        page = admin_client.get(url(model, "changelist"))
        assert page.status_code == 200
        assert ORIGINS.get(model._meta.label_lower, "") in unescape(page.text)
    assert ORIGINS.keys() <= {model._meta.label_lower for model in MODELS}


def test_djangos_list_of_apps_is_made_only_for_a_page_that_shows_it(admin_client):
    with patch.object(admin.site, "_build_app_dict", wraps=admin.site._build_app_dict) as build:
        assert admin_client.get(url(Zone, "changelist")).status_code == 200
        assert not build.called
        assert "Zones" in admin_client.get("/admin/registry/").text.partition('id="content"')[2]


@pytest.mark.once
def test_every_record_can_be_seen_and_none_edited_and_looking_gives_no_right_to_act(gateway, after_everything, client):
    assert_only_operations_change_anything(gateway.staff)
    assert_no_operation_is_open_to_staff_who_may_only_look(client)


def assert_only_operations_change_anything(staff):
    opened = set()
    for model in MODELS:
        before = list(model.objects.order_by("pk").values())
        listing = staff.get(url(model, "changelist"), {"q": "zz"})
        by_every_column = ".".join(map(str, range(len(listing.context["cl"].list_display) + 1)))
        assert staff.get(url(model, "changelist"), {"o": by_every_column}).status_code == 200, model
        shown = list(listing.context["cl"].root_queryset.order_by("pk"))
        # One of each type of event, and the first and last few of anything else.
        keys = (
            {row.type: row.pk for row in shown}.values() if model is Record else {r.pk for r in shown[:2] + shown[-2:]}
        )
        for key in keys:
            page = staff.get(url(model, "change", key))
            assert page.status_code == 200, (model, key)
            assert "<script>alert" not in page.text
            for button in set(re.findall(r'class="fl-button" href="([^"]+)"', page.text + listing.text)) - opened:
                opened.add(button)
                assert staff.get(button).status_code == 200, button
        for page in (url(model, "add"), url(model, "change", shown[0].pk), url(model, "delete", shown[0].pk)):
            assert staff.post(page, {"post": "yes"}).status_code == 403
        staff.post(
            url(model, "changelist"), {"action": "delete_selected", "_selected_action": list(keys), "post": "yes"}
        )
        assert list(model.objects.order_by("pk").values()) == before
    for page in re.findall(r'class="fl-link" href="([^"]+)"', staff.get("/admin/").text):
        assert staff.get(page).status_code == 200, page


def assert_no_operation_is_open_to_staff_who_may_only_look(client):
    client.force_login(auditor := User.objects.create_user("auditor", is_staff=True))
    auditor.user_permissions.set(Permission.objects.filter(codename__startswith="view_"))
    tried = []
    for model in MODELS:
        pages = admin.site._registry[model]
        for name, asked in pages._operations().items():
            if asked.form and ".view_" not in asked.permission:  # An export changes nothing.
                tried.append(client.post(pages.url(name, None if asked.on_list else model.objects.first())).status_code)
    assert set(tried) == {403}
    assert len(tried) > 25


def test_every_link_from_the_home_page_onwards_works(admin_client):
    market.busy_market()
    seen, waiting = set(), {"/admin/"}
    while waiting:
        seen.add(page := waiting.pop())
        answer = admin_client.get(page, follow=True)
        assert answer.status_code == 200, page
        links = re.findall(r'<a class="fl-link" href="([^"]+)"', answer.text) + re.findall(
            r'href="(/admin/[^"?]+/change/)"', answer.text
        )
        waiting |= set(links) - seen
    assert any("/lines/2/" in page for page in seen)
    assert any("dispatch/instruction/?" in page for page in seen)


def test_the_home_page_shows_held_awards_and_names_stay_text(admin_client):
    document = market.book(
        units=[market.unit("north-1", "north", baseline=[])], awards=[market.award("a<b>", "north-1")]
    )
    document["providers"][0]["name"] = "<script>alert(1)</script>"
    market.load(document)
    market.close()
    home = admin_client.get("/admin/").text
    assert "has no baseline" in home
    assert "&lt;script&gt;" in home
    for model in MODELS:
        pages = [url(model, "changelist"), *(url(model, "change", row.pk) for row in model.objects.all())]
        for text in (home, *(admin_client.get(page).text for page in pages)):
            assert "<script>alert" not in text
            assert "a<b>" not in text


def test_staff_close_a_month_in_their_own_name_and_only_by_posting(admin_client, admin_user):
    market.load()
    assert admin_client.get(CLOSE, {"month": "2023-07"}).status_code == 200
    assert "cannot be closed before it ends" in admin_client.post(CLOSE, {"month": "2150-01"}).text
    assert "is not a month" in admin_client.post(CLOSE, {"month": "July"}).text
    assert not Job.objects.exists()
    admin_client.post(CLOSE, {"month": "2023-07"})
    jobs.wait_for(Job.objects.first().run)
    assert {r.actor for r in Record.objects.filter(type="statement.issued")} == {f"staff:{admin_user.pk}"}


def test_staff_issue_a_key_that_is_shown_once_and_revoke_it(admin_client):
    market.load()
    page = admin_client.post(ISSUE)
    key = re.search(r"flk_\w{70,}", page.text)[0]
    assert "no-store" in page["Cache-Control"]
    provider = Client(headers={"Authorization": f"Bearer {key}"})
    assert provider.get("/api/v1/units/").status_code == 200
    assert key not in admin_client.get(url(ApiKey, "change", ApiKey.objects.get().pk)).text
    admin_client.post(f"/admin/registry/apikey/{ApiKey.objects.get().pk}/revoke/")
    assert provider.get("/api/v1/units/").status_code == 401


def test_staff_download_a_case_that_settles_to_the_same_total(admin_client):
    market.busy_market()
    settled = AwardResult.objects.get(award__ref="north-award", superseded_by=None)
    answer = admin_client.get(f"/admin/settlement/awardresult/{settled.id}/download_case/")
    assert result(json.loads(answer.content))["total"] == "83.50"


def test_staff_retry_a_failed_job(admin_client):
    market.busy_market()
    Job.objects.update(state="failed", attempts=5)
    admin_client.post(url(Job, "changelist"), {"action": "try_again", "_selected_action": [Job.objects.first().pk]})
    assert Job.objects.filter(state="waiting", attempts=0).count() == 1


def test_looking_needs_permission_and_gives_no_right_to_act(db, client):
    market.busy_market()
    settled = AwardResult.objects.filter(hold_code="").first()
    private = [f"/admin/settlement/awardresult/{settled.id}/{page}/" for page in ("lines/1", "download_case")]
    assert {client.get(page).status_code for page in private} == {302}
    user = User.objects.create_user("auditor", is_staff=True)
    client.force_login(user)
    assert {client.get(page).status_code for page in private} == {403}
    assert "North Ltd" not in client.get("/admin/").text
    user.user_permissions.set(Permission.objects.filter(codename__startswith="view_"))
    assert {client.get(page).status_code for page in private} == {200}
    for action in (CLOSE, ISSUE, f"/admin/registry/apikey/{ApiKey.objects.get().pk}/revoke/"):
        assert client.post(action, {"month": "2023-07"}).status_code == 403


def test_the_migrations_match_the_models(db):
    call_command("makemigrations", "--check", "--dry-run", verbosity=0)


def test_a_file_form_has_its_own_box_for_the_name_and_gives_each_problem_its_own_line(db):
    page = Staff().attempt(Zone, "load", file=upload("ref,name,type,voltage_kv\n/a,A,dynamic,33\nB,B,nope,11\n"))
    assert (len(page.context["form"].errors["file"]), "Choose file to upload" in page.text) == (2, True)
