"""Impossible values. Each of the two 7 kW batteries can read up to 70 kW, and their unit 140 kW."""

import json
from datetime import timedelta
from importlib import import_module
from unittest.mock import patch

import pytest
from django.apps import apps
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.utils import timezone

from flexledger.eventlog import log
from flexledger.eventlog.operations import rebuild
from flexledger.metering import capacity, holds
from flexledger.metering.checking import Checked
from flexledger.metering.models import Hold, Unchecked, Upload
from flexledger.metering.operations import uploads
from flexledger.metering.operations.rechecking import hold_impossible
from flexledger.registry.models import Unit
from tests import market
from tests.gateway import upload
from tests.metering.homes import A, B, C, asset_kw, home, kw, set_up_homes, unit_kw


@pytest.fixture
def gateway(providers_scenario, db, time_machine):
    return providers_scenario.restore(time_machine)


@pytest.fixture
def north(gateway):
    return set_up_homes(gateway)


def send(api, readings):
    return api.ok("post", "readings/", readings)


def counts(answer):
    return {name: value for name, value in answer.items() if value and isinstance(value, int)}


def listed(api):
    return [(each["state"], each["values"]) for each in api.get("readings/held/")["results"]]


def rebuilds_alike(api):
    rows = market.read_model_rows()
    rebuild(chains=[api.record.id])
    return market.read_model_rows() == rows


@pytest.mark.parametrize(
    ("technology", "scale", "metering", "capacity_kw", "most_kw"),
    [
        ("ev-charger", "domestic", "asset", 7, 70),
        ("ev-charger", "domestic", "asset", 1, 25),
        ("ev-charger", "domestic", "point-of-connection", 3, 100),
        ("diesel", "commercial", "asset", 100, 1_000),
        ("diesel", "commercial", "point-of-connection", 100, 10_000),
        ("site-demand", "commercial", "asset", 100, 10_000),
        ("battery", "commercial", "point-of-connection", 5_000, 100_000),
        ("battery", "commercial", "point-of-connection", 50_000, 500_000),
    ],
)
def test_the_bound_allows_for_the_rest_of_a_site(technology, scale, metering, capacity_kw, most_kw):
    assert capacity.limits_of(technology, scale, metering, capacity_kw * 1_000).most_w == most_kw * 1_000


def test_an_impossible_value_is_held_and_its_sender_alone_is_told(gateway, north):
    answer = send(north, kw(-140, -140.001, -9_000, unit=north.unit))
    assert counts(answer) == {"stored": 1, "held": 2}
    held, doubt = answer["warnings"]
    assert held["place"] == f"unit {north.unit} at 2026-01-06T13:00:00Z"
    assert "an import of 9000 kW is far beyond its capacity of 14 kW" in held["cause"]
    assert ("over 140 kW is held" in held["cause"], "held" in doubt["cause"]) == (True, False)
    assert unit_kw(north.unit, 3) == [-140, None, None]
    assert (listed(north), listed(gateway.south)) == ([("waiting", 2)], [])
    [item] = north.get("feed/?type=readings.held")["results"]
    assert item["summary"].startswith(f"Sent 2 impossible readings of up to 9 MW for unit {north.unit}")
    assert rebuilds_alike(north)


def test_a_held_value_is_in_no_sum_until_staff_confirm_it(gateway, north):
    assert send(north, kw(-900, mpan=A) + kw(-1, mpan=B))["sums"]["waiting"] == 1
    assert (asset_kw("a", 1), unit_kw(north.unit, 1)) == ([None], [None])
    assert "Held readings to confirm or discard" in gateway.staff.get("/admin/").text
    assert "70 kW either way, by its capacity of 7 kW" in gateway.staff.read(Hold.objects.get())
    gateway.staff.do(Hold.objects.get(), "confirm", reason="Seen on site")
    assert (unit_kw(north.unit, 1), listed(north)) == ([-901], [("confirmed", 1)])
    assert counts(send(north, kw(-900, -1, mpan=A))) == {"repeated": 1, "stored": 1}
    assert north.get("feed/?type=readings.hold-ended")["results"][0]["reason"] == "Seen on site"
    assert rebuilds_alike(north)


