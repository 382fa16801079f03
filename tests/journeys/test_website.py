"""Providers do their work on the website, in Chromium with script turned off. Staff use the console's helpers."""

import csv
import io
import re
import threading
from contextlib import contextmanager
from datetime import timedelta
from urllib.parse import urlsplit

import pytest
from django.core.signals import request_started
from django.db import connections
from playwright.sync_api import expect

from flexledger.access.members import sessions
from flexledger.auctions.models import Bid
from flexledger.eventlog.models import Record
from flexledger.registry.models import AccountRequest, ApiKey, ParameterChange, Provider, SupplierRecord, Unit
from flexledger.rules.qualification import DOCUMENTS
from flexledger.settlement.models import Invoice
from flexledger.trades.events import ResponseSubmitted
from tests import auctioning
from tests.access.people import PASSWORD, code_for
from tests.billing import OPERATOR, words_in
from tests.browser import chromium
from tests.gateway import asset, london, mpan, opportunity
from tests.website.people import link_in
from tests.website.signing_in import client_for

pytestmark = pytest.mark.once


class Person:
    """They find things by the names that a screen reader would give."""

    def __init__(self, page):
        self.page, self.main = page, page.get_by_role("main")

    def go(self, section, tab=None):
        self.page.get_by_role("navigation", name="Sections").get_by_role("link", name=section, exact=True).click()
        if tab:
            self.page.get_by_role("navigation", name="In this section").get_by_role("link", name=tab).click()

    def follow(self, name):
        self.main.get_by_role("link", name=name).first.click()

    def press(self, name):
        self.main.get_by_role("button", name=name).first.click()

    def fill(self, answers):
        for label, text in answers.items():
            self.main.get_by_label(re.compile(f"^{label}")).fill(text)

    def tick(self, *labels, under=None):
        for label in labels:
            (self.main.get_by_role("group", name=under) if under else self.main).get_by_label(label).first.check()

    def upload(self, text):
        file = {"name": "sheet.csv", "mimeType": "text/csv", "buffer": text.encode()}
        self.main.locator("[type=file]").set_input_files(file)

    def download(self, name):
        with self.page.expect_download() as saved:
            self.follow(name)
        return saved.value.path().read_bytes()

    def sees(self, text):
        expect(self.main).to_contain_text(text, use_inner_text=True)

    def sign_in(self, email, key):
        self.page.goto("/provider/")
        self.fill({"Email address": email, "Password": PASSWORD})
        self.press("Sign in")
        self.fill({"Code": code_for(key)})
        self.press("Sign in")

    def double_click(self, name):
        """The server holds the first request until the second has come, so the two really are answered at once."""
        first, second = threading.Event(), threading.Event()

        def hold(environ, **_):
            if environ["REQUEST_METHOD"] == "POST":
                (second if first.is_set() else first).set()
                second.wait(30)

        (button := self.main.get_by_role("button", name=name)).scroll_into_view_if_needed()
        box = button.bounding_box()
        request_started.connect(hold)
        self.page.mouse.move(box["x"] + 20, box["y"] + 10)
        for clicks, arrival in enumerate((first, second), 1):
            self.page.mouse.down(click_count=clicks)
            self.page.mouse.up(click_count=clicks)
            assert arrival.wait(30)
        request_started.disconnect(hold)


@pytest.fixture
def browsing(committed_db, live_server, monkeypatch):
    """Django would take Playwright's event loop for a server's, and refuse the test's own queries."""
    monkeypatch.setenv("DJANGO_ALLOW_ASYNC_UNSAFE", "1")

    @contextmanager
    def browsing(width):
        asked, address = [], live_server.url.replace("localhost", "127.0.0.1")
        with chromium() as browser:
            size = {"width": width, "height": 800}
            page = browser.new_page(base_url=address, viewport=size, java_script_enabled=False)
            page.on("request", lambda request: asked.append(request.url))
            try:
                yield Person(page)
            finally:
                connections.close_all()
        assert [url for url in asked if not url.startswith(address) or "/api/" in url] == []

    return browsing


def meter_file(start, half_hours, kwh):
    times = (london(start) + timedelta(minutes=30 * step) for step in range(half_hours))
    return "start,Import kWh\n" + "".join(f"{at.isoformat()},{kwh}\n" for at in times)


