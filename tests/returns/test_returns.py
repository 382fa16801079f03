import csv
import gzip
import io
from collections import defaultdict
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

import polars as pl
import pytest
from django.contrib.auth.models import Group, User

from flexledger.background import kinds
from flexledger.core.tables import sheets
from flexledger.registry.models import Postcode, Zone
from flexledger.returns import RETURNS
from flexledger.trades.models import Opportunity
from tests import auctioning as a
from tests import commands, live, shared
from tests.gateway import Gateway, Staff, asset, opportunity

MARCH = "first=2026-03-01&last=2026-03-31"


def read(content):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"))))


def rows(staff, name, dates=MARCH):
    return read(staff.get(f"/admin/returns/{name}/?{dates}&file_type=csv").getvalue())


def cells(found, *names):
    return [tuple(row[name] for name in names) for row in found]


def test_bids_are_returned_once_they_are_decided_and_every_door_gives_the_same_file(gateway, traders, tmp_path):
    (north, south), staff = traders, gateway.staff
    staff.load(Zone, "ref,licence_area,GSP,constraint_trigger\nDYN,=West,Exeter,Thermal\n")
    gateway.offer(opportunity(pricing="pay-as-bid"))
    assert north.bid("T", north.unit, max_run_minutes=120).status_code < 300
    assert south.bid("T", south.unit, availability_price="15").status_code < 300
    a.market()
    a.need(1000)
    a.bid(north, {"17:00-17:30": [(400, 100), (400, 200)], "17:30-18:00": [(300, 100)]})
    a.standing_bid(south, {"17:00-18:00": [(500, 150)]})
    assert rows(staff, "procurement") == rows(staff, "detailed-results") == []
    a.gate(gateway)
    gateway.beat(Opportunity.objects.get().closes_at)
    assert {row["Tender reference"] for row in rows(staff, "procurement")} == {"DA/2026-03-03"}
    gateway.confirm("T")

    found = rows(staff, "procurement")
    figures = ("Peak offered (MW)", "Peak accepted (MW)", "Availability price (£/MW/h)", "Utilisation price (£/MWh)")
    assert cells(found, "Provider", "Outcome", *figures, "Maximum run time (minutes)", "Delivery year") == [
        ("North Ltd", "Accepted", "1", "1", "10", "200", "120", "2026/27"),
        ("South Ltd", "Rejected", "1", "0", "", "", "", "2026/27"),
        # 400 kW at £100 and 100 at £200, and then 300 at £100: £90,000 over 800.
        ("North Ltd", "Partly accepted", "0.8", "0.5", "", "112.5", "", "2025/26"),
        ("South Ltd", "Accepted", "0.5", "0.5", "", "150", "", "2025/26"),
    ]
    place = ("Licence area", "Grid supply point", "Constraint trigger", "Maximum voltage (kV)", "Technologies")
    assert set(cells(found, *place, "Number of bids")) == {("'=West", "Exeter", "Thermal", "33", "gas", "2")}
    assert rows(staff, "procurement", "first=2026-03-03&last=2026-03-31") == []
    auction = [row for row in rows(staff, "detailed-results") if row["Trade Window Name"] == "DA/2026-03-03"]
    prices = ("Offered Utilisation Price", "Accepted Capacity [kW]", "Awarded Utilisation Price")
    assert cells(auction, "Delivery Start Time", *prices) == [
        ("17:00:00", "200", "500", "120"),
        ("17:30:00", "100", "300", "100"),
        ("17:00:00", "", "500", "150"),
        ("17:30:00", "", "500", "150"),
    ]

    operator = live.operator_of(staff)
    assert read(operator.call("get", f"operator/returns/procurement/?{MARCH}").getvalue()) == found
    assert read(commands.run("export_return", "procurement", "2026-03-01", "2026-03-31").encode()) == found
    commands.run("export_return", "procurement", "2026-03-01", "2026-03-31", "--xlsx", path := tmp_path / "a.xlsx")
    for workbook in (path, operator.call("get", f"operator/returns/procurement/?{MARCH}&file_type=xlsx").content):
        sheet = pl.read_excel(workbook).select("Licence area", "Delivery start date", "Peak accepted (MW)")
        assert sheet.row(2) == ("=West", date(2026, 3, 3), 0.5)
    assert "It has 4 rows" in staff.get(f"/admin/returns/procurement/?{MARCH}").text

    gateway.beat("2026-03-03 16:45")
    assert rows(staff, "dispatch") == []
    gateway.at("2026-03-03 19:00")
    assert ("DA/2026-03-03", "South Ltd", "0.5", "0.5") in cells(
        rows(staff, "dispatch"), "Tender reference", "Provider", "Utilisation (MW)", "Utilisation (MWh)"
    )


def test_the_risk_of_conflict_gives_each_minute_of_each_unit_its_surest_reason(db, time_machine, monkeypatch):
    room = live.Live(time_machine).load(live.award("north-a", units=["north-1", "north-2"]))
    room.dispatch("0.5", "17:00", "18:00")
    day = live.moment("17:00").date()
    dates = f"first={day}&last={day}"
    found = rows(room.staff, "risk-of-conflict", dates)
    assert [(row["Start"][11:16], row["End"][11:16], row["Reason"], row["Group power (MW)"]) for row in found[::2]] == [
        ("16:00", "17:00", "May be instructed", "1"),
        ("17:00", "18:00", "Instructed", "0.5"),
        ("18:00", "20:00", "May be instructed", "1"),
    ]
    assert cells(found, "Unit ID") == [("north-1",), ("north-2",)] * 3
    workbook = room.staff.get(f"/admin/returns/risk-of-conflict/?{dates}&file_type=xlsx").content
    assert pl.read_excel(workbook)["Start"][0] == datetime.fromisoformat(f"{day} 16:00")

    monkeypatch.setattr(sheets, "MAX_WORKBOOK_ROWS", 3)
    too_long = room.operator.call("get", f"operator/returns/risk-of-conflict/?{dates}&file_type=xlsx")
    assert (too_long.status_code, "choose CSV" in too_long.text) == (413, True)

    monkeypatch.setattr(kinds, "RETURN", kinds.Kind(1, "rows", kinds.RETURN.size))
    waiting = room.staff.get(f"/admin/returns/risk-of-conflict/?{dates}&file_type=csv")["Location"]
    room.beat()
    assert read(room.staff.get(f"{waiting}download/").getvalue()) == found