def test_a_later_value_settles_it_and_no_retry_holds_it_again(north):
    wrong = kw(900, 800, mpan=A)
    send(north, wrong)
    heads = log.heads(north.record.id)
    assert (counts(send(north, wrong)), counts(send(north, wrong[:1]))) == ({"held": 2}, {"held": 1})
    assert log.heads(north.record.id) == heads
    send(north, kw(0.9, mpan=A))
    assert listed(north) == [("waiting", 1)]
    send(north, kw(None, 0.8, mpan=A))
    assert counts(send(north, wrong)) == {"superseded": 2}
    assert (asset_kw("a"), listed(north)) == ([0.9, 0.8], [("replaced", 1)])
    assert rebuilds_alike(north)


def test_an_impossible_correction_withdraws_nothing_and_stays_discarded(gateway, north):
    send(north, kw(-5, mpan=A))
    assert (counts(send(north, kw(900, mpan=A))), asset_kw("a", 1)) == ({"held": 1}, [-5])
    send(north, kw(-5, mpan=A))  # A retry of the first request.
    gateway.staff.do(Hold.objects.get(state="waiting"), "discard", reason="A spike")
    assert counts(send(north, kw(900, mpan=A))) == {"superseded": 1}
    assert (asset_kw("a", 1), listed(north)) == ([-5], [("discarded", 1)])


def test_staff_confirm_only_the_values_that_they_were_shown(gateway, north):
    send(north, kw(100, 100, mpan=A))
    shown = Hold.objects.get()
    send(north, kw(9_000, mpan=A))
    gateway.staff.do(shown, "confirm", reason="Seen", seen=shown.position)
    assert (asset_kw("a"), listed(north)) == ([None, 100], [("waiting", 1)])
    assert "since been decided or replaced" in gateway.staff.refused(shown, "confirm", reason="X", seen=shown.position)


def test_a_higher_limit_confirms_what_is_within_it_and_holds_no_more_until_it_is_lifted(gateway, north):
    send(north, kw(200, 9_000, mpan=A) + kw(200, mpan=B))
    own = Hold.objects.get(asset__ref="a")
    assert "must be above the 70 kW" in gateway.staff.refused(own, "set_limit", most_w="70", reason="A farm")
    gateway.staff.do(own, "set_limit", most_w="300", reason="A farm")
    assert counts(send(north, kw(None, None, 300, 301, mpan=A))) == {"stored": 1, "held": 1}
    assert (asset_kw("a", 4), asset_kw("b", 1)) == ([200, None, 300, None], [None])
    gateway.staff.do(own, "set_limit", reason="Sold")
    assert counts(send(north, kw(None, None, None, None, 71, mpan=A))) == {"held": 1}


def test_an_asset_in_no_unit_has_its_own_bound(north):
    north.ok("post", "assets/", home("spare", 3))
    assert (counts(send(north, kw(70, 71, mpan=C))), asset_kw("spare")) == ({"stored": 1, "held": 1}, [70, None])


def file(api, value, **options):
    query = "&".join(f"{name}={given}" for name, given in options.items())
    content = f"start,kw\n2026-01-06T12:00:00Z,{value}\n"
    return api.ok(
        "post", f"readings/uploads/?asset=a&positive=export&minutes=30&{query}", content, content_type="text/csv"
    )


def test_a_dry_run_says_what_would_be_held_and_holds_nothing(north):
    rows = market.read_model_rows()
    assert (file(north, 900, dry_run="true")["receipt"]["held"], market.read_model_rows()) == (1, rows)
    assert (file(north, 900)["receipt"]["held"], listed(north)) == (1, [("waiting", 1)])


@pytest.mark.parametrize("is_confirmed_first", [False, True])
def test_a_file_that_was_queued_earlier_never_replaces_a_held_value(gateway, north, is_confirmed_first):
    queued = file(north, 1, background="true")["id"]
    gateway.at(timezone.now() + timedelta(minutes=1))
    send(north, kw(900, asset="a"))
    steps = [
        lambda: uploads.store_upload(upload_id=queued, now=timezone.now()),
        lambda: gateway.staff.do(Hold.objects.get(state="waiting"), "confirm", reason="Seen"),
    ]
    for step in reversed(steps) if is_confirmed_first else steps:
        step()
    assert asset_kw("a", 1) == [900]


def test_staff_who_upload_a_file_are_shown_what_was_held(gateway, north):
    said = {"provider_id": north.record.id, "asset": "a", "positive": "export", "minutes": 30}
    gateway.staff.do(Upload, "upload", file=upload("start,kw\n2026-01-06T12:00:00Z,900\n"), **said)
    assert "1 impossible value, which must be confirmed" in gateway.staff.read(Upload.objects.get())


