import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from flexledger.background import kinds
from flexledger.registry.models import Asset, Unit, UnitChange
from flexledger.registry.provider_roles import Role
from tests.background.helpers import limit, work_through
from tests.gateway import Api, asset, mpan, opportunity, rules, upload
from tests.website.forms import press, words
from tests.website.signing_in import client_for

HEADER = "ref,postcode,MPAN,technology,scale,metering,Capacity (kW),Colour\n"


@pytest.fixture
def north(traders):
    return traders[0]


@pytest.fixture
def desk(north):
    return client_for(north.record.id, Role.OPERATIONS)


def homes(north, numbers):
    kind = {"technology": "battery", "scale": "domestic", "capacity_kw": "7"}
    north.ok("post", "assets/", [asset(f"home-{number:03d}", number, **kind) for number in numbers])


def members(north, unit):
    return sorted(row["asset"] for row in north.get(f"units/{unit}/assets/?page_size=200")["results"] if not row["end"])


def test_an_asset_and_a_unit_made_by_form_win_an_award_and_then_keep_its_promise(gateway, north, desk):
    typed = asset("Engine #2?", 7, postcode="ex11aa", capacity_kw="1,000 kW")
    form = desk.get("/provider/add-asset/")
    refused = words(press(form, "Continue", **typed | {"meter_points": "2200000000001", "postcode": "EX1"}))
    assert ("fails the MPAN check digit" in refused, "is not a full postcode" in refused) == (True, True)
    assert "You have an asset with this name" in words(press(form, "Continue", **typed | {"ref": "unit"}))
    summary = press(form, "Continue", **typed)
    assert ("EX1 1AA is in Dynamic zone" in words(summary), Asset.objects.count()) == (True, 2)
    page = press(summary, "Add this asset")
    url = page.request["PATH_INFO"].replace("#", "%23").replace("?", "%3F")
    assert "To offer it, put it in a unit" in words(page)

    assert "Dynamic zone High 1" in words(desk.get("/provider/make-unit/"))
    form = desk.get("/provider/make-unit/DYN/")
    assert "Tick at least one asset" in words(press(form, "Continue", name="Engines", minutes=1))
    page = press(press(form, "Continue", name="Engines", minutes=1, assets=["Engine #2?"]), "Make this unit")
    unit = Unit.objects.get(name="Engines").ref
    assert "you asked to add 1 asset" in words(page)
    gateway.approve_change(unit)
    assert "It has 0 readings in the last 7 days, and needs 12" in (text := words(desk.get(f"/provider/units/{unit}/")))
    assert "It has no reading in the last 48 hours" in text
    north.send_readings(unit)
    assert "Dynamic Yes" in words(desk.get(f"/provider/units/{unit}/"))
    gateway.offer(opportunity())
    assert north.bid("T", unit).status_code < 300
    gateway.confirm("T")

    summary = press(desk.get(f"{url}change/"), "Continue", capacity_kw="1200")
    assert "the operator must approve this" in words(summary)
    assert "In force You sent Capacity 1,000 kW 1,200 kW" in words(press(summary, "Send these details"))
    press(press(desk.get(f"/provider/units/{unit}/remove/"), "Continue", assets=["Engine #2?"]), "Remove these assets")
    assert UnitChange.objects.latest("id").state == "waiting"
    press(desk.get(f"/provider/units/{unit}/withdraw/"), "Withdraw it")
    assert UnitChange.objects.latest("id").state == "withdrawn"
    assert "0 kW of assets behind the 1000 kW sold" in words(press(desk.get(f"{url}retire/"), "Retire it"))
    assert "It was retired at" in words(press(desk.get("/provider/assets/unit/retire/"), "Retire it"))


def test_a_sheet_is_chosen_once_and_previewed_with_its_errors_by_row(north, desk):
    rows = [
        f"new,EX1 1AA,{mpan(1)},BESS,commercial,asset,50,red",
        f"far,AB1 1AA,{mpan(2)},solar,commercial,asset,5,red",
        f"bad,EX1 1AA,{mpan(3)},solar,commercial,asset,lots,red",
        f"unit,EX1 1AA,{north.get('assets/unit/')['meter_points'][0]},gas,commercial,asset,900,red",
    ]
    page = press(desk.get("/provider/asset-sheet/"), "Continue", file=upload(HEADER + "\n".join(rows)))
    assert (page.status_code, "Line 4, Capacity (kW): 'lots'" in words(page)) == (400, True)
    page = press(page, "Continue", skip_bad_rows="on")
    for shown in (
        "New assets 2 Changed 1",
        "unit Capacity 1,000 kW 900 kW",
        "AB1 1AA In no zone",
        "MPAN Read as meter point numbers",
    ):
        assert shown in words(page)
    assert Asset.objects.count() == 2
    told = "Added 2 assets and changed 1. The operator must review 1. 1 asset cannot be offered"
    assert told in words(press(page, "Store these assets"))
    assert north.get("assets/new/")["technology"] == "battery"
    found = words(desk.get("/provider/assets/", {"state": "outside"}))
    assert ("far Solar" in found, "new Battery" in found) == (True, False)
    assert "new Battery" in words(desk.get("/provider/assets/", {"q": f" {mpan(1)} "}))


