"""The control room's script, in a browser that is handed the portal's real pages and reaches no server."""

from pathlib import Path
from shutil import which

import pytest
from django.contrib.staticfiles import finders
from playwright.sync_api import expect, sync_playwright

from tests.live import award

pytestmark = pytest.mark.once

ROOM = "/admin/dispatch/instruction/control_room/"


@pytest.mark.skipif(not which("chromium"), reason="needs Debian's chromium")
def test_the_board_refreshes_without_moving_focus_or_typing_and_says_when_it_is_stale(live):
    live.load(award("north-a"), award("south-a"))
    whole = live.staff.get(ROOM).text
    live.dispatch()
    dispatched = live.staff.get(ROOM, {"board": 1}).text
    live.meter("north-a", "17:00", "17:05")
    delivering = live.staff.get(ROOM, {"board": 1}).text
    board = {"body": dispatched}

    def answer(route):
        if route.request.url.endswith("refresh.js"):
            route.fulfill(path=Path(finders.find("reports/refresh.js")))
        elif route.request.url.endswith("board=1"):
            route.fulfill(**board)
        else:
            route.fulfill(body=whole if route.request.url.endswith(ROOM) else "", content_type="text/html")

    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=which("chromium")) as browser:
        page = browser.new_page()
        page.route("**/*", answer)
        page.clock.install()
        page.goto(f"http://localhost{ROOM}")
        power, warning = page.get_by_label("MW", exact=True), page.get_by_text("This page is out of date")
        power.fill("0.25")

        page.clock.fast_forward(10_000)  # The zone moves to the other list, so its form is made afresh.
        expect(page.get_by_text("Starts in 2 h")).to_be_visible()
        expect(power).to_be_focused()
        expect(power).to_have_value("0.25")

        (event := page.get_by_role("link", name="north-a", exact=True)).focus()
        board["body"] = delivering
        page.clock.fast_forward(10_000)
        expect(page.get_by_text("Reading just in")).to_be_visible()
        expect(event).to_be_focused()
        expect(power).to_have_value("0.25")
        expect(warning).to_be_hidden()

        board["status"] = 503
        with page.expect_response("**board=1"):
            page.clock.fast_forward(31_000)
        expect(warning).to_be_visible()
        board["status"] = 200
        page.clock.fast_forward(10_000)
        expect(warning).to_be_hidden()
