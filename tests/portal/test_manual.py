"""The manual's examples are real."""

import json
import re
from pathlib import Path

from django.utils import timezone

from flexledger.core.calendar import Month
from flexledger.metering.files import Conventions, read_file
from flexledger.metering.operations.readings import store_readings
from flexledger.rules.products import PRODUCTS
from tests import market
from tests.rules.documents import result

DOCS = Path(__file__).parents[2] / "docs"


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def test_the_example_case_pays_what_the_manual_says():
    paid = result(json.loads(examples("formats.md", "json")[1]))
    sentence = f"£{paid['availability']} for availability and £{paid['utilisation']} for utilisation"
    assert sentence in (DOCS / "formats.md").read_text()


def test_the_example_book_and_meter_file_close_together(db, tmp_path):
    market.load(json.loads(examples("formats.md", "json")[2]))
    (tmp_path / "meter.csv").write_text(examples("meter-files.md", "csv")[0])
    now = timezone.now()
    store_readings(submissions=[read_file(tmp_path / "meter.csv", Conventions(), now=now)], by=market.BY, now=now)
    # Half an hour in full and half an hour at 80%: £100 + £50, and 90% of £40.
    assert market.close(Month(2026, 1), now=now)["acme"]["total"] == "186.00"


def test_the_example_asset_opportunity_and_response_make_an_award(gateway):
    north = gateway.provider("north")
    north.ok("post", "assets/", examples("assets.md", "csv")[0], content_type="text/csv")
    unit = north.ok("post", "units/", {"name": "Depot", "zone": "DYN", "minutes": 1, "assets": ["depot-battery"]})[
        "ref"
    ]
    gateway.approve_change(unit)
    trades, response = map(json.loads, examples("trades.md", "json"))
    trade = gateway.offer(*trades)
    gateway.at(trade.opens_at)
    north.send_readings(unit)
    north.ok("put", f"opportunities/{trade.ref}/responses/main/", response)
    gateway.confirm(trade.ref)
    assert north.get("awards/")["results"][0]["limits"]["recovery_minutes"] == 60


def test_the_manual_lists_every_product_with_its_scheme():
    listed = re.findall(r"^\| `([a-z-]+)` \| `([a-z0-9-]+)` \|", (DOCS / "trades.md").read_text(), re.MULTILINE)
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
    for page in [DOCS.parent / "README.md", *DOCS.glob("*.md")]:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / (name or page.name)
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {name}#{anchor}")
    assert broken == []
