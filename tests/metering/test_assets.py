import json
import random

import pytest
from django.utils import timezone

from flexledger.core.calendar import parse_instant
from flexledger.eventlog import log
from flexledger.eventlog.models import Record
from flexledger.eventlog.operations import rebuild
from flexledger.metering import summing
from flexledger.metering.operations import readings as storing
from flexledger.metering.operations.readings import store_readings
from flexledger.metering.posted import read_body
from flexledger.metering.submission import BadRows
from tests import market
from tests.eventlog.test_frozen_events import FROZEN, restore
from tests.gateway import mpan
from tests.metering.homes import NOON, A, B, C, asset_kw, home, kw, set_up_homes, unit_kw

pytestmark = pytest.mark.once

JANUARY_21 = parse_instant("2026-01-21T10:00:00Z")
LAST_YEAR = parse_instant("2025-01-06T12:00:00Z")


@pytest.fixture
def gateway(providers_scenario, db, time_machine):
    return providers_scenario.restore(time_machine)


@pytest.fixture
def north(gateway):
    return set_up_homes(gateway)


def send(api, readings):
    return api.ok("post", "readings/", readings)


def refused(api, readings):
    answer = api.call("post", "readings/", readings)
    assert answer.status_code == 400
    return answer.json()["detail"]


def test_one_home_is_never_taken_for_its_unit_and_the_receipt_says_who_is_awaited(north):
    sums = send(north, kw(-1, -2, mpan=A))["sums"]
    awaited = {"asset": "b", "unit": north.unit, "periods": 2, "first_start": "2026-01-06T12:00:00Z"}
    assert (sums["summed"], sums["waiting"], sums["waiting_for"]) == (0, 2, [awaited])
    assert (asset_kw("a"), unit_kw(north.unit)) == ([-1, -2], [None, None])

    sums = send(north, kw(None, 5, 6, mpan=B))["sums"]
    assert (sums["summed"], sums["waiting"], [each["asset"] for each in sums["waiting_for"]]) == (1, 1, ["a"])
    assert unit_kw(north.unit, 3) == [None, 3, None]


def test_a_correction_corrects_the_sum_and_a_retry_does_not_undo_it(north):
    send(north, kw(1, 1, mpan=A))
    send(north, kw(2, 2, mpan=B))
    [before] = log.heads(1)
    assert send(north, kw(4, mpan=A))["corrected"] == 1
    assert send(north, kw(1, 1, mpan=A))["superseded"] == 1
    assert (unit_kw(north.unit), unit_kw(north.unit, as_of=before)) == ([6, 3], [3, 3])
    assert (asset_kw("a"), asset_kw("a", as_of=before)) == ([4, 1], [1, 1])
    span = "?start=2026-01-06T12:00Z&end=2026-01-06T12:30Z"
    [of_unit], [of_asset] = north.get(f"units/{north.unit}/readings/{span}"), north.get(f"assets/a/readings/{span}")
    assert (of_unit["is_sum"], of_unit["corrects"][0]["watts"]) == (True, 3_000)
    assert (of_asset["is_sum"], of_asset["corrects"][0]["watts"]) == (False, 1_000)


@pytest.mark.parametrize("own", [3, 9])
@pytest.mark.parametrize("unit_first", [True, False])
def test_a_units_own_reading_stands_over_the_sum_in_either_order(north, own, unit_first):
    requests = [kw(own, unit=north.unit), kw(1, 1, mpan=A) + kw(2, 2, mpan=B)]
    for readings in requests if unit_first else requests[::-1]:
        send(north, readings)
    sums = send(north, kw(5, 5, mpan=A))["sums"]
    assert (unit_kw(north.unit), sums["summed"], sums["overruled"]) == ([own, 7], 1, 1)


def test_each_period_needs_the_members_that_the_unit_had_when_it_started(gateway, north):
    north.ok("post", "assets/", home("c", 3))
    gateway.at("2026-01-21 10:07")
    north.ok("post", f"units/{north.unit}/change/", {"add": ["c"], "remove": ["b"]})
    gateway.at("2026-01-22 10:00")
    everyone = [kw(value, value, mpan=number, start=JANUARY_21) for number, value in ((A, 1), (B, 2), (C, 4))]
    sums = send(north, [reading for own in everyone for reading in own])["sums"]
    assert (unit_kw(north.unit, start=JANUARY_21), sums["outside_units"]) == ([3, 5], 2)


def test_history_from_before_registration_is_kept_for_the_asset_at_any_interval(north):
    answer = send(north, kw(1, 2, mpan=A, start=LAST_YEAR) + kw(3, mpan=B, start=LAST_YEAR, minutes=1))
    assert (answer["sums"]["outside_units"], unit_kw(north.unit, start=LAST_YEAR)) == (3, [None, None])
    send(north, kw(4, mpan=A, start=LAST_YEAR, minutes=1))
    assert asset_kw("a", start=LAST_YEAR) == [4, 2]


