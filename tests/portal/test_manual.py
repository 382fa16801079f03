"""The manual's examples are real."""

import json
import re
from pathlib import Path

from django.utils import timezone

from flexledger.core.calendar import Month
from flexledger.metering.files import Conventions, read_file
from flexledger.metering.operations import store_readings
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
    (tmp_path / "meter.csv").write_text(examples("readings.md", "csv")[0])
    now = timezone.now()
    store_readings(submissions=[read_file(tmp_path / "meter.csv", Conventions(), now=now)], by=market.BY, now=now)
    # Half an hour in full and half an hour at 80%: £100 + £50, and 90% of £40.
    assert market.close(Month(2026, 1), now=now)["acme"]["total"] == "186.00"
