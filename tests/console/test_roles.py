"""Every admin page, as each role and as somebody who has none."""

import csv
import io
import re
from contextlib import contextmanager, nullcontext
from unittest.mock import patch

import pytest
from django.apps import apps
from django.contrib import admin
from django.contrib.auth.models import Group, Permission, User
from django.db import connection, models
from django.db.migrations.loader import MigrationLoader
from django.template.response import TemplateResponse
from django.test import Client
from django.urls import URLResolver, get_resolver, reverse
from pypdf import PdfReader

from flexledger.access.roles import ROLES
from flexledger.console import navigation
from flexledger.console.base.pages import ViewOnlyAdmin
from flexledger.eventlog import log
from tests.gateway import Staff

CONTROL, MARKET, SETTLEMENT, AUDITOR, ADMINISTRATOR = "Control", "Market", "Settlement", "Auditor", "Administrator"

WHO_MAY = {
    "dispatch/instruction/stop": {CONTROL},
    "dispatch/dispatchrequest/confirm": {CONTROL},
    "registry/accountrequest/approve": {MARKET},
    "registry/assetversion/approve": {MARKET},
    "trades/opportunity/confirm": {MARKET},
    "auctions/market/define": {MARKET},
    "auctions/market/set_needs": {MARKET},
    "auctions/market/pause": {MARKET},
    "auctions/auction/approve": {MARKET},
    "auctions/auction/day": set(ROLES),
    "auctions/bid/": {MARKET, SETTLEMENT, AUDITOR, ADMINISTRATOR},
    "curtailment/constraint/define": {MARKET},
    "registry/supplierrecord/approve": {MARKET, SETTLEMENT},
    "registry/provider/change_vat_number": {MARKET, SETTLEMENT},
    "registry/provider/record_agreement": {MARKET, SETTLEMENT},
    "baselines/override/set_value": {SETTLEMENT},
    "settlement/statement/close_month": {SETTLEMENT},
    "settlement/amendment/approve": {SETTLEMENT},
    "settlement/invoice/pay": {SETTLEMENT},
    "settlement/paymentrun/approve": {SETTLEMENT},
    "settlement/paymentrun/download": {SETTLEMENT},
    "registry/parameterchange/set_parameters": {ADMINISTRATOR},
    "registry/provider/issue_key": {ADMINISTRATOR},
    "dispatch/operatorkey/revoke": {ADMINISTRATOR},
    "registry/supplierrecord/": {MARKET, SETTLEMENT, AUDITOR, ADMINISTRATOR},
    "trades/response/": {MARKET, SETTLEMENT, AUDITOR, ADMINISTRATOR},
    "settlement/invoice/": {SETTLEMENT, AUDITOR, ADMINISTRATOR},
    "insight/spend/": {MARKET, SETTLEMENT, AUDITOR, ADMINISTRATOR},
    "insight/prices/": {MARKET, SETTLEMENT, AUDITOR, ADMINISTRATOR},
    "insight/reliability/": set(ROLES),
    "insight/budget/set_budget": {MARKET, SETTLEMENT},
    "auth/user/": {AUDITOR, ADMINISTRATOR},
    "auth/user/invite": {ADMINISTRATOR},
    "returns/procurement": {MARKET, SETTLEMENT, AUDITOR, ADMINISTRATOR},
    "returns/risk-of-conflict": set(ROLES),
    "set-up/": {AUDITOR, ADMINISTRATOR},
    "set-up/operator": {ADMINISTRATOR},
    "set-up/email": {ADMINISTRATOR},
    "dispatch/instruction/": set(ROLES),
}

HOSTILE = "=1+1<script>x()</script><b>"
FREE_TEXT = {"name", "company_name", "account_name", "first_name", "address", "text", "note", "reference", "error"}
FREE_TEXT |= {"reason", "status_reason", "hold_reason", "decision", "mitigation", "receipt_note"}


def member(role):
    user = User.objects.create_user(role.lower(), is_staff=True)
    user.groups.add(Group.objects.get(name=role))
    return Staff(user.username)


@contextmanager
def undrawn():
    """Pages decide who may see them as usual, but have no sidebar and no body."""
    with patch.object(TemplateResponse, "rendered_content", ""), patch.object(admin.site, "each_context", lambda _: {}):
        yield


def routes(patterns, prefix=""):
    for each in patterns:
        if isinstance(each, URLResolver):
            yield from routes(each.url_patterns, prefix + str(each.pattern))
        elif each.name:
            yield prefix + str(each.pattern)


def admin_pages(request):
    """From the URL table, so that no page can be missed. Each gets the last record that its list shows."""
    keys = {
        f"admin/{model._meta.app_label}/{model._meta.model_name}/": pages.get_queryset(request).order_by("pk").last().pk
        for model, pages in admin.site._registry.items()
    }
    for route in routes(get_resolver().url_patterns):
        key = next((key for start, key in keys.items() if route.startswith(start)), None)
        if key is not None or route.startswith(
            ("admin/returns/", "admin/silent-meters/", "admin/insight/", "admin/set-up/")
        ):
            with_key = re.sub(r"<(\w+:)?(object_)?id>", str(key), route)
            yield re.sub(r"<[^>]*>/?", "", route).removeprefix("admin/"), "/" + re.sub(r"<[^>]*>", "1", with_key)


def make_every_name_hostile():
    with connection.cursor() as cursor:
        for model in apps.get_models():
            for field in model._meta.concrete_fields if model._meta.app_label != "auth" or model is User else ():
                if field.name in FREE_TEXT and isinstance(field, models.CharField | models.TextField):
                    table, column, key = model._meta.db_table, field.column, model._meta.pk.column
                    cursor.execute(f'UPDATE {table} SET "{column}" = %s || {key} WHERE "{column}" <> %s', [HOSTILE, ""])


