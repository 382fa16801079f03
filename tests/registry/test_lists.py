"""Zones, postcodes and assets under the headings and names that operators and providers use."""

import io

import pytest
from django.contrib.messages import get_messages
from django.core.management import call_command

from flexledger.core.errors import InvalidInput
from flexledger.core.tables.sheets import read_sheet
from flexledger.registry.formats import assets, zones
from flexledger.registry.models import Postcode, Zone
from flexledger.rules import asset_words
from tests.gateway import upload

ZONES = "[Draft] zones\nCMZ Code,Zone Name,Zone Type,Voltage,Region\nNEW,New zone,Secure,33kV,South\n"


def zones_of(postcode):
    found, refs = Postcode.objects.get(postcode=postcode), dict(Zone.objects.values_list("id", "ref"))
    return [refs[key] for key in found.hv_zone_ids], [refs[key] for key in found.lv_zone_ids]


def test_the_console_reads_a_zones_type_and_voltage_and_warns_first_of_what_it_did_not_read(gateway):
    answer = gateway.staff.attempt(Zone, "load", file=upload(ZONES))
    zone = Zone.objects.get(ref="NEW")
    assert (zone.name, zone.type, zone.voltage_v, "secure" in zone.products) == ("New zone", "secure", 33_000, True)
    warning, account, _ = list(get_messages(answer.wsgi_request))[-3:]
    assert (warning.level_tag, str(warning)) == ("warning", "Not read, and so not stored: 'Region'.")
    assert "Column 'Zone Type': read as type. Column 'Voltage': read as voltage_kv." in str(account)


def test_a_zones_place_in_the_network_is_kept_by_a_blank_cell_and_emptied_by_none(gateway):
    def load(cells):
        gateway.staff.attempt(Zone, "load", file=upload(f"ref,Licence Area,GSP,Trigger\nNEW,{cells}\n"))
        return Zone.objects.values_list(*Zone.NETWORK_FIELDS).get(ref="NEW")

    assert load("South West,Exeter,Thermal") == ("South West", "Exeter", "Thermal")
    assert load(",Taunton,none") == ("South West", "Taunton", "")


def test_a_command_says_what_it_did_with_each_column(db, tmp_path):
    (path := tmp_path / "zones.csv").write_text(ZONES)
    call_command("import_zones", path, stdout=io.StringIO(), stderr=(said := io.StringIO()))
    assert said.getvalue().splitlines() == [
        "Column 'CMZ Code': read as ref",
        "Column 'Zone Name': read as name",
        "Column 'Zone Type': read as type",
        "Column 'Voltage': read as voltage_kv",
        "Column 'Region': not read",
        "Warning: the column 'Region' was not stored",
    ]


@pytest.mark.parametrize(
    ("layout", "heading", "cell", "field"),
    [
        (zones.ZONES, "Category", "Dynamic", "type"),
        (zones.ZONES, "Busbar voltage", "33", "voltage_kv"),
        (zones.ZONES, "Votlage", "33", "voltage_kv"),
        (assets.LAYOUT, "Service", "Demand Turn Up", "direction"),
        (assets.LAYOUT, "Capacity (kVA)", "7", "capacity_kw"),
        (assets.LAYOUT, "Capacity (kWh)", "13.5", "capacity_kw"),
        (assets.LAYOUT, "Known conflict", "Frequency response", "conflicts"),
    ],
)
def test_a_column_that_may_hold_a_missing_field_is_not_replaced_by_a_default(layout, heading, cell, field):
    with pytest.raises(InvalidInput, match=f"may hold {field}, which no other column gives"):
        read_sheet(io.BytesIO(f"ref,{heading}\na,{cell}\n".encode()), layout)


def test_a_postcode_file_of_one_level_leaves_the_other_alone(gateway):
    gateway.staff.load(Postcode, "Post code,HV CMZ Code,HV Zone Name\nEX1 1AB,SEC,Secure zone\nEX5 5EE,DYN,\n")
    assert (zones_of("EX1 1AB"), zones_of("EX5 5EE")) == ((["SEC"], ["LV1"]), (["DYN"], []))
    gateway.staff.load(Postcode, "Postcode,LV Zone\nEX1 1AB,\nEX5 5EE,LV1\n")
    assert (zones_of("EX1 1AB"), zones_of("EX5 5EE")) == ((["SEC"], []), (["DYN"], ["LV1"]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Postcode,Zone\nEX1 1AA,A\n", "no column headed 'HV CMZ Code' or 'LV CMZ Code'\n.*not known: 'Zone'"),
        ("Postcode,HV CMZ Code,LV Zone Name\nEX1 1AA,A,A street\n", "no column headed 'LV CMZ Code'"),
    ],
)
def test_a_postcode_file_must_say_which_level_a_zone_is(text, message):
    with pytest.raises(InvalidInput, match=message):
        zones.read_postcodes(io.BytesIO(text.encode()))


def test_an_asset_sheet_in_an_operators_words_is_read_and_every_column_is_accounted_for(gateway):
    north = gateway.provider("north")
    text = (
        "Asset Ref,Post code,Import MPAN,Export MPAN,Technology Type,Asset Scale,Metering Location,Capacity (MW),Make\n"
        'store,EX1 1AA,"2,200,012,345,671",2200012345680,"Battery, compressed air system",I&C,DER level,0.5,Acme\n'
        "car,EX1 1AA,2200012345671,N/A,EV charge point,Residential,Asset,7.4 kW,\n"
    )
    tried, stored = (north.ok("post", f"assets/{q}", text, content_type="text/csv") for q in ("?dry_run=true", ""))
    assert tried["columns"] == stored["columns"]
    assert [column["use"] for column in stored["columns"]] == [
        *(f"read as {name}" for name in ("ref", "postcode", "meter_points", "meter_points", "technology", "scale")),
        *("read as metering", "read as capacity_kw, from MW", "not read"),
    ]
    assert stored["warnings"] == ["the column 'Make' was not stored"]
    fields = ("meter_points", "technology", "scale", "metering", "capacity_kw")
    assert [[north.get(f"assets/{ref}/")[name] for name in fields] for ref in ("store", "car")] == [
        [["2200012345671", "2200012345680"], "battery", "commercial", "asset", "500"],
        [["2200012345671"], "ev-charger", "domestic", "asset", "7.4"],
    ]


def test_technologies_are_known_by_the_names_that_operators_publish():
    names = {
        "EV charge point": "ev-charger",
        "EV Charger DSR": "ev-charger",
        "Air source heat pump": "heat-pump",
        "Hybrid heat pump": "heat-pump",
        "Photovoltaic": "solar",
        "Household demand": "site-demand",
        "Engine (combustion / reciprocating)": "other-generation",
    }
    assert {name: asset_words.parse_technology(name) for name in names} == names
    with pytest.raises(ValueError, match="could be more than one technology; write ev-charger or battery"):
        asset_words.parse_technology("V2G")