def join(cold, gateway, email):
    cold.page.goto("/")
    cold.fill({"Postcode": "ex11aa"})
    cold.press("Check the postcode")
    cold.sees("EX1 1AA is in 1 zone")
    cold.follow("Ask for an account")
    cold.fill({"Company name": "Cold Ltd", "Address": "1 Quay", "Full name": "Manager", "Email": "a@cold.example"})
    cold.press("Continue")
    cold.page.go_back()
    expect(cold.main.get_by_label("Company name")).to_have_value("Cold Ltd")
    cold.press("Continue")
    cold.press("Send the request")
    cold.sees("After you ask for an account")
    gateway.staff.do(AccountRequest.objects.get(), "approve", ref="cold")
    gateway.beat()

    cold.page.goto(link_in(next(each.body for each in email if "/provider/welcome/" in each.body)))
    cold.fill({"New password": PASSWORD, "The same password": PASSWORD})
    cold.press("Continue")
    cold.fill({"Code": code_for(key := cold.page.locator("#key").inner_text())})
    cold.press("Finish")
    return key


def qualify(cold, gateway):
    cold.follow("company's details")
    cold.press("Save and continue")
    for question in ("your own software", "a mandatory ground", "a discretionary ground"):
        cold.tick("No", under=question)
    for question in ("meter readings", "confidential"):
        cold.tick("Yes", under=question)
    cold.fill({"How many minutes": "15", "For how many minutes": "120"})
    cold.press("Continue")
    cold.press("Send your answers")
    cold.sees("You passed the questionnaire")
    cold.follow("accept the agreements")
    cold.main.locator("a[href*='/agreements/']").first.click()
    for _ in DOCUMENTS:
        cold.tick("I have read this agreement")
        cold.press("Accept and continue")
    cold.go("Set-up", "Bank details")
    cold.follow("Give your details")
    cold.fill({"Business address": "1 Quay", "VAT number": "GB123456782", "Email address": "pay@cold.example"})
    cold.fill({"Name on the account": "Cold Ltd", "Sort code": "00-00-01", "Account number": "12345678"})
    cold.press("Continue")
    cold.press("Send these details")
    cold.sees("The contract commits you to nothing")
    gateway.staff.do(Provider.objects.get(), "award_contract", details_id=SupplierRecord.objects.get().id)


def send_readings(person, text, unit=None):
    person.go("Meters")
    person.follow("Upload a meter file")
    person.upload(text)
    if unit:
        person.main.get_by_label("Unit").select_option(unit)
    person.press("Read the file")
    expect(person.main.get_by_role("img").first).to_be_visible()
    person.press("Store these readings")
    person.sees("Your file is stored")


def register(cold, gateway):
    cold.go("Assets")
    cold.follow("Add an asset")
    cold.fill({"Your name for it": "chillers", "Postcode": "EX1 1AA", "MPAN": mpan(1), "Capacity": "400"})
    cold.main.get_by_label("Technology").select_option(label="Site demand")
    cold.tick("Industrial or commercial", "The site's main meter")
    cold.press("Continue")
    cold.press("Add this asset")
    cold.follow("Put it in a unit")
    cold.follow("Dynamic zone")
    cold.fill({"Your name for the unit": "Store"})
    cold.tick("Every half hour", "chillers")
    cold.press("Continue")
    cold.press("Make this unit")
    cold.sees("you asked to add 1 asset")
    gateway.approve_change(unit := Unit.objects.get(name="Store").ref)
    cold.page.reload()
    cold.follow("Nominations")
    cold.follow("Nominate one value")
    cold.fill({"Power": "400"})
    cold.tick("Import")
    cold.press("Continue")
    cold.press("Send the nomination")
    send_readings(cold, meter_file("2026-02-28 00:00", 48, 200), unit)
    cold.go("Set-up", "Signals")
    cold.follow("By email")
    cold.tick("a@cold.example")
    cold.press("Send signals to this person")
    return unit


def bid(cold):
    cold.go("Bidding")
    cold.follow("April evening")
    cold.follow("Make a bid")
    cold.tick("Store")
    cold.fill({"How many kW": "300", "Utilisation price": "250"})
    cold.press("Continue")
    cold.sees("£150.00")
    cold.page.go_back()
    expect(cold.main.get_by_label("How many kW")).to_have_value("300")
    cold.fill({"Utilisation price": "200"})
    cold.press("Continue")
    cold.double_click("Send this bid")
    cold.sees("Your bid has been sent")
    cold.page.go_back()
    cold.press("Send this bid")
    cold.sees("It was carried out only the first time")