def test_a_weekly_award_is_a_risk_until_its_week_is_decided_against_it(gateway, traders):
    north, _ = traders
    gateway.offer(opportunity(weekly=True))
    north.bid("T", north.unit)
    gateway.confirm("T")
    week = "first=2026-04-06&last=2026-04-12"
    assert cells(rows(gateway.staff, "risk-of-conflict", week), "Reason") == [("May be accepted for the week",)] * 5
    gateway.beat("2026-04-03 12:00")
    assert rows(gateway.staff, "risk-of-conflict", week) == []


def test_wrong_dates_are_explained_and_control_cannot_see_bids(db):
    assert "before the first day" in Staff().get("/admin/returns/dispatch/?first=2/3/2026&last=1/3/2026").text
    User.objects.create_user("desk", is_staff=True).groups.add(Group.objects.get(name="Control"))
    answers = {name: Staff("desk").get(f"/admin/returns/{name}/?{MARCH}&file_type=csv").status_code for name in RETURNS}
    assert answers == {"procurement": 403, "detailed-results": 403, "dispatch": 200, "risk-of-conflict": 200}


def test_the_manual_explains_every_column():
    page = (Path(__file__).parents[2] / "docs/formats/returns.md").read_text()
    assert [name for table in RETURNS.values() for name in table.columns if f"`{name}`" not in page] == []


@pytest.mark.once
def test_a_real_trade_of_ngeds_gives_its_published_rows_back(db, time_machine):
    with gzip.open(shared.data("nged") / "trade_results_2023-24.csv.gz", "rt", encoding="utf-8") as file:
        name = "Winter 2023/24 - Dynamic - Weston Super Mare"
        published = [row for row in csv.DictReader(file) if row["Trade Opportunity Name"] == name]
    first, windows = published[0], defaultdict(list)
    for row in published:
        row["Trade Window Name"] = row["Trade Window Name"].strip('"')
        times = {"start": row["Delivery Start Time"][:5], "end": row["Delivery End Time"][:5]}
        period = times | {"target_mw": str(Decimal(row["Tendered Capacity [kW]"]) / 1_000)}
        windows[row["Trade Window Name"], row["Service Days"]].append(period)
    gateway, zone, number = Gateway(time_machine), first["CMZ Code"], int(first["Number of Assets"])
    gateway.at("2023-05-01 09:00")
    gateway.set_up(f"ref,name,type,voltage_kv\n{zone},Real,dynamic,33\n")
    gateway.staff.load(Postcode, f"Postcode,HV CMZ Code\nEX1 1AA,{zone}\n")
    api = gateway.provider("north")
    gateway.at(f"{first['Trade Open Date']} 08:00")
    facts = {"technology": "battery", "capacity_kw": str(Decimal(first["Total Asset Installed Capacity"]) / number)}
    refs = [api.ok("post", "assets/", asset(f"a{n}", n + 1, **facts)) and f"a{n}" for n in range(number)]
    unit = api.ok("post", "units/", {"name": "Fleet", "zone": zone, "minutes": 1, "assets": refs})["ref"]
    gateway.approve_change(unit)
    api.send_readings(unit)
    terms = {
        "name": name,
        "zone": zone,
        "opens_at": f"{first['Trade Open Date']} 09:00",
        "closes_at": f"{first['Trade Close Date']} 17:00",
        "accepts_at": "2023-09-01 17:00",
        "start_date": first["Delivery Start Date"],
        "end_date": published[-1]["Delivery End Date"],
        "availability_ceiling": first["Tendered Ceiling Availability Price"],
        "utilisation_ceiling": first["Tendered Ceiling Utilisation Price"],
        "when_short": "ceiling",
        "windows": [
            {"ref": window, "months": window.split()[0], "days": days, "periods": periods}
            for (window, days), periods in windows.items()
        ],
    }
    gateway.offer(opportunity(**terms))
    gateway.at(f"{first['Trade Open Date']} 10:00")
    prices = {f"{kind.lower()}_price": first[f"Offered {kind} Price"] for kind in ("Availability", "Utilisation")}
    answer = api.bid("T", unit, capacity_kw=first["Offered Capacity [kW]"], **prices)
    assert answer.status_code < 300, answer.text
    gateway.confirm("T")

    ours = rows(gateway.staff, "detailed-results", "first=2023-04-01&last=2024-03-31")
    assert list(ours[0]) == list(first)
    own_words = ("Company Name", "Technology Type", "Available for Restore", "Restore Price")
    compared = [column for column in first if column not in own_words]
    plain = [tuple(cell.removesuffix(".0") for cell in row) for row in cells(published, *compared)]
    assert cells(ours, *compared) == plain
    assert set(cells(ours, *own_words)) == {("North Ltd", "battery", "", "")}
