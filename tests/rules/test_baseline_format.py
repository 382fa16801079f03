"""The baseline case, and the `baseline` command that reads it."""

import io
import json
import re
from decimal import Decimal
from pathlib import Path

import pytest
from django.core.management import call_command

from flexledger.core.errors import InvalidInput, Refusal
from flexledger.portal.management.commands.baseline import Command
from flexledger.rules.baselines.calculation import calculate
from flexledger.rules.baselines.methods import METHODS
from flexledger.rules.baselines.result import NoBaseline
from flexledger.rules.formats.baseline import read_baseline_case
from flexledger.rules.formats.baseline_result import REASONS
from tests.rules.documents import END, START, instant

ROOT = Path(__file__).parents[2]
WORKED = json.loads((ROOT / "tests/cases/baseline.json").read_text())["cases"]
MANUAL = (ROOT / "docs/formats/baseline-case.md").read_text()
RULES = (ROOT / "docs/rules/baseline-methods.md").read_text()

SPAN = {"start": START, "end": END}
SERIES = [{"start": "2022-07-01T00:00:00Z", "minutes": 600_000, "mw": ["1"]}]
JOINERS = [{"start": instant(28_500_000 + minute)} for minute in range(1_001)]
ROW = {"day_of_week": "mon", "local_time": "17:00", "power_kw": "-5"}
WINDOWS = {"from": "2023-07-03", "to": "2023-07-09", "days": ["mon"], "start": "16:00", "end": "20:00"}


def run(folder, *cases, as_json=True):
    """The exit status and standard output."""
    paths = [folder / f"{number}.json" for number in range(len(cases))]
    for path, case in zip(paths, cases, strict=True):
        path.write_text(json.dumps(case))
    out, status = io.StringIO(), 0
    try:
        call_command(Command(), *paths, json=as_json, stdout=out, stderr=io.StringIO())
    except SystemExit as stop:
        status = stop.code
    return status, out.getvalue()


def problems(**case):
    with pytest.raises(InvalidInput) as refusal:
        read_baseline_case({**SPAN, **case})
    return str(refusal.value).splitlines()


def each_minute(series):
    return series[0]["start"], [Decimal(mw) for run in series for mw in run["mw"] for _ in range(run["minutes"])]


@pytest.mark.parametrize("worked", WORKED, ids=lambda worked: worked["title"])
def test_the_worked_cases_agree(worked, tmp_path):
    status, out = run(tmp_path, worked["case"])
    found, expected = json.loads(out), worked["expect"]
    if "error" in expected:
        assert status == 1
        assert expected["error"] in found["error"]
    else:
        assert each_minute(found["baseline"]) == each_minute(expected["baseline"])


def test_the_manuals_example_gives_the_manuals_result(tmp_path):
    case, result = map(json.loads, re.findall(r"```json\n(.*?)```", MANUAL, re.DOTALL))
    assert json.loads(run(tmp_path, case)[1]) == result
    text = run(tmp_path, case, as_json=False)[1]
    assert re.search(r"26 Mar 2025 14:00 GMT +26 Mar 2025 15:00 GMT +-2.5\n", text)
    assert re.search(r"Wed 19 Mar 2025 +no +An event touched it\n", text)


def test_the_manual_names_every_method_parameter_reason_and_code():
    parameters = [name for method in METHODS.values() for name in method.parameters]
    codes = [refusal.code for refusal in (NoBaseline, *NoBaseline.__subclasses__())]
    assert [name for name in (*METHODS, *parameters, *REASONS, *codes) if f"`{name}`" not in MANUAL + RULES] == []


def test_every_problem_is_named_by_its_place():
    assert problems(
        method="recent-history",
        histroy=[],
        events=[{"start": END, "end": START}],
        assets=[{"capacity_mw": "-1"}],
        windows={**WINDOWS, "to": "2023-07-01", "end": "16:00"},
        profiles=[{"technology": "heat-pump", "mw": ["1"]}],
        nominations=[{**SPAN, "mw": "1", "template": [ROW, ROW]}],
        battery={"charge_mwh": "2", "capacity_mwh": "1"},
        parameters={"working_days": 0, "same_weekdays": 3},
    )[:-1] == [
        "unknown field 'histroy'; did you mean history?",
        f"events[0]: its end, {START}, is not after its start, {END}",
        "assets[0].capacity_mw: '-1' is negative; give the size",
        "windows.to: 2023-07-01 is before the first date, 2023-07-03",
        "windows.end: is the same as the start; a whole day is 00:00 to 24:00",
        "profiles[0].mw: must have a value for each of the 48 half hours, not 1",
        "nominations[0]: must have exactly one of mw, series and template",
        "nominations[0].template[1]: mon 17:00 is given twice",
        "battery.charge_mwh: is more than the capacity, 1 MWh",
        "parameters: unknown recent-history parameter 'same_weekdays'; expected "
        + ", ".join(sorted(METHODS["recent-history"].parameters)),
    ]


