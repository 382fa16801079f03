"""Each role does its main job in Chromium, on the demo's market, by the names that a screen reader would give."""

import csv
import json
import re
import signal
from types import SimpleNamespace

import pytest
from django.utils import timezone
from playwright.sync_api import expect

from tests.browser import chromium
from tests.journeys.conftest import eventually, installed
from tests.journeys.test_serving import call

pytestmark = pytest.mark.once


@pytest.fixture(scope="module")
def demo(tmp_path_factory, migrated):
    with installed(tmp_path_factory.mktemp("browser"), like=migrated) as portal:
        portal.env.pop("REDIS_URL", None)
        process, address = portal.serve("demo")
        printed = process.output()
        password = re.search(r"Password: +(\S+)", printed)[1]
        yield SimpleNamespace(portal=portal, address=address, printed=printed, password=password)
        process.send_signal(signal.SIGTERM)
        assert process.wait(30) == 0
        assert process.output() == printed
        assert not list(portal.folder.glob("celerybeat*"))


@pytest.fixture
def sign_in(demo):
    faults = []

    def only_to_the_portal(request):
        if not request.url.startswith((demo.address, "data:")):
            faults.append(request.url)

    def sign_in(role):
        page = browser.new_page(base_url=demo.address, viewport={"width": 1440, "height": 900})
        page.on("console", lambda message: message.type == "error" and faults.append(f"{page.url}: {message.text}"))
        page.on("pageerror", lambda error: faults.append(f"{page.url}: {error}"))
        page.on("request", only_to_the_portal)
        page.goto("/admin/")
        page.get_by_label("Username").fill(f"demo-{role}")
        page.get_by_label("Password").fill(demo.password)
        page.keyboard.press("Enter")
        expect(page.get_by_role("heading", name="Waiting for you")).to_be_visible()
        return page

    with chromium() as browser:
        yield sign_in
    assert faults == []


def main(page):
    return page.get_by_role("main")


def follow(page, name, exact=True):
    main(page).get_by_role("link", name=name, exact=exact).first.click()


def press(page, name):
    main(page).get_by_role("button", name=name, exact=True).first.click()


def go(page, group, entry):
    sidebar = page.locator("#nav-sidebar details", has=page.locator("summary", has_text=group))
    if sidebar.get_attribute("open") is None:
        sidebar.locator("summary").click()
    sidebar.get_by_role("link", name=entry, exact=True).click()


def open_first_row(page):
    page.locator("#result_list tbody th a").first.click()


def test_a_control_engineer_dispatches_in_two_clicks_and_stops_in_two(sign_in):
    page = sign_in("control")
    go(page, "Dispatch", "Control room")
    harbour = page.locator("article", has_text="Harbour")
    harbour.get_by_label("MW").first.fill("1")
    harbour.get_by_role("button", name="Propose a dispatch").first.click()
    press(page, "Confirm and dispatch")
    # The page refreshes itself, and so shows the provider's receipt.
    expect(harbour.get_by_text("Acknowledged", exact=True).first).to_be_visible()

    stops = main(page).get_by_role("link", name=re.compile("^Stop ABBEY"))
    stop = stops.first.get_attribute("href")
    stops.first.click()
    expect(main(page)).to_contain_text("This cannot be undone")
    press(page, "Stop early")
    expect(page.get_by_role("heading", name="Control room", level=2)).to_be_visible()
    page.goto(stop.replace("/stop/", "/change/"))
    expect(page.get_by_role("region", name="History")).to_contain_text(re.compile("demo-control.*[Ss]top", re.S))


def test_a_market_officer_confirms_a_trade_and_approves_an_account(sign_in):
    page = sign_in("market")
    follow(page, "Trades to confirm")
    page.locator("#result_list").get_by_role("link", name="CASTLE").first.click()
    expect(main(page).get_by_role("img").first).to_be_visible()
    follow(page, "Confirm the awards")
    press(page, "Confirm the awards")
    expect(main(page)).to_contain_text("Awarded")

    page.get_by_role("link", name="Home", exact=True).click()
    follow(page, "Account requests")
    open_first_row(page)
    follow(page, "Approve")
    page.get_by_label("Ref").fill("demo-homes")
    press(page, "Approve")
    expect(page.get_by_label("Ref")).to_be_focused()
    expect(page.get_by_label("Ref")).to_have_accessible_description(re.compile("another provider's ref$"))
    page.keyboard.press("End")
    page.keyboard.type("-2")
    page.keyboard.press("Enter")
    expect(main(page)).to_contain_text("/api/v1/key-links/")


def test_a_settlement_analyst_finds_the_minute_that_lost_money_and_answers_the_query(sign_in):
    page = sign_in("settlement")
    go(page, "Settlement", "Invoices")
    page.get_by_role("textbox", name="Search").fill("Industrial SB")
    page.keyboard.press("Enter")
    page.wait_for_url("**q=Industrial*")
    open_first_row(page)
    follow(page, "Worst minute")
    expect(page.locator("#worst")).to_be_in_viewport()
    expect(page.locator("tr", has=page.locator("#worst")).locator(".fl-lost")).to_be_visible()

    go(page, "Settlement", "Month end")
    follow(page, "Query 1", exact=False)
    follow(page, "Resolve")
    main(page).get_by_role("textbox").fill("The meter shows the shortfall.")
    press(page, "Resolve")
    expect(main(page)).to_contain_text("The meter shows the shortfall.")
    go(page, "Settlement", "Month end")
    expect(page.get_by_role("region", name="Exceptions")).not_to_contain_text("Open query")


