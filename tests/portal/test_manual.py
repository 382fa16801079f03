"""The manual's examples are real."""

import json
import re
from pathlib import Path
from types import SimpleNamespace

from django.core.management import get_commands
from django.urls import resolve
from django.utils import timezone

from flexledger.core.calendar import Month
from flexledger.metering.files import Conventions, read_file
from flexledger.metering.operations.readings import store_readings
from flexledger.registry.parameters import OperatorParameters
from flexledger.rules.products import PRODUCTS
from tests import market
from tests.api.routes.described import Checker, described, operation_of
from tests.rules.documents import result

DOCS = Path(__file__).parents[2] / "docs"
PAGES = sorted(DOCS.rglob("*.md"))


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def exchanges_in(page):
    """The method, route and body of each request that the page shows, and the answer that follows it."""
    pattern = r"```http\n(\w+) /api/v1/(\S+)\n(.*?)```(?:\s*```json\n(.*?)```)?"
    return [
        (method.lower(), route, json.loads(body or "null"), json.loads(answer or "null"))
        for method, route, body, answer in re.findall(pattern, (DOCS / page).read_text(), re.DOTALL)
    ]


def test_the_example_case_pays_what_the_manual_says():
    paid = result(json.loads(examples("formats/settlement-case.md", "json")[0]))
    sentence = f"£{paid['availability']} for availability and £{paid['utilisation']} for utilisation"
    assert sentence in (DOCS / "formats/settlement-case.md").read_text()


def test_the_example_book_and_meter_file_close_together(db, tmp_path):
    market.load(json.loads(examples("formats/book.md", "json")[0]))
    (tmp_path / "meter.csv").write_text(examples("formats/meter-files.md", "csv")[0])
    now = timezone.now()
    store_readings(submissions=[read_file(tmp_path / "meter.csv", Conventions(), now=now)], by=market.BY, now=now)
    # Half an hour in full and half an hour at 80%: £100 + £50, and 90% of £40.
    assert market.close(Month(2026, 1), now=now)["acme"]["total"] == "186.00"


def test_the_example_asset_opportunity_and_response_make_an_award(gateway):
    north = gateway.provider("north")
    north.ok("post", "assets/", examples("formats/lists.md", "csv")[0], content_type="text/csv")
    unit = north.ok("post", "units/", {"name": "Depot", "zone": "DYN", "minutes": 1, "assets": ["depot-battery"]})[
        "ref"
    ]
    gateway.approve_change(unit)
    trade = gateway.offer(*json.loads(examples("formats/opportunities.md", "json")[0]))
    gateway.at(trade.opens_at)
    north.send_readings(unit)
    north.ok(*exchanges_in("providers/bid.md")[0][:3])
    gateway.confirm(trade.ref)
    assert north.get("awards/")["results"][0]["limits"]["recovery_minutes"] == 60


def test_the_manual_lists_every_product_with_its_scheme():
    listed = re.findall(r"^\| `([a-z-]+)` \| `([a-z0-9-]+)` \|", (DOCS / "rules/trades.md").read_text(), re.MULTILINE)
    assert listed == [(product.code, product.scheme) for product in PRODUCTS.values()]


def test_every_test_that_the_guarantees_name_exists():
    named = set(re.findall(r"`(test_\w+)`", (DOCS / "guarantees.md").read_text()))
    sources = "".join(path.read_text() for path in (DOCS.parent / "tests").rglob("test_*.py"))
    assert len(named) > 30
    assert named - set(re.findall(r"^def (test_\w+)", sources, re.MULTILINE)) == set()


def test_every_link_between_the_manuals_pages_leads_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    broken = []
    for page in [DOCS.parent / "README.md", DOCS.parent / "CHANGELOG.md", *PAGES]:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / (name or page.name)
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.relative_to(DOCS.parent)}: {name}#{anchor}")
    assert broken == []


def test_the_index_links_to_every_page():
    linked = {DOCS / name for name in re.findall(r"\]\(([^)#]+)", (DOCS / "README.md").read_text())}
    assert set(PAGES) - linked == {DOCS / "README.md"}


def test_every_request_and_answer_that_a_guide_shows_fits_the_apis_description(db):
    document = described()
    checker, faults = Checker(document), []
    shown = [exchange for page in PAGES for exchange in exchanges_in(page)]
    assert len(shown) > 25
    for method, route, body, answer in shown:
        match = resolve("/api/v1/" + route.partition("?")[0])
        operation = operation_of(document, SimpleNamespace(match=match, method=method))
        [success, *_] = operation["responses"].values()
        for value, part in ((body, operation.get("requestBody")), (answer, success)):
            found = checker.faults(value, part["content"]["application/json"]["schema"]) if value else []
            # Answers are cut down to the fields that matter.
            faults += [f"{route}: {fault}" for fault in found if value is body or "required property" not in fault]
    assert faults == []


def test_the_reference_lists_every_command_setting_and_parameter():
    def left_out(names, page):
        text = (DOCS / "reference" / page).read_text()
        assert names
        return sorted(name for name in names if not re.search(rf"`{name}\b", text))

    commands = [name for name, app in get_commands().items() if app.startswith("flexledger.")]
    source = "".join(path.read_text() for path in (DOCS.parent / "flexledger").rglob("*.py"))
    assert left_out(commands, "commands.md") == []
    assert left_out(set(re.findall(r"FLEXLEDGER_[A-Z_]+", source)), "settings.md") == []
    assert left_out(OperatorParameters.__struct_fields__, "parameters.md") == []