def kind_that_shows_it_as_text(answer, page):
    """The kind of document, if the hostile name is in it."""
    kind = answer["Content-Type"].partition(";")[0]
    content = answer.getvalue()
    if kind == "text/html":
        assert b"<script>x" not in content, page
        return kind if b"=1+1&lt;script&gt;" in content else None
    if kind == "text/csv":
        cells = [cell for row in csv.reader(io.StringIO(content.decode("utf-8-sig"))) for cell in row]
        assert not [cell for cell in cells if cell.startswith(("=", "@", "<a "))], page
        return kind if any(cell.startswith(f"'{HOSTILE}") for cell in cells) else None
    if kind == "application/pdf":
        return kind if HOSTILE in "".join(p.extract_text() for p in PdfReader(io.BytesIO(content)).pages) else None
    return None


@pytest.mark.once
def test_each_role_reaches_its_own_pages_and_no_others_and_names_stay_text(gateway, after_everything):
    _, south = after_everything
    staff = {role: member(role) for role in ROLES}
    make_every_name_hostile()
    pages = dict(admin_pages(gateway.staff.get("/admin/").wsgi_request))
    position, allowed, shown_in = log.heads(log.MARKET), {name: set() for name in pages}, set()
    for name, page in pages.items():
        for stranger in (Client(), south.client):
            assert stranger.get(page)["Location"].startswith("/admin/login/"), page
        for role, client in staff.items():
            with undrawn() if allowed[name] else nullcontext():  # Drawing a page once is enough.
                answer = client.get(page)
            assert answer.status_code in (200, 302, 403, 404), (role, page)
            if answer.status_code == 403:
                assert client.post(page).status_code == 403, (role, page)
            elif answer.status_code != 404:
                shown_in |= set() if allowed[name] else {kind_that_shows_it_as_text(answer, page)}
                allowed[name].add(role)
    assert log.heads(log.MARKET) == position
    assert shown_in >= {"text/html", "text/csv", "application/pdf"}
    assert {name: allowed[name.rstrip("/") + "/"] for name in WHO_MAY} == WHO_MAY
    for model, model_pages in admin.site._registry.items():
        start = f"{model._meta.app_label}/{model._meta.model_name}/"
        assert allowed[f"{start}list.csv"] == allowed[start] >= {AUDITOR}, start
        for action, asked in model_pages._operations().items() if isinstance(model_pages, ViewOnlyAdmin) else ():
            assert allowed[f"{start}{action}/"], f"no role can {asked.title}"
            is_a_look = ".view_" in asked.permission or asked.permission == "reports.ask_what_if"
            assert is_a_look or AUDITOR not in allowed[f"{start}{action}/"], asked.title
    for role, client in staff.items():
        home = client.get("/admin/")
        assert "<script>x" not in home.text, role
        for link in set(re.findall(r'href="(/admin/[^"]+)"', home.text)):
            with undrawn():
                assert client.get(link.replace("&amp;", "&")).status_code == 200, (role, link)


def test_the_sidebar_leads_to_every_list_in_the_order_of_the_work():
    assert {page.model for page in navigation.pages()} == {model._meta.label_lower for model in admin.site._registry}
    titles = " ".join(title for title, _, _ in navigation.SIDEBAR)
    assert titles.startswith("Providers Assets Trades Auctions Dispatch Metering Settlement Curtailment Audit")


def test_an_administrator_changes_a_colleagues_roles_and_the_history_says_which_they_got(db):
    administrator, desk = member(ADMINISTRATOR), User.objects.create(username="desk", is_staff=True)
    form = {"username": "desk", "is_active": "on", "is_superuser": "on"}
    administrator.post(f"/admin/auth/user/{desk.pk}/change/", form | {"groups": [Group.objects.get(name=CONTROL).id]})
    desk = User.objects.get(username="desk")
    assert (desk.is_staff, desk.is_superuser, desk.has_perm("dispatch.add_instruction")) == (True, False, True)
    assert "The roles are now: Control." in administrator.read(desk)


def test_an_administrator_cannot_raise_their_own_rights(db, admin_user):
    administrator, role = member(ADMINISTRATOR), Group.objects.get(name=ADMINISTRATOR)
    for page in (
        reverse("admin:auth_user_change", args=[administrator.user.pk]),
        reverse("admin:auth_user_change", args=[admin_user.pk]),
        reverse("admin:auth_user_password_change", args=[admin_user.pk]),
        reverse("admin:auth_user_reset_access", args=[admin_user.pk]),
        reverse("admin:auth_user_reset_access", args=[administrator.user.pk]),
        reverse("admin:auth_group_change", args=[role.pk]),
    ):
        assert administrator.post(page).status_code == 403, page
    other = member(CONTROL).user
    administrator.post(reverse("admin:auth_user_change", args=[other.pk]), {"username": "x", "is_superuser": "on"})
    assert not User.objects.get(username="x").is_superuser


def test_an_operators_own_group_with_a_roles_name_keeps_its_rights_through_the_upgrade(db):
    Group.objects.all().delete()
    own = Group.objects.create(name=CONTROL)
    own.permissions.add(Permission.objects.get(codename="view_zone"))
    MigrationLoader(None).get_migration("portal", "0001_make_way_for_roles").operations[0].code(apps, None)
    last = [config for config in apps.get_app_configs() if config.models_module][-1]
    models.signals.post_migrate.send(last, app_config=last, verbosity=0)
    assert [each.codename for each in own.permissions.all()] == ["view_zone"]
    assert Group.objects.filter(name__in=ROLES).exclude(id=own.id).count() == 5