def test_the_template_and_the_export_can_be_sent_back_and_a_large_one_goes_to_a_worker(north, desk, monkeypatch):
    template = desk.get("/provider/assets-template.csv").content.decode()
    row = f"new,EX1 1AA,{mpan(1)},wind,commercial,asset,50" + "," * 7
    form = desk.get("/provider/asset-sheet/")
    press(press(form, "Continue", file=upload(template + row)), "Store these assets")
    exported = upload(desk.get("/provider/assets.xlsx").content, "assets.xlsx")
    assert "New assets 0 Changed 0 Unchanged 2" in words(press(form, "Continue", file=exported))
    limit(monkeypatch, kinds.ASSET_EXPORT, 1)
    status = desk.get("/provider/assets.csv").url
    work_through()
    assert b"new,,EX1 1AA" in b"".join(desk.get(f"{status}download/").streaming_content)


def test_a_fleet_is_picked_from_a_searched_list_and_changed_by_form_and_by_sheet(north, desk):
    homes(north, range(1, 61))
    form = desk.get("/provider/make-unit/DYN/")
    assert "home-060" not in form.text
    form = press(press(form, "Search", name="A", minutes=30, assets=["home-001"], search="060"), "Search", search="05")
    press(press(form, "Continue", assets=["home-001", "home-050"]), "Make this unit")
    summary = press(desk.get("/provider/make-unit/DYN/"), "Continue", name="B", minutes=30, everything="on")
    assert "58 assets 406 kW" in words(summary)
    press(summary, "Make this unit")
    a, b = (Unit.objects.get(name=name).ref for name in "AB")
    assert members(north, a) == ["home-001", "home-050"]

    assert f"It is in unit {a} from" in words(press(desk.get("/provider/assets/home-002/unit/"), "Save", unit=a))
    press(desk.get("/provider/assets/home-001/unit/"), "Save", unit="/")
    summary = press(desk.get("/provider/assets/home-050/move/"), "Continue", postcode="EX2 2BB", meter_points=mpan(99))
    assert "It will be in no unit" in words(summary)
    assert "Secure zone" in words(press(summary, "Move it"))
    assert members(north, a) == ["home-002"]

    sheet = f"asset,action,unit\nhome-001,join,{a}\nhome-002,move,{b}\nhome-003,give up,\nhome-050,join,{a}\n"
    page = press(desk.get("/provider/fleet-changes/"), "Continue", file=upload(sheet))
    assert "Line 5: asset 'home-050' is not in zone DYN" in words(page)
    page = press(page, "Continue", skip_bad_rows="on")
    assert ("Join a unit 1 Leave a unit 0 Move 1 Retire 1" in words(page), members(north, a)) == (True, ["home-002"])
    assert "Made 3 changes. Rows were left out for 1 error" in words(press(page, "Make these changes"))
    assert (members(north, a), north.get("assets/home-003/")["state"]) == (["home-001"], "ended")


def test_choosing_all_takes_no_asset_that_came_after_the_summary(north, desk):
    homes(north, [1, 2])
    summary = press(desk.get("/provider/make-unit/DYN/"), "Continue", name="All", minutes=30, everything="on")
    homes(north, [3])
    form = press(summary, "Make this unit")
    assert ("changed since you checked them" in words(form), Unit.objects.filter(name="All").exists()) == (True, False)
    summary = press(form, "Continue")
    assert "3 assets 21 kW" in words(summary)
    for _ in range(2):
        assert "You have made the unit All" in words(press(summary, "Make this unit"))
    assert members(north, Unit.objects.get(name="All").ref) == ["home-001", "home-002", "home-003"]


def test_a_refused_retirement_names_a_closed_bid_only_to_those_who_may_see_bids(gateway, north):
    trade = gateway.offer(opportunity(name="Evenings"))
    north.bid("T", north.unit)
    gateway.at(trade.closes_at)
    desk, owner = (client_for(north.record.id, role) for role in (Role.OPERATIONS, Role.OWNER))
    hidden, told = (words(press(each.get("/provider/assets/unit/retire/"), "Retire it")) for each in (desk, owner))
    assert ("cannot be retired at present" in hidden, "response" in hidden, "response" in told) == (True, False, True)
    narrow = Api("north", north.ok("post", "keys/", {"scopes": ["assets:write"]})["key"])
    assert rules(narrow.call("delete", "assets/unit/")) == ["asset-in-use"]


def test_pages_show_only_the_providers_own_and_take_no_more_queries_for_more_assets(traders, north, desk):
    def make(name, numbers):
        homes(north, numbers)
        refs = [f"home-{number:03d}" for number in numbers[1:]]
        return north.ok("post", "units/", {"name": name, "zone": "DYN", "minutes": 30, "assets": refs})["ref"]

    def queries(unit):
        with CaptureQueriesContext(connection) as made:
            for path in ("assets/", "units/", "make-unit/", "make-unit/DYN/", f"units/{unit}/", "qualification/"):
                assert desk.get(f"/provider/{path}").status_code == 200
        return len(made)

    few = queries(make("Few", range(1, 3)))
    unit = make("Many", range(3, 120))
    assert queries(unit) <= few
    south, trading = client_for(traders[1].record.id), client_for(north.record.id, Role.TRADING)
    for path in ("assets/home-001/", "assets/home-001/retire/", f"units/{unit}/", f"units/{unit}/remove/"):
        assert south.get(f"/provider/{path}").status_code == 404
        assert trading.get(f"/provider/{path}").status_code == (403 if "/re" in path else 200)
    assert "home-001" not in south.get("/provider/assets/", {"q": "home"}).text