def test_the_reasons_for_decisions_can_be_searched_for_an_erasure(gateway, north):
    send(north, kw(900, mpan=A))
    gateway.staff.do(Hold.objects.get(), "discard", reason="Rang the house")
    assert [record.event.reason for record in holds.staff_decisions(north.record.id)] == ["Rang the house"]


def as_an_earlier_release(api, *requests):
    with patch.object(Checked, "most_w", lambda *_: None):
        for readings in requests:
            send(api, readings)
    import_module("flexledger.metering.migrations.0005_held_readings").mark_stored_readings(apps, None)


def check_stored(api):
    units = list(Unit.objects.values_list("id", flat=True))
    hold_impossible(provider_id=api.record.id, units=units, now=timezone.now())


def test_a_value_that_is_already_stored_leaves_its_sums_and_gives_back_what_it_corrected(gateway):
    north = set_up_homes(gateway, home("a", 1, meter_points=[A, C]), home("b", 2))
    others = kw(1, 1, 1, mpan=B) + kw(2, 2, 2, mpan=C)
    as_an_earlier_release(north, others + kw(3, 900, 3, mpan=A), kw(800, mpan=A))
    [before] = log.heads(north.record.id)
    check_stored(north)
    assert (asset_kw("a", 3), unit_kw(north.unit, 3)) == ([5, None, 5], [6, None, 6])
    assert (unit_kw(north.unit, 3, as_of=before), listed(north)) == ([803, 903, 6], [("waiting", 2)])
    read_back = north.get(f"units/{north.unit}/readings/?start=2026-01-06T12:00:00Z&end=2026-01-06T13:00:00Z")
    assert [(each["watts"], [old["watts"] for old in each["corrects"]]) for each in read_back] == [
        (6_000, [6_000, 803_000])
    ]
    gateway.staff.do(Hold.objects.get(), "confirm", reason="Seen")
    Unchecked.objects.create(provider_id=north.record.id)
    check_stored(north)
    assert unit_kw(north.unit, 3) == [803, 903, 6]
    unit = Unit.objects.get()
    with CaptureQueriesContext(connection) as asked:
        hold_impossible(provider_id=unit.provider_id, units=[unit.id], now=timezone.now())
    assert (len(asked), Unchecked.objects.count()) == (1, 0)
    assert rebuilds_alike(north)


def test_a_stored_error_code_is_held_although_its_asset_could_read_that_much(gateway):
    north = set_up_homes(gateway, home("a", 1, scale="commercial", capacity_kw="5000"))
    [code] = kw("16777.215e0", unit=north.unit)
    as_an_earlier_release(north, json.dumps([code, *kw(None, "16777.214", unit=north.unit)]))
    check_stored(north)
    assert unit_kw(north.unit) == [None, 16_777.214]
    assert "what a meter's error code comes to" in gateway.staff.read(Hold.objects.get())


def test_an_assets_reading_that_a_later_file_flags_is_taken_out_of_its_sum_only_when_discarded(gateway, north):
    send(north, kw(0, -2, mpan=A) + kw(-1, -1, mpan=B))
    content = "Start (UTC),Import kWh,Quality\n2026-01-06 12:00,0,E\n2026-01-06 12:30,1,A\n"
    north.client.post("/api/v1/readings/uploads/?asset=a", content, "text/csv")
    gateway.staff.do(Hold.objects.get(), "set_limit", most_w="500", reason="A large house")
    assert (unit_kw(north.unit), listed(north)) == ([-1, -3], [("waiting", 1)])
    gateway.staff.do(Hold.objects.get(), "discard", reason="Padding")
    assert (asset_kw("a"), unit_kw(north.unit), rebuilds_alike(north)) == ([None, -2], [None, -3], True)


def uploaded(north, heading, *values):
    lines = (f"{A},2026-01-06 {12 + n // 2}:{n % 2 * 3}0,{value}\n" for n, value in enumerate(values))
    content = f"MPAN,{heading} (UTC),Import kWh\n" + "".join(lines)
    return north.client.post("/api/v1/readings/uploads/", content, "text/csv")


def test_what_an_asset_can_do_tells_a_short_running_total_from_a_rising_load(north):
    # The battery can take 3.5 kWh in a half hour.
    assert "running total" in uploaded(north, "Start", 3, 6, 9, 12).text
    assert "running total" in uploaded(north, "End", 3.4, 3.401, 3.403).text
    uploaded(north, "Start", 3.4, 3.401, 3.403)
    assert asset_kw("a", 4) == [-6.8, -6.802, -6.806, None]
