"""A meter's error code is a gap, named in a warning, by whatever route it comes."""

import json
from io import StringIO

import numpy as np
import pytest
from django.core.management import call_command

from flexledger.core.error_codes import is_error_code
from flexledger.core.series import GAP, Run, Series
from flexledger.metering.error_codes import were_error_codes
from flexledger.metering.models import Hold
from flexledger.rules.formats.series import write_metered
from tests.metering.homes import NOON, A, asset_kw, kw, set_up_homes, unit_kw


@pytest.fixture
def north(providers_scenario, db, time_machine):
    return set_up_homes(providers_scenario.restore(time_machine))


def test_a_code_is_known_wherever_its_point_is_and_a_value_beside_it_is_not():
    codes = ["4294967.295", "-2147483.647", " 016777.2150", 4294967295, "4294.967295", "429496729.5"]
    assert all(map(is_error_code, codes))
    assert not any(map(is_error_code, ["4294967.294", "116777.215", "16777.2151", "1.6777215", "", None, ["16777215"]]))


def test_a_stored_code_is_known_as_power_or_as_a_half_hours_energy():
    watts = np.array([16_777_215, -33_554_430, 8_589_934_590, 16_777_216, 0])
    assert were_error_codes(watts).tolist() == [True, True, True, False, False]


def test_posted_codes_are_counted_as_gaps_and_each_is_named_once(north):
    answer = north.ok("post", "readings/", kw(1, "16777.215", "-16777.2150", "4294967.295", unit=north.unit))
    assert (answer["stored"], answer["gaps"], "held" in answer) == (1, 3, False)
    assert [each["cause"] for each in answer["warnings"]] == [
        "'16777.215' is a meter's error code, so it was taken as a gap (2 values)",
        "'4294967.295' is a meter's error code, so it was taken as a gap (1 value)",
    ]
    assert (unit_kw(north.unit, 4), Hold.objects.count()) == ([1, None, None, None], 0)


@pytest.mark.parametrize("written", ["2147483.647", "2.147483647e6", "4294967295", '"-4294967.295"'])
def test_a_code_that_is_posted_alone_for_an_asset_replaces_nothing(north, written):
    north.ok("post", "readings/", kw(2, mpan=A))
    answer = north.ok("post", "readings/", f'{{"mpan": "{A}", "start": "2026-01-06T12:00:00Z", "kwh": {written}}}')
    assert (answer["gaps"], answer["corrected"], asset_kw("a", 1)) == (1, 0, [2])
    assert "is a meter's error code" in answer["warnings"][0]["cause"]


def offline(tmp_path, history):
    """Four weeks of half hours, and the weekday peaks' mean."""
    case = {"method": "four-week-average", "start": "2026-02-02T17:00:00Z", "end": "2026-02-02T17:30:00Z"}
    (path := tmp_path / "case.json").write_text(json.dumps(case | {"history": history}))
    call_command("baseline", path, "--json", stdout=(printed := StringIO()), stderr=(warned := StringIO()))
    return json.loads(printed.getvalue())["baseline"][0]["mw"], warned.getvalue()


def test_a_code_in_an_offline_case_is_a_gap(tmp_path):
    values = ["-0.002"] * 48 * 28
    values[34] = "-4294.967295"
    mw, warned = offline(tmp_path, [{"start": "2026-01-05T00:00:00Z", "minutes": 30, "mw": values}])
    assert (mw, "'-4294.967295' is a meter's error code" in warned) == (["-0.002"], True)


def test_evidence_of_a_reading_that_is_spelt_like_a_code_still_reproduces_its_baseline(tmp_path):
    history = write_metered(Series([Run.of(NOON - 36 * 60, 30, [16_777_215] * 48 * 28 + [GAP])]))
    assert offline(tmp_path, history) == (["16.777215"], "")
