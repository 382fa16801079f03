"""Reading and checking many homes at once, against doing it a reading at a time."""

import random
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

from flexledger.baselines.calculation import history
from flexledger.core.calendar import Span
from flexledger.core.errors import InvalidInput
from flexledger.core.series import GAP
from flexledger.eventlog import log
from flexledger.eventlog.models import Record
from flexledger.metering import assets, blocks
from flexledger.metering.changes import first_affected
from flexledger.metering.models import AssetDay
from flexledger.metering.operations.readings import store_readings
from flexledger.metering.submission import Submission, UnitReadings, checked_together
from flexledger.registry.models import Asset
from tests import market
from tests.metering.homes import NOON, A, B, home, kw, set_up_homes

pytestmark = pytest.mark.once

MIDNIGHT = NOON - 5 * 1_440 - 720
"""Before the homes joined their unit, so their readings may be of either length."""
SPAN = Span(MIDNIGHT - 60, MIDNIGHT + 60)


@pytest.fixture
def north(providers_scenario, db, time_machine):
    return set_up_homes(providers_scenario.restore(time_machine), *(home(ref, n) for n, ref in enumerate("abc", 1)))


def plain_watts(sent, ref, minute, as_of, corrections_until):
    own = [(at, length, watts) for at, who, start, length, watts in sent if who == ref and 0 <= minute - start < length]
    settled = sorted((-length, at, watts) for at, length, watts in own if at <= min(as_of, corrections_until))
    return settled[-1][2] if settled else next((watts for at, _, watts in own if at <= as_of), None)


@pytest.mark.parametrize(("days_at_once", "shortest"), [(2, 1), (1_000, 1), (2, 30)])
def test_each_fleets_history_is_its_assets_sum_at_any_position(north, monkeypatch, days_at_once, shortest):
    monkeypatch.setattr(blocks, "_DAYS_AT_ONCE", days_at_once)
    noise, sent, ids = random.Random(1), [], dict(Asset.objects.values_list("ref", "id"))
    provider_id = Asset.objects.get(ref="a").provider_id
    for number in range(24):
        ref, length = noise.choice([("a", 30), ("b", 30), ("c", 30), ("c", shortest)])
        start, watts = noise.randrange(*SPAN, length), -100 * (number + 1)
        north.ok("post", "readings/", kw(watts / 1_000, asset=ref, start=start, minutes=length))
        sent.append((*log.heads(provider_id), ref, start, length, watts))
    sizes = [{"a": 1_000, "b": 1_000}, {"a": 1_000, "b": 3_000, "c": 1_000}, {"c": 1_000}]
    fleets = [history.Fleet(np.array([ids[ref] for ref in own]), np.array([*own.values()])) for own in sizes]
    needs = [history.Need.during(1, [SPAN], fleet) for fleet in fleets]
    latest = [max(at for at, ref, *_ in sent if ref in own) for own in sizes]
    reader = blocks.BlockReader(provider_id)
    assert [history.LastChanges(reader, needs).latest([need]) for need in needs] == latest

    for as_of, until in [(sent[a][0], sent[b][0]) for a, b in ((23, 23), (23, 5), (15, 9), (9, 15))]:
        readings = history.read(reader, needs, as_of=as_of, corrections_until=until)
        for fleet, own in zip(fleets, sizes, strict=True):
            expected = []
            for minute in range(*SPAN):
                heard = {ref: w for ref in own if (w := plain_watts(sent, ref, minute, as_of, until)) is not None}
                heard_w, all_w = sum(map(own.get, heard)), sum(own.values())
                expected.append(sum(heard.values()) * all_w // heard_w if 4 * heard_w >= 3 * all_w else GAP)
            assert readings.of_fleet(1, fleet, SPAN, silent_percent=25).by_minute(*SPAN).tolist() == expected
        assert any(watts != GAP for watts in expected)


def test_days_that_a_check_has_fetched_are_not_looked_for_again(north):
    north.ok("post", "readings/", kw(-1, asset="a", start=MIDNIGHT) + kw(-2, asset="b", start=MIDNIGHT))
    north.ok("post", "readings/", kw(-3, asset="c", start=MIDNIGHT) + kw(-4, asset="a", start=MIDNIGHT - 1_440))
    a, b, c = Asset.objects.filter(ref__in=["a", "b", "c"]).order_by("id")
    reader, today = blocks.BlockReader(a.provider_id), MIDNIGHT // 1_440
    reader.last_positions(AssetDay, np.array([a.id, b.id]), np.array([today - 1, today]))

    def read(asset, day):
        with patch.object(AssetDay, "of_feeds", wraps=AssetDay.of_feeds) as query:
            found = list(reader.blocks(AssetDay, np.array([asset.id]), np.array([day])))
        grids = (block.watts(as_of=99, corrections_until=99) for block in found)
        return [watts for grid in grids for watts in grid[grid != GAP].tolist()], query.call_count

    assert [read(a, today), read(a, today - 1), read(b, today - 1)] == [([-1_000], 0), ([-4_000], 0), ([], 0)]
    assert [read(c, today), read(a, today + 1)] == [([-3_000], 1), ([], 1)]


def test_history_from_before_a_home_joined_bears_on_its_unit_only_from_then(north):
    [member] = assets.members("asset_id", [(own := Asset.objects.get(ref="a")).id])
    north.ok("post", "readings/", kw(-1, mpan=A, start=MIDNIGHT) + kw(-1, mpan=B))
    records = Record.objects.in_chain(own.provider_id, after=0)
    assert MIDNIGHT < member.start < NOON
    assert first_affected(records, recent_from=NOON) == {member.unit_id: member.start}


@pytest.mark.parametrize(
    ("starts", "watts", "cause"),
    [([30, 0], [1, 1], "in order"), ([0, 31], [1, 1], "off the half hour"), ([0, 30], [1, -(2**60)], "watts")],
)
def test_a_fault_in_one_of_a_files_meters_is_still_refused(starts, watts, cause):
    sound = UnitReadings(A, 30, NOON + np.array([0, 30]), np.array([1, 1]), is_meter_point=True)
    units = checked_together([sound, replace(sound, ref=B, starts=NOON + np.array(starts), watts=np.array(watts))])
    with pytest.raises(InvalidInput, match=rf"units\[1\].*{cause}"):
        store_readings(submissions=[Submission(units)], by=market.BY, now=market.NOW)
