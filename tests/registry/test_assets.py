import html
import io
import zipfile

import pytest
import xlsxwriter

from flexledger.core.tables import sheets
from flexledger.eventlog.models import Record
from flexledger.registry.models import Asset, AssetVersion, ParameterChange, Postcode, Zone
from flexledger.registry.operations import asset_upload
from tests.commands import run
from tests.gateway import POSTCODES, asset, mpan, rules, upload

pytestmark = pytest.mark.once

HEADER = "ref,postcode,mpan,technology,scale,metering,capacity_kw\n"


@pytest.fixture
def north(gateway):
    return gateway.provider("north")


@pytest.fixture
def south(gateway):
    return gateway.provider("south")


def send(api, content, query="", content_type="text/csv"):
    return api.call("post", f"assets/{query}", content, content_type=content_type)


def state(api, ref):
    return api.get(f"assets/{ref}/")["state"]


def test_a_clear_asset_is_valid_at_once_with_its_zones_and_baseline_methods(north):
    home = asset(
        "a",
        1,
        postcode="ex11ab",
        meter_points="22 0001 2345 671",
        technology="Solar",
        scale="domestic",
        direction="both",
    )
    assert north.ok("post", "assets/", home)["valid"] == 1
    found = north.get("assets/a/")
    assert (found["postcode"], found["meter_points"], found["hv_zone"], found["lv_zone"]) == (
        "EX1 1AB",
        ["2200012345671"],
        "DYN",
        "LV1",
    )
    assert (found["baseline_demand_down"], found["baseline_demand_up"]) == ("zero", "asset-capacity")


def test_bad_rows_are_named_and_nothing_is_stored_unless_they_are_skipped(north):
    good = f"EX1 1AA,{mpan(1)},gas,commercial,asset,5"
    bad = {
        "b,EX1 1AA,2200012345672,gas,commercial,asset,5": "line 3, meter_points: '2200012345672' fails the MPAN "
        "check digit",
        "c,EX1 1AA,2.20001E+12,gas,commercial,asset,5": "has been shortened by a spreadsheet",
        f"d,EX1,{mpan(2)},gas,commercial,asset,5": "line 5, postcode: 'EX1' is not a full postcode",
        f"e,EX1 1AA,{mpan(3)},batery,commercial,asset,5": "did you mean battery?",
        f"f,EX1 1AA,{mpan(4)},gas,commercial,asset,-5": "must be more than zero",
        f"g,EX1 1AA,{mpan(5)},gas,,asset,5": "line 8, scale: is missing",
        f"a,{good}": "line 9, ref: 'a' is also at line 2",
        "h,EX1 1AA": "line 10: has fewer cells",
    }
    content = f"{HEADER}a,{good}\n" + "\n".join(bad)
    found = [f"{p['place']}: {p['cause']}" for p in send(north, content).json()["problems"]]
    assert [sum(cause in problem for problem in found) for cause in bad.values()] == [1] * len(found)
    assert not Asset.objects.exists()
    assert (send(north, content, "?skip_bad_rows=true").json()["problem_count"], Asset.objects.count()) == (8, 1)


def test_a_dry_run_stores_nothing_and_does_not_reveal_another_providers_claim(north, south):
    south.ok("post", "assets/", asset("theirs", 1))
    events = Record.objects.count()
    claimed, free = (north.ok("post", "assets/?dry_run=true", asset("a", number)) for number in (1, 2))
    assert (claimed, claimed["created"], claimed["held"], Record.objects.count()) == (free, 1, None, events)


def test_an_update_keeps_what_it_leaves_out_and_clears_what_is_blank(north):
    north.ok("post", "assets/", asset("a", 1, address="Depot", voltage_kv="11"))
    assert send(north, "Ref;Capacity (kW);Address;Colour\na;7,4;;red\n").json()["warnings"] == [
        "the column 'Colour' was not stored"
    ]
    found = north.get("assets/a/")
    assert (found["capacity_kw"], found["address"], found["voltage_kv"], found["state"]) == ("7.4", "", "11", "valid")
    assert AssetVersion.objects.filter(ends_at=None).count() == 1