def test_a_member_must_report_at_its_units_interval(north):
    assert f"asset 'a' is in unit '{north.unit}', which is metered every 30 min" in refused(
        north, kw(1, mpan=A, minutes=1)
    )


def test_an_asset_with_import_and_export_meter_points_is_netted_once_both_have_reported(gateway):
    north = set_up_homes(gateway, home("a", 1, meter_points=[A, C]), home("b", 2))
    sums = send(north, kw(-3, -3, mpan=A) + kw(1, 1, mpan=B))["sums"]
    assert [(each["asset"], each["unit"]) for each in sums["waiting_for"]] == [("a", None), ("a", north.unit)]
    assert asset_kw("a") == [None, None]
    send(north, kw(None, 0.5, mpan=C))
    assert (asset_kw("a"), unit_kw(north.unit)) == ([None, -2.5], [None, -1.5])
    send(north, kw(None, -4, mpan=A))
    assert unit_kw(north.unit) == [None, -2.5]


def test_a_meter_point_with_several_assets_names_none_so_each_goes_by_its_ref(gateway):
    north = set_up_homes(gateway, home("a", 1), home("b", 1))
    assert "has several assets (a, b)" in refused(north, kw(1, mpan=A))
    send(north, kw(1, asset="a") + kw(2, asset="b"))
    assert unit_kw(north.unit, 1) == [3]


def test_another_providers_meter_point_or_asset_is_unknown_even_while_claimed(gateway, north):
    south = gateway.south
    south.ok("post", "assets/", home("disputed", 1))
    assert refused(south, kw(1, mpan=A)).replace(A, mpan(99)) == refused(south, kw(1, mpan=mpan(99)))
    assert refused(south, kw(1, asset="b")).replace("'b'", "'z'") == refused(south, kw(1, asset="z"))
    assert south.call("get", "assets/b/readings/?start=2026-01-06T12:00Z&end=2026-01-06T12:30Z").status_code == 404


def test_a_meter_point_that_moves_takes_only_its_later_readings_with_it(gateway, north):
    south = gateway.south
    south.ok("post", "assets/", home("moved", 1))
    gateway.staff.do(gateway.version(south, "moved"), "approve", moves_on="2026-01-21")
    gateway.at("2026-01-22 10:00")
    start = parse_instant("2026-01-20T23:30:00Z")
    across = kw(1, 2, mpan=A, start=start)
    assert "for 1 reading from 2026-01-21T00:00:00Z, no valid asset had" in refused(north, across)
    submission = read_body(json.dumps(across).encode(), now=timezone.now())
    store_readings(submissions=[submission], by=market.BY, now=timezone.now())
    assert (asset_kw("a", start=start), asset_kw("moved", start=start)) == ([1, None], [None, 2])


def test_staff_must_name_the_provider_when_two_share_a_site(gateway, north):
    south = gateway.south
    south.ok("post", "assets/", home("beside", 1))
    gateway.staff.do(gateway.version(south, "beside"), "approve", shares_site="on")
    gateway.at("2026-01-22 10:00")
    sent = {
        "submissions": [read_body(json.dumps(kw(1, mpan=A, start=JANUARY_21)).encode(), now=timezone.now())],
        "by": market.BY,
        "now": timezone.now(),
    }
    with pytest.raises(BadRows, match="more than one provider"):
        store_readings(**sent)
    store_readings(**sent, provider_id=south.record.id)
    assert (asset_kw("a", 1, start=JANUARY_21), asset_kw("beside", 1, start=JANUARY_21)) == ([None], [1])


def test_a_unit_whose_ref_is_an_mpan_keeps_its_readings(north):
    market.load({"units": [market.unit(number, "north", zone="DYN") for number in (A, C)]})
    send(north, kw(1, unit=A) + kw(2, mpan=A) + kw(3, mpan=C))
    assert (unit_kw(A, 1), asset_kw("a", 1), unit_kw(C, 1)) == ([1], [2], [3])
    assert "give it as mpan" in refused(north, kw(1, unit=B))


def test_an_asset_given_under_two_names_must_agree_with_itself(north):
    assert "under another of its names" in refused(north, kw(1, mpan=A) + kw(2, asset="a"))
    answer = send(north, kw(1, mpan=A) + kw(1, 2, asset="a"))
    assert (answer["stored"], answer["repeated"]) == (2, 1)


@pytest.mark.parametrize(
    ("owner", "cause"),
    [
        ({"mpan": A, "unit": "u"}, "only one of"),
        ({"mpan": A[:-1] + str((int(A[-1]) + 1) % 10)}, "check digit"),
        ({"mpan": [A]}, "mpan: must be text"),
    ],
)
def test_a_posted_mpan_is_checked(north, owner, cause):
    assert cause in refused(north, kw(1, **owner))


