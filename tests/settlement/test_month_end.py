import pytest
from django.contrib.auth.models import Permission, User
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.urls import reverse

from flexledger.core.calendar import FIRST_YEAR, LAST_YEAR
from flexledger.eventlog.models import Job
from flexledger.settlement.models import Bill, Query, Statement
from tests.cloning import Cloner
from tests.live import award, window
from tests.reading import form_with, link_named, words_of

PAGE = "/admin/settlement/statement/month_end/"


@pytest.fixture
def months(billing):
    """At £10/MW/h, North is available for 4 hours in April and 5 in May, and South for 2 in April alone."""
    may = window("2026-05-05 15:00", "2026-05-05 20:00")
    north, south = award("north-a", windows=[window(), may]), award("south-a", windows=[window("16:00", "18:00")])
    return billing.load(north, south, north="<i>North</i> Ltd")


def read(billing, month=None):
    return words_of(billing.staff.get(PAGE, {"month": month} if month else {}))


def test_it_follows_a_month_from_its_close_to_its_invoices_and_compares_the_next(months):
    assert reverse("admin:settlement_statement_month_end") == PAGE
    assert "April 2026 Still running" in read(months, "2026-04")
    assert "Close the month" not in read(months, "2026-04")

    months.at("2026-05-01 01:00")
    page = months.staff.get(PAGE)
    assert "April 2026 Not closed" in words_of(page)
    assert "Awards settled 0 of 2 Statements issued 0 of 2" in words_of(page)
    form = months.staff.get(link_named(page, "Close the month"))
    assert "April 2026 Closing" in words_of(months.staff.post(*form_with(form, "Close a month"), follow=True))
    months.tick("2026-05-01 06:00")
    months.query()
    months.tick("2026-05-15 07:00")

    page = months.staff.get(PAGE)
    text = words_of(page)
    assert "Statements issued ✓ 2 of 2 Bills final 1 of 2 Invoices paid 0 of 1" in text
    assert "Total before VAT £60.00 No statements for March 2026" in text
    assert "Invoiced, with VAT £20.00 £20.00 still to pay" in text
    assert ("Deferred bill" in text, "Open query" in text, "<i>" in page.text.replace("<i class", "")) == (
        True,
        True,
        False,
    )
    assert link_named(page, str(query := Query.objects.get())) == months.staff.url(query, "change")
    assert months.staff.get(link_named(page, "Bills final")).context["cl"].result_count == 2

    months.tick("2026-06-01 06:00")
    text = read(months)
    assert "Total before VAT £50.00 ▼ −£10.00 (16.7%) on April 2026" in text
    assert "<i>North</i> Ltd Provisional £50.00 £0.00 £50.00 £40.00 ▲ +£10.00 (25%)" in text
    assert "South Ltd No statement – – – £20.00 ▼ −£20.00 (100%)" in text
    assert "Nothing in this month is waiting for you" in text


def test_a_failed_close_is_shown_only_in_detail_to_those_who_may_see_jobs(months, client):
    months.at("2026-05-01 01:00")
    months.staff.do(Statement, "close_month")
    Job.objects.filter(kind="close.finish").update(state="failed", error="the disk is full")
    assert "The disk is full" in read(months)
    client.force_login(clerk := User.objects.create_user("clerk", is_staff=True))
    assert client.get(PAGE).status_code == 403
    clerk.user_permissions.set(Permission.objects.filter(codename="view_statement"))
    text = words_of(client.get(PAGE))
    assert ("Close stopped" in text, "disk" in text, "Close the month" in text) == (True, False, False)


def test_late_bills_that_are_too_many_to_show_link_to_their_list(months, monkeypatch):
    monkeypatch.setattr("flexledger.console.settlement.exceptions._SHOWN_OF_EACH", 1)
    months.tick("2026-05-01 06:00")
    months.at("2026-05-16 06:00")
    listed = months.staff.get(link_named(months.staff.get(PAGE), "And 1 more"))
    assert listed.status_code == 200
    assert listed.context["cl"].result_count == 2


def test_a_deferred_bill_is_late_once_its_new_day_has_passed(months):
    months.tick("2026-05-01 06:00")
    months.staff.do(months.bill(), "defer", reason="The meter is being checked")
    months.at("2026-06-16 06:00")
    text = read(months, "2026-04")
    assert (text.count("Late bill"), text.count("Deferred bill")) == (2, 0)


def test_an_empty_portal_and_a_month_that_is_none_are_explained(admin_client):
    assert "Nothing to settle" in words_of(admin_client.get(PAGE))
    assert "Nothing to settle" in words_of(admin_client.get(PAGE, {"month": f"{FIRST_YEAR}-01"}))
    assert "Still running" in words_of(admin_client.get(PAGE, {"month": f"{LAST_YEAR}-12"}))
    assert "is not a month" in words_of(admin_client.get(PAGE, {"month": "April"}, follow=True))


def test_a_hundred_providers_cost_no_more_queries_than_ten(months):
    months.tick("2026-05-01 06:00")
    months.query()
    cloner, counts = Cloner(), []
    read(months)
    for rows in (10, 100):
        for model in (Statement, Bill, Query):
            cloner.grow(model, rows, share=())
        with CaptureQueriesContext(connection) as queries:
            text = read(months)
        counts.append(len(queries))
        assert f"Total before VAT £{30 * rows:,}.00" in text
    assert counts[0] == counts[1]
    assert "And 95 more" in text