@pytest.mark.parametrize(("name", "content_type"), [("assets.csv", "text/csv"), ("assets.xlsx", sheets.XLSX_TYPE)])
def test_an_export_imports_again_unchanged_and_holds_no_formula(north, name, content_type):
    addresses = ['=HYPERLINK("x")', "'=quoted", "-1 Road", 'Flat 2, "The Mill"\nCafé Lane', "+44", "@home"]
    located = {"latitude": "50.7", "longitude": "-3.53", "capacity_kw": "1.234", "meter_points": [mpan(98), mpan(99)]}
    north.ok("post", "assets/", [asset(f"00{i}", i, address=text, **located) for i, text in enumerate(addresses)])
    north.ok("post", "assets/", asset("held", 50, postcode="EX9 9ZZ", conflicts="Frequency response"))
    exported = north.client.get(f"/api/v1/{name}", headers={"Accept": content_type}).content
    if name.endswith("csv"):
        assert b"\"'=HYPERLINK" in exported
    else:
        assert b"<f>" not in zipfile.ZipFile(io.BytesIO(exported)).read("xl/worksheets/sheet1.xml")
    events = Record.objects.count()
    assert send(north, exported, content_type=content_type).json()["unchanged"] == 7
    assert north.ok("post", "assets/", north.get("assets/")["results"])["unchanged"] == 7
    assert Record.objects.count() == events


def workbook(write):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer) as book:
        book.add_worksheet("Notes").write(0, 0, "Read me")
        sheet = book.add_worksheet("Assets")
        sheet.write(0, 0, "Our fleet")
        sheet.write_row(2, 0, HEADER.strip().split(","))
        sheet.write_row(3, 0, [17, "EX1 1AA", 2200012345671, "EV charger", "Domestic", "Asset", 7.4])
        write(sheet)
    return buffer.getvalue()


def test_a_workbook_as_people_make_it_is_read_and_its_errors_are_named_by_row(north):
    assert send(north, workbook(lambda sheet: None), content_type=sheets.XLSX_TYPE).json()["valid"] == 1
    assert north.get("assets/17/")["meter_points"] == ["2200012345671"]
    for write, message in (
        (lambda sheet: sheet.write_row(5, 0, ["b", "nowhere"]), "row 6, postcode"),
        (lambda sheet: sheet.write_formula(3, 6, "=1/0", None, "#DIV/0!"), "cell G4: holds a spreadsheet error"),
        (lambda sheet: sheet.write(1_000_000, 16_000, "x"), "spans more than the limit"),
    ):
        assert message in send(north, workbook(write), content_type=sheets.XLSX_TYPE).json()["detail"]
    assert "not an xlsx workbook" in send(north, b"PK\x03\x04broken", content_type=sheets.XLSX_TYPE).json()["detail"]


def test_an_upload_that_is_cut_short_is_finished_by_sending_it_again(north, monkeypatch):
    fleet, real = [asset(f"a{n}", n) for n in range(5)], asset_upload.queries.zones_by_postcode
    with monkeypatch.context() as patch:
        patch.setattr(asset_upload, "ASSETS_AT_ONCE", 2)
        patch.setattr(asset_upload.queries, "zones_by_postcode", lambda p: 1 / 0 if Asset.objects.exists() else real(p))
        with pytest.raises(ZeroDivisionError):
            north.call("post", "assets/", fleet)
    again = north.ok("post", "assets/", fleet)
    assert (again["unchanged"], again["created"], again["valid"]) == (2, 3, 3)


def test_assets_may_share_a_site_unless_one_is_metered_at_its_connection(north):
    assert north.ok("post", "assets/", [asset("ev", 1), asset("pump", 1)])["valid"] == 2
    whole = {"metering": "point-of-connection"}
    assert rules(north.call("post", "assets/", asset("site", 1, **whole))) == ["point-of-connection"]
    assert len(north.call("post", "assets/", [asset("x", 2, **whole), asset("y", 2)]).json()["problems"]) == 2
    north.ok("delete", "assets/ev/")
    assert north.ok("post", "assets/", {"ref": "pump", **whole})["valid"] == 1


def test_a_duplicate_claim_is_held_and_neither_provider_hears_of_the_other(gateway, north, south):
    south.ok("post", "assets/", asset("theirs", 1))
    before = south.get("assets/theirs/")
    north.ok("post", "assets/", [asset("ours", 1), asset("other", 2, conflicts="A contract")])
    ours = north.get("assets/ours/")
    assert (ours["state"], ours["state_reason"]) == ("held", north.get("assets/other/")["state_reason"])
    assert south.get("assets/theirs/") == before
    assert south.ok("post", "assets/", {"ref": "theirs", "capacity_kw": "900"})["valid"] == 1

    held = gateway.version(north, "ours")
    assert "theirs South Ltd" in gateway.staff.read(held)
    assert "duplicate-claim" in gateway.staff.refused(held, "approve")
    gateway.staff.do(held, "reject", reason="The customer has not chosen you")
    assert (state(north, "ours"), state(south, "theirs")) == ("rejected", "valid")


