"""From `create_admin` to signing in with a code, in Chromium, under the content security policy."""

from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from tests.access.people import PASSWORD, code_for
from tests.browser import chromium

pytestmark = pytest.mark.once


def give_password(page, password):
    page.goto("/admin/")
    page.get_by_label("Username").fill("chief")
    page.get_by_label("Password").fill(password)
    page.get_by_role("button", name="Sign in").click()


def test_the_first_administrator_enrols_is_locked_out_and_comes_back_with_a_code(portal):
    portal.env.pop("REDIS_URL", None)
    link = urlsplit(portal.run("create_admin", "chief").stdout.strip()).path
    _, address = portal.serve("serve")
    with chromium() as browser:
        page, faults = browser.new_context(base_url=address).new_page(), []
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))

        page.goto(link)
        expect(page.get_by_role("img", name="QR code")).to_be_visible()
        key = page.locator("#key").inner_text()
        page.get_by_label("New password").fill(PASSWORD)
        page.get_by_label("The same again").fill(PASSWORD)
        page.get_by_label("Code", exact=True).fill(code_for(key))
        page.keyboard.press("Enter")
        expect(page.get_by_role("heading", name="Set-up: 0 of 6 done")).to_be_visible()

        page.context.clear_cookies()
        for _ in range(5):
            give_password(page, "not this one")
        expect(page.get_by_role("heading", name="Too many attempts")).to_be_visible()
        portal.run("create_admin", "chief")  # Another process lifts the lock.
        give_password(page, PASSWORD)
        page.get_by_label("Code").fill(code_for(key, ahead=30))
        page.keyboard.press("Enter")
        expect(page.get_by_role("heading", name="Set-up: 0 of 6 done")).to_be_visible()
    assert [fault for fault in faults if "429" not in fault] == []