def test_an_auditor_filters_and_exports_by_keyboard_and_is_offered_no_change(sign_in):
    page = sign_in("auditor")

    def tab_to(control):
        for _ in range(120):
            page.keyboard.press("Tab")
            if control.evaluate("control => control === document.activeElement"):
                return page.keyboard.press("Enter")
        raise AssertionError(f"the keyboard never reaches {control}")

    tab_to(page.locator("summary", has_text="Assets"))
    tab_to(page.locator("#nav-sidebar").get_by_role("link", name="Assets"))
    page.wait_for_url("**/assetversion/")
    tab_to(page.get_by_role("link", name="Skip to the page"))
    tab_to(page.get_by_role("button", name="Filters"))
    expect(page.locator("#changelist-filter :focus")).to_be_visible()
    tab_to(page.locator("#changelist-filter").get_by_role("link", name="Held", exact=True))
    page.wait_for_url("**held*")
    with page.expect_download() as saved:
        tab_to(page.get_by_role("link", name="Download as CSV"))
    with open(saved.value.path(), encoding="utf-8-sig") as file:
        assert [(row["Ref"], row["State"]) for row in csv.DictReader(file)] == [("marina-battery-1", "Held")]
    open_first_row(page)
    expect(page.get_by_role("region", name="History")).to_be_visible()
    expect(main(page).get_by_role("link", name="Approve")).to_have_count(0)


def test_an_administrator_dates_a_parameter_and_gives_a_colleague_a_role(sign_in, demo):
    page = sign_in("administrator")
    go(page, "Settings", "Parameters")
    follow(page, "Change the parameters")
    page.get_by_label("Payment terms, days", exact=True).fill("30")
    page.get_by_label("From", exact=True).fill(f"{(year := timezone.now().year + 1)}-04-01")
    page.get_by_label("Reason").fill("Prompt payment code")
    press(page, "Change the parameters")
    planned = re.compile(f"days: 30.*1 Apr {year}.*Planned", re.S)
    expect(page.locator("#result_list tbody").first).to_contain_text(planned)

    go(page, "Settings", "Staff")
    follow(page, "demo")
    expect(page.get_by_role("button", name="Save", exact=True)).to_have_count(0)
    page.go_back()
    follow(page, "demo-settlement")
    page.get_by_label("Auditor:").check()
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.locator("#result_list")).to_contain_text("Auditor, Settlement")

    follow(page, "Invite a colleague")
    for label, text in {"First name": "New", "Last name": "Starter", "Email": "new@dno.example"}.items():
        page.get_by_label(label).fill(text)
    page.get_by_label("Username").fill("new-starter")
    page.get_by_label("Auditor:").check()
    page.get_by_label("Username").press("Enter")
    expect(main(page)).to_contain_text(f"{demo.address}/admin/welcome/")

    page.goto("/api/docs/")
    expect(page.get_by_text("/api/v1/account-requests/").first).to_be_visible()


def test_the_demo_serves_its_market_to_the_key_that_it_prints_and_its_providers_answer(demo):
    portal, address, printed = demo.portal, demo.address, demo.printed
    assert printed.startswith("Provisional statements for ")
    statement = json.loads(call(re.search(r"Try: .* (\S+)", printed)[1], re.search(r"flk_\w+", printed)[0]))
    assert statement["total"] in next(line for line in printed.replace(",", "").splitlines() if "demo-homes" in line)

    control, requests = portal.run("issue_operator_key", "demo-control").stdout.strip(), f"{address}/api/v1/operator"
    # At night Harbour has only one group, which the control engineer may have left on call.
    for earlier in json.loads(call(f"{requests}/dispatch-requests/?zone=HARBOUR", control))["results"]:
        if earlier["end"] is None:
            call(f"{requests}/dispatch-requests/{earlier['id']}/stop/", control, {"reason": "No longer needed"})
    proposal = json.loads(call(f"{requests}/dispatch-requests/", control, {"zone": "HARBOUR", "mw": "1"}))
    confirmed = json.loads(call(f"{requests}/dispatch-requests/{proposal['id']}/confirm/", control, method="POST"))
    key = portal.run("issue_key", confirmed["events"][0]["provider"]).stdout.strip()
    newest = max(each["id"] for each in json.loads(call(f"{address}/api/v1/signals/", key))["results"])
    receipt = eventually(lambda: json.loads(call(f"{address}/api/v1/signals/{newest}/", key))["receipt"])
    assert receipt["is_confirmed"]
    assert "fl-section" in call(f"{address}/static/flexledger/admin.css")
    assert 'name="password"' in call(f"{address}/admin/")
    assert 'name="postcode"' in call(address)