@pytest.mark.parametrize(("metering", "shares"), [("asset", True), ("point-of-connection", False)])
def test_staff_may_let_two_providers_share_a_site_only_if_each_has_its_own_meter(
    gateway, north, south, metering, shares
):
    south.ok("post", "assets/", asset("theirs", 1, metering=metering))
    north.ok("post", "assets/", asset("ours", 1))
    gateway.staff.attempt(gateway.version(north, "ours"), "approve", shares_site="on")
    assert state(north, "ours") == ("valid" if shares else "held")


@pytest.mark.parametrize(
    ("day", "midnight"), [("2026-03-09", "2026-03-09T00:00:00Z"), ("2026-06-01", "2026-05-31T23:00:00Z")]
)
def test_an_asset_moves_between_providers_on_a_date_and_is_never_in_two_units(gateway, traders, day, midnight):
    north, south = traders
    north.ok("post", "assets/", asset("won", 0, meter_points=south.get("assets/unit/")["meter_points"]))
    assert "move-date" in gateway.staff.refused(gateway.version(north, "won"), "approve", moves_on="2026-02-28")
    gateway.staff.do(gateway.version(north, "won"), "approve", moves_on=day)
    assert north.get("assets/won/")["effective_at"] == south.get("assets/unit/")["ends_at"] == midnight
    assert "orth" not in str(south.get("assets/unit/"))
    north.ok("post", f"units/{north.unit}/change/", {"add": ["won"]})
    gateway.approve_change(north.unit)
    # The old provider cannot take it back by sending it again.
    assert south.ok("post", "assets/", {"ref": "unit", "capacity_kw": "999"})["held"] == 1
    for offset, counts in ((-60, [1, 1]), (60, [2, 0])):
        gateway.clock.move_to(AssetVersion.objects.get(asset__ref="won").effective_at.timestamp() + offset, tick=False)
        assert [api.get(f"units/{api.unit}/")["assets"] for api in traders] == counts


def test_staff_give_a_zone_where_a_postcode_has_two(gateway, north):
    north.ok("post", "assets/", asset("a", 1, postcode="EX3 3CC"))
    held = gateway.version(north, "a")
    assert "asset-zone" in gateway.staff.refused(held, "approve")
    gateway.staff.do(held, "approve", hv_zone="SEC")
    north.ok("post", "assets/", {"ref": "a", "capacity_kw": "5"})
    assert (state(north, "a"), north.get("assets/a/")["hv_zone"]) == ("valid", "SEC")


def test_new_postcodes_validate_waiting_assets_and_add_zones_to_others(gateway, north):
    north.ok("post", "assets/", [asset("outside", 1, postcode="EX9 9ZZ"), asset("inside", 2)])
    assert "in no zone" in north.get("assets/outside/")["state_reason"]
    gateway.staff.load(Postcode, POSTCODES.replace("zone,,", "zone,LV2,New street", 1) + "EX9 9ZZ,NEW,New zone,,\n")
    gateway.beat()
    assert (state(north, "outside"), north.get("assets/inside/")["lv_zone"]) == ("valid", "LV2")
    [zone] = north.get("zones/?postcode=ex99zz")["results"]
    assert (zone["ref"], zone["products"]) == ("NEW", [])


def test_staff_approve_in_bulk_and_are_told_of_those_that_need_more(gateway, north):
    north.ok(
        "post",
        "assets/",
        [asset("a", 1, conflicts="x"), asset("b", 2, conflicts="x"), asset("c", 3, postcode="EX3 3CC")],
    )
    chosen = {"action": "approve_selected", "_selected_action": list(AssetVersion.objects.values_list("id", flat=True))}
    assert "2 approved; 1 refused" in gateway.staff.post("/admin/registry/assetversion/", chosen, follow=True).text