@pytest.mark.parametrize(
    ("method", "fields", "expected"),
    [
        ("asset-capacity", {"assets": [{"capacity_mw": "1"}]}, "direction: is missing, and asset-capacity needs it"),
        ("asset-capacity", {"direction": "demand-up", "assets": [{}]}, "assets[0].capacity_mw: is missing"),
        ("prior-year", {}, "windows: is missing"),
        ("by-asset", {"assets": [{}]}, "assets[0].methods: is missing"),
        ("zero", {"assets": [{"methods": ["nomination"]}]}, "assets[0].methods: differs"),
        ("zero", {"assets": [{"ref": "a"}, {"ref": "a", "start": START}]}, "assets[1]: is asset 'a' again"),
        ("zero", {"end": START}, "is not after the start"),
        ("zero", {"end": "2025-07-03T16:01:00Z"}, "end: is more than the limit of 731 days"),
        (
            "zero",
            {"end": "2025-01-01T00:00Z", "assets": JOINERS},
            "assets: join or leave at more than the limit of 1,000",
        ),
        ("zero", {"events": [SPAN] * 20_001}, "events: has more than the limit of 20,000"),
        ("recent-history", {"parameters": {"working_days": 0}}, "parameters.working_days: '0' is not from 1"),
        ("recent-history", {"parameters": {"working_days": 4}}, "least_working_days: 5 is more than working_days"),
        ("recent-history", {"parameters": {"middle_days": 1}}, "parameters.middle_days: must leave as many"),
        ("four-week-average", {"parameters": {"peak_end": "9:00"}}, "09:00 is not after peak_start"),
        ("last-observation", {"instructed_at": END}, "instructed_at: must be at the start, or"),
        ("last-observation", {"shape": [], "battery": {"charge_mwh": 0, "capacity_mwh": 1}}, "battery: cannot"),
    ],
)
def test_an_unfit_case_is_refused(method, fields, expected):
    (found,) = problems(method=method, **fields)
    assert expected in found


@pytest.mark.parametrize("junk", [None, True, -1, "", "x", [], [[]], [None], {}, {"x": []}])
def test_junk_in_any_field_is_read_or_refused_but_never_crashes(junk):
    asset = {"ref": "a", "technology": "solar", "metering": "asset", "capacity_mw": "1", "history": SERIES, **SPAN}
    nomination = {**SPAN, "submitted_at": START, "due_at": END}
    case = {
        "method": "by-asset",
        **SPAN,
        "direction": "demand-up",
        "holidays": "scotland",
        "as_of": "2023-07-01",
        "instructed_at": END.replace("17", "16"),
        "events": [SPAN],
        "parameters": {"same_day_adjustment": True},
        "assets": [{**asset, "methods": list(METHODS), "count": 2, "property": "p", "left_out": None}],
        "windows": {**WINDOWS, "bank_holidays": True},
        "planning_values": [{"metering": "asset", "season": "summer", "import_mw": "1", "from": "2023-01-01"}],
        "profiles": [{"technology": "solar", "mw": ["1"] * 48, "days": "all", "to": "2024-01-01"}],
        "nominations": [{**SPAN, "mw": "1"}, {**nomination, "template": [ROW]}, {**nomination, "series": SERIES}],
        "battery": {"charge_mwh": "1", "capacity_mwh": "2"},
    }

    def spoilt(value):
        yield junk
        if isinstance(value, dict):
            yield from ({**value, name: bad} for name in value for bad in spoilt(value[name]))
        elif isinstance(value, list):
            yield from ([*value[:i], bad, *value[i + 1 :]] for i, item in enumerate(value[:3]) for bad in spoilt(item))

    # Two assets' capacity and solar profile, less their planning values, and seven methods that each give 1 MW.
    assert calculate(read_baseline_case(case)).series.runs[0].values() == [(2 + 2 - 2 + 7) * 10**6]
    refused = 0
    for document in spoilt(case):
        try:
            calculate(read_baseline_case(document))
        except Refusal:
            refused += 1
    assert refused > 40
