"""Small invented files in the forms that people hold. `files/expected.json` has each one's command and right result."""

import csv
import io
import json
from pathlib import Path

import pytest
from django.core.management import CommandError, call_command

from flexledger.core.errors import Refusal

FOLDER = Path(__file__).parent / "files"
CASES = json.loads((FOLDER / "expected.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=[case["file"] for case in CASES])
def test_a_file_is_read_rightly_or_refused_with_the_reason(case, request, capsys, time_machine):
    time_machine.move_to("2026-06-01T00:00Z")
    if case["command"].startswith("import"):
        request.getfixturevalue("db")
        call_command("import_zones", FOLDER / "zones.csv")
        capsys.readouterr()
    refusal = None
    try:
        call_command(case["command"], FOLDER / case["file"], *case["options"])
    except (CommandError, Refusal, SystemExit) as error:
        refusal = str(error)
    printed = capsys.readouterr()
    assert (refusal is not None) == case.get("refused", False), refusal
    said = printed.err + (refusal + printed.out if refusal is not None else "")
    assert case.get("says", "") in said.replace(case["file"], "").lower()
    if "watts" in case:
        rows = list(csv.DictReader(io.StringIO(printed.out)))
        assert {row["start"]: int(row["watts"]) for row in rows} == case["watts"]
        assert "owners" not in case or sorted({row["unit"] for row in rows}) == case["owners"]
