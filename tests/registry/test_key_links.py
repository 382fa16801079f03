"""A provider's key shows its sealed bids, so those who run trades must not see the link that gives one."""

import re
import smtplib
from unittest.mock import patch

import pytest
from django.test import Client

from flexledger.registry.models import AccountRequest, ProviderUser
from tests.access.people import words
from tests.console.test_roles import member

LINK = r"/api/v1/key-links/[\w-]+/"


@pytest.fixture
def asked(db):
    body = {"company_name": "North Ltd", "address": "1 Lane", "contact": {"name": "N", "email": "flex@north.example"}}
    Client().post("/api/v1/account-requests/", body, content_type="application/json")
    return AccountRequest.objects.get()


def page_after(staff, record, action, **values):
    return staff.post(staff.url(record, action), values, follow=True)


def test_a_first_link_and_its_replacement_go_by_email_and_no_member_of_staff_sees_them(asked, email, settings):
    settings.PUBLIC_URL = "https://flex.example"
    pages = [page_after(member("Market"), asked, "approve", ref="north")]
    pages += [page_after(member("Administrator"), ProviderUser.objects.get(), "issue_link")]
    assert [re.findall(LINK, page.text) for page in pages] == [[], []]
    assert all("emailed to flex@north.example" in words(page) for page in pages)
    assert [(each.to, each.cc, each.bcc) for each in email] == [(["flex@north.example"], [], [])] * 2
    first, second = (re.search(f"https://flex.example({LINK})", each.body)[1] for each in email)
    assert [Client().post(link).status_code for link in (first, second)] == [404, 201]


def test_a_link_whose_email_fails_is_not_shown_instead_and_can_be_sent_again(asked, email):
    market, failure = member("Market"), smtplib.SMTPRecipientsRefused({"x": (550, b"No")})
    with patch("django.core.mail.backends.locmem.EmailBackend.send_messages", side_effect=failure):
        page = page_after(market, asked, "approve", ref="north")
    assert not re.search(LINK, page.text)
    assert "could not be sent" in words(page)
    assert "emailed" not in words(page)
    page_after(member("Administrator"), ProviderUser.objects.get(), "issue_link")
    assert Client().post(re.search(LINK, email[0].body)[0]).status_code == 201


def test_with_no_mail_server_the_link_is_shown_to_be_passed_on(asked):
    page = page_after(member("Market"), asked, "approve", ref="north")
    assert Client().post(re.search(LINK, page.text)[0]).status_code == 201