def test_a_cold_store_goes_from_a_postcode_to_a_paid_invoice_on_a_phone(browsing, gateway, email):
    gateway.staff.do(ParameterChange, "set_parameters", publishing="on", **OPERATOR, reason="Policy")
    windows = [{"days": "mon-fri", "periods": [{"start": "16:00", "end": "18:00", "target_mw": "0.3"}]}]
    terms = opportunity(name="April evening", product="scheduled-utilisation", end_date="2026-04-01", windows=windows)
    del terms["availability_ceiling"], terms["expected_utilisation"]
    gateway.offer(terms | {"pricing": "pay-as-bid"})

    with browsing(width=390) as cold:

        def come_back(when):
            gateway.beat(when)
            gateway.beat()
            cold.sign_in("a@cold.example", key)

        key = join(cold, gateway, email)
        qualify(cold, gateway)
        come_back("2026-03-01 12:00")
        unit = register(cold, gateway)
        bid(cold)
        gateway.confirm("T")

        gateway.beat("2026-04-01 15:45")
        [signal] = [each.body for each in email if each.subject.startswith("START")]
        cold.page.goto(urlsplit(re.search(r"\S+/receipts/\S+", signal)[0]).path)
        cold.sees("300 kW")
        cold.press("Confirm receipt")
        cold.sees("You have confirmed receipt")

        come_back("2026-04-02 09:00")
        send_readings(cold, meter_file("2026-04-01 16:00", 4, 50), unit)
        come_back("2026-05-01 06:00")
        cold.follow("April 2026")
        cold.sees("£120.00")  # From 400 kW down to 100 kW for two hours is 0.6 MWh, at £200.

        gateway.beat("2026-06-01 06:00")
        gateway.beat()
        gateway.staff.do(Invoice.objects.get(), "pay", reference="BACS 1")
        come_back("2026-06-01 09:00")
        cold.go("Money", "Invoices")
        cold.follow(Invoice.objects.get().number)
        cold.sees(re.compile(r"£144.00.*Outstanding\s+£0.00\s+Paid.*BACS 1", re.DOTALL))
        assert "144.00" in words_in(cold.download("Download it"))
    assert Record.objects.of(ResponseSubmitted).count() == 1
    assert not ApiKey.objects.exists()


def test_an_aggregator_changes_its_fleet_bids_and_sends_readings_by_sheet(browsing, traders, gateway):
    north, _ = traders
    home = {"technology": "battery", "scale": "domestic", "capacity_kw": "10"}
    north.ok("post", "assets/", [asset(f"home-{number}", number, **home) for number in range(1, 5)])
    fleet = {"name": "Homes", "zone": "DYN", "minutes": 30, "assets": ["home-1", "home-2", "home-3"]}
    unit = north.ok("post", "units/", fleet)["ref"]
    auctioning.market()
    auctioning.need(500, "17:00", "18:00")
    gateway.at("2026-03-02 10:00")
    token = client_for(north.record.id).cookies[sessions.COOKIE].value

    with browsing(width=1280) as desk:
        desk.page.context.add_cookies([{"name": sessions.COOKIE, "value": token, "domain": "127.0.0.1", "path": "/"}])
        desk.page.goto("/provider/")
        desk.go("Assets", "Fleet changes")
        desk.upload(f"asset,action,unit\nhome-4,join,{unit}\nhome-1,leave,{unit}\nhome-9,join,{unit}\n")
        desk.press("Continue")
        desk.sees(re.compile("There is a problem.*Line 4", re.DOTALL))
        desk.tick("Leave out any rows")
        desk.press("Continue")
        desk.double_click("Make these changes")
        desk.sees("Made 2 changes")

        times = [london("2026-03-01 00:00") + timedelta(minutes=30 * step) for step in range(48)]
        rows = [f"home-{number},{at.isoformat()},0.5" for number in (1, 2, 3) for at in times]
        send_readings(desk, "\n".join(["asset,start,Import kWh", *rows]))
        desk.sees(re.compile(r"New readings\s+144"))

        desk.go("Bidding", "Auctions")
        desk.follow("3 Mar 2026")
        auction = desk.page.url
        desk.follow("by sheet")
        offers = list(csv.DictReader(io.StringIO(desk.download("Download for CSV").decode("utf-8-sig"))))
        writer = csv.DictWriter(sheet := io.StringIO(), offers[0])
        writer.writeheader()
        writer.writerows(row | {"kW 1": "30", "Price 1": "80"} if row["Units"] == unit else row for row in offers)
        desk.upload(sheet.getvalue())
        desk.press("Continue")
        desk.sees("£2.40")  # 30 kW for an hour, at £80/MWh.
        desk.press("Send these bids")
        desk.sees("You have sent 1 bid")

        auctioning.gate(gateway)
        desk.page.goto(auction)
        desk.sees("£2.40")
    assert Bid.objects.get().state == "won"
    members = north.get(f"units/{unit}/assets/")["results"]
    assert sorted(row["asset"] for row in members if not row["end"]) == ["home-2", "home-3", "home-4"]