def test_northern_ireland_takes_mprns_and_needs_a_voltage_and_a_connection_agreement(gateway, north):
    gateway.staff.do(ParameterChange, "set_parameters", region="northern-ireland", baseline_table="nie", reason="NI")
    assert "is not an MPRN" in north.call("post", "assets/", asset("a", 1)).json()["detail"]
    facts = asset("a", 1, meter_points=["81000000001"])
    assert rules(north.call("post", "assets/", facts)) == ["connection-agreement", "connection-voltage"]
    north.ok("post", "assets/", facts | {"voltage_kv": "11", "connection_agreement": True})
    assert north.get("assets/a/")["baseline_demand_down"] == "prior-year"


def test_a_zones_type_gives_its_usual_products_and_staff_can_change_them(gateway):
    allowed = {
        zone.ref: set(zone.products) & {"sustain", "secure", "dynamic", "restore"} for zone in Zone.objects.all()
    }
    assert allowed == {
        "DYN": {"sustain", "dynamic", "restore"},
        "SEC": {"sustain", "secure", "restore"},
        "LV1": {"sustain"},
    }
    gateway.staff.do(Zone.objects.get(ref="SEC"), "amend", products=["secure"])
    gateway.staff.do(Zone, "define", ref="LV9", name="Lane", type="lv")
    assert (Zone.objects.get(ref="SEC").products, Zone.objects.get(ref="LV9").voltage_v) == (["secure"], 400)


def test_a_bad_postcode_file_stores_nothing_and_a_repeat_changes_nothing(gateway):
    events = Record.objects.count()
    gateway.staff.load(Postcode, POSTCODES)
    for row, message in (("nowhere,NEW,,,", "line 7, Postcode"), ("EX4 4DD,LV1,,,", "line 7: 'LV1' is an LV zone")):
        assert message in gateway.staff.refused(Postcode, "load", file=upload(f"{POSTCODES}{row}\nEX5 5EE,NEW,,,\n"))
    assert Record.objects.count() == events


def test_two_held_claims_on_one_meter_point_cannot_both_be_approved_unasked(gateway, traders):
    north, south = traders
    north.ok("post", "assets/", {"ref": "unit", "meter_points": [mpan(5)]})
    south.ok("post", "assets/", asset("rival", 5))
    gateway.staff.do(gateway.version(south, "rival"), "approve")
    assert "duplicate-claim" in gateway.staff.refused(gateway.version(north, "unit"), "approve")


def test_a_provider_cannot_undo_a_rejection_by_sending_the_asset_again(gateway, north):
    north.ok("post", "assets/", asset("a", 1, conflicts="A reserve contract"))
    gateway.staff.do(gateway.version(north, "a"), "reject", reason="It clashes")
    for change in ({"conflicts": ""}, {"capacity_kw": "5"}):
        assert north.ok("post", "assets/", {"ref": "a", **change})["held"] == 1


def test_an_ended_asset_is_registered_again_by_sending_it_but_not_by_an_export(north):
    north.ok("post", "assets/", asset("a", 1))
    assert north.ok("delete", "assets/a/")["state"] == "ended"
    assert send(north, north.client.get("/api/v1/assets.csv").content).json()["unchanged"] == 1
    assert north.ok("post", "assets/", asset("a", 1))["valid"] == 1


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("EX9 9ZZ,dyn,,,\n", "'dyn' differs only in case or punctuation from 'DYN'"),
        ("EX9 9ZZ,CMZ_9,,,\nEX9 9ZY,CMZ-9,,,\n", "'CMZ-9' differs only in case or punctuation from 'CMZ_9'"),
    ],
)
def test_a_misspelt_zone_code_in_a_postcode_file_defines_no_zone(gateway, rows, message):
    zones = Zone.objects.count()
    assert message in html.unescape(gateway.staff.refused(Postcode, "load", file=upload(POSTCODES + rows)))
    assert Zone.objects.count() == zones


def test_the_command_checks_a_sheet_and_then_stores_its_good_rows(north, tmp_path):
    rows = [
        f"{ref},EX1 1AA,{mpan(n)},gas,commercial,asset,{kw}\n" for n, (ref, kw) in enumerate([("a", 5), ("b", "x")])
    ]
    (path := tmp_path / "assets.csv").write_text(HEADER + "".join(rows))
    command = ("import_assets", "north", path, "--skip-bad-rows")
    assert run(*command, "--dry-run") == "1 new, 0 updated, 0 unchanged; nothing was stored\n"
    assert run(*command) == "1 new, 0 updated, 0 unchanged; 1 valid, 0 held\n"
    assert [each.ref for each in Asset.objects.all()] == ["a"]