def test_a_sum_too_large_to_settle_is_refused_with_its_readings(gateway):
    huge = {"scale": "commercial", "capacity_kw": str(10**7)}
    north = set_up_homes(gateway, home("a", 1, **huge), home("b", 2, **huge))
    assert "the sum of its readings is beyond" in refused(north, kw(9 * 10**7, mpan=A) + kw(9 * 10**7, mpan=B))
    assert log.heads(1) == [0]


def test_no_mpan_enters_the_log(north):
    send(north, kw(1, mpan=A) + kw(2, mpan=B))
    assert north.call("put", f"readings/conventions/{A}/", {"stamp": "end"}).status_code == 400
    assert north.call("put", "readings/conventions/x/", {"mpan": A}).status_code == 400
    assert [body for body in Record.objects.values_list("body", flat=True) if A.encode() in bytes(body)] == []


@pytest.mark.parametrize("seed", range(3))
def test_sums_match_a_plain_reference_at_every_position_and_after_a_rebuild(gateway, monkeypatch, seed):
    north = set_up_homes(gateway, home("a", 1, meter_points=[A, C]), home("b", 2))
    monkeypatch.setattr(storing, "BATCH_READINGS", 3)
    monkeypatch.setattr(summing, "_DAYS_AT_ONCE", 3)
    noise, start, periods = random.Random(seed), NOON + 21 * 30, 6  # Across midnight.
    owners = [("mpan", A), ("mpan", B), ("mpan", C), ("asset", "a"), ("unit", north.unit)]
    sent, expected = {owner: [None] * periods for owner in owners}, {}

    def plain(own, *parts):
        sums = [None if None in values else sum(values) for values in zip(*parts, strict=True)]
        return [total if value is None else value for value, total in zip(own, sums, strict=True)]

    for number in range(14):
        readings = []
        for owner in noise.sample(owners, 2):
            values = [
                noise.randint(-3, 3) if noise.random() < (0.6 if owner[0] == "mpan" else 0.1) else None
                for _ in range(periods)
            ]
            sent[owner] = plain(values, sent[owner])
            readings += kw(*values, start=start, **dict([owner]))
        if readings:
            north.client.post(
                "/api/v1/readings/", readings, "application/json", headers={"Idempotency-Key": str(number)}
            )
        a = plain(sent["asset", "a"], sent["mpan", A], sent["mpan", C])
        expected[log.heads(1)[0]] = a, plain(sent["unit", north.unit], a, sent["mpan", B])
    rows = market.read_model_rows()
    monkeypatch.delattr(summing, "add_up")
    rebuild()
    assert market.read_model_rows() == rows
    for position, then in expected.items():
        where = {"start": start, "as_of": position}
        assert (asset_kw("a", periods, **where), unit_kw(north.unit, periods, **where)) == then


@pytest.mark.race
def test_two_members_that_arrive_at_once_are_still_summed(committed_db, gateway):
    north = set_up_homes(gateway)
    market.at_once(lambda: send(north, kw(1, mpan=A)), lambda: send(north, kw(2, mpan=B)))
    assert unit_kw(north.unit, 1) == [3]


def test_a_value_far_beyond_capacity_is_stored_with_a_warning_that_says_where(north):
    assert "warnings" not in send(north, kw(28, -28, unit=north.unit) + kw(14, mpan=A))
    of_unit, of_asset = send(north, kw(-50, -90, 1, unit=north.unit) + kw(None, 14.001, mpan=A))["warnings"]
    assert of_unit["place"] == f"unit {north.unit} at 2026-01-06T12:30:00Z"
    assert "worst of 2 such readings from 2026-01-06T12:00:00Z" in of_unit["cause"]
    assert of_unit["cause"].startswith("an import of 90 kW is far beyond its capacity of 14 kW")
    assert of_asset["place"] == "asset a at 2026-01-06T12:30:00Z"
    assert unit_kw(north.unit) == [-50, -90]


@pytest.mark.parametrize(
    ("technology", "metering", "usual", "flipped"),
    [("solar", "asset", 6, -6), ("ev-charger", "asset", -7, 7), ("heat-pump", "point-of-connection", -20, 3)],
)
def test_a_flipped_sign_raises_a_warning(gateway, technology, metering, usual, flipped):
    north = set_up_homes(gateway, home("a", 1, technology=technology, metering=metering))
    assert "warnings" not in send(north, kw(usual, mpan=A) + kw(usual, unit=north.unit))
    warnings = send(north, kw(flipped, mpan=A) + kw(flipped, unit=north.unit))["warnings"]
    assert ["is the sign flipped?" in warning["cause"] for warning in warnings] == [True, True]


def test_a_frozen_log_still_gives_its_assets_readings_and_their_sums(db):
    restore(FROZEN / "metering.jsonl")
    rebuild()
    # Asset a imported 3 kW and exported 1, then ½. Asset b imported 1 kW, corrected to 2 for the first half hour.
    assert (asset_kw("a", 3), unit_kw("MU000001", 3)) == ([-2, -2.5, None], [-4, -3.5, None])
    assert unit_kw("MU000001", as_of=3) == [-3, -3.5]
