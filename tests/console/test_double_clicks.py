"""A browser shows only the second answer to a double click."""

from datetime import timedelta
from unittest.mock import patch

from flexledger.console.base import once
from flexledger.dispatch.models import OperatorKey
from flexledger.eventlog.models import IdempotencyKey
from flexledger.registry.models import AccountRequest, Provider, Zone
from tests.console.form_pages import Page


def test_both_answers_to_approve_have_the_link_which_is_not_stored_and_soon_is_not_shown(
    gateway, client, time_machine, settings
):
    staff, settings.EMAIL_URL = gateway.staff, ""
    body = {
        "company_name": "North Ltd",
        "address": "1 Example Street",
        "contact": {"name": "N", "email": "n@n.example"},
    }
    client.post("/api/v1/account-requests/", body, content_type="application/json")
    page = Page.of(staff, AccountRequest.objects.get(), "approve")
    first, second = page.send(), page.send()
    link = first.answer.context["secret"]
    assert link in second.words
    assert "carried out only the first time" in second.words
    assert Provider.objects.count() == 1
    assert link.split("/")[-2].encode() not in bytes(IdempotencyKey.objects.get(account__contains="staff").result)

    time_machine.shift(timedelta(minutes=2))
    late = page.send().words
    assert link not in late
    assert "cannot be shown again" in late


def test_a_second_click_waits_for_the_first_and_a_fresh_form_acts_again(gateway):
    page = Page.of(gateway.staff, OperatorKey, "issue")
    key = page.send().answer.context["secret"]
    rows = IdempotencyKey.objects.filter(account__contains="staff")
    result = rows.get().result
    rows.update(result=b"")
    with patch.object(once.time, "sleep"), patch.object(once, "_WAITS", 2):
        assert "has not been answered" in page.send().words
    with patch.object(once.time, "sleep", lambda seconds: rows.update(result=result)):
        assert key in page.send().words
    assert OperatorKey.objects.count() == 1
    assert key not in Page.of(gateway.staff, OperatorKey, "issue").send().words
    assert OperatorKey.objects.count() == 2


def test_a_refusal_is_not_remembered_and_a_message_is_said_once(gateway):
    page, zone = Page.of(gateway.staff, Zone, "define"), {"ref": "NEW", "name": "New", "type": "secure"}
    assert page.send(ref="NEW").answer.context["form"].errors
    assert not IdempotencyKey.objects.filter(account__contains="staff").exists()
    gateway.staff.post(page.action, page.values | zone)
    said = [str(each) for each in page.send(**zone).answer.context["messages"]]
    assert len(said) == 2
    assert said[1].startswith("You sent this form more than once.")
