"""A book's contracted providers and its assets."""

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.utils import timezone

from flexledger.core.errors import RuleBroken
from flexledger.eventlog.models import Record
from flexledger.eventlog.operations import rebuild
from flexledger.registry.models import Agreement, AssetDetails, AssetVersion, Membership, MeterPoint, Provider
from flexledger.registry.operations.keys import issue_api_key
from flexledger.registry.operations.records import rename_provider
from flexledger.trades.models import Award
from tests import commands, market
from tests.gateway import SUPPLIER, Api, asset, mpan, opportunity, rules
from tests.market import BY, FIRST_HALF, NOW, SECOND_HALF, award, book, unit
from tests.portal.test_book import problems

pytestmark = pytest.mark.django_db


def fleet(*assets, ref="north-1", provider="north", **changes):
    return unit(ref, provider, assets=list(assets), baseline=None) | changes


def generators(**changes):
    units = [fleet(asset("a", 1, capacity_kw="600"), asset("b", 2, capacity_kw=400))]
    return book(**{"units": units, "awards": [award("x", "north-1")]} | changes)


def test_a_unit_is_baselined_and_metered_from_its_assets_in_a_month_before_the_book_came():
    assert market.load(generators()).new["asset"] == 2
    pairs = [(ref, start) for ref in "ab" for start in (FIRST_HALF, SECOND_HALF)]
    readings = [{"asset": ref, "start": start, "kwh": {"a": "300", "b": "200"}[ref]} for ref, start in pairs]
    assert market.client_for("north").post("/api/v1/readings/", readings, "application/json").status_code < 300
    # A generator's baseline is zero, so 600 kW and 400 kW deliver the whole 1 MW.
    assert market.close()["north"] == market.IN_FULL
    assert "has no differences" in commands.run("audit_month", "2023-07")
    before = market.read_model_rows()
    rebuild()
    assert market.read_model_rows() == before


def test_a_units_own_baseline_stands_over_its_assets():
    market.load(generators(units=[unit("north-1", "north", assets=[asset("a", 1)])]))
    market.send(market.half_hours("north-1"))
    assert market.close()["north"] == market.IN_FULL


def test_loading_again_changes_nothing_even_after_an_amendment_an_erasure_and_a_new_name():
    document = generators(providers=[{"ref": "north", "name": "North Ltd", "contracted": "2020-01-01"}])
    market.load(document)
    amended = market.client_for("north").post("/api/v1/assets/", {"ref": "a", "address": "New"}, "application/json")
    assert (amended.status_code, AssetVersion.objects.count()) == (200, 3)
    AssetDetails.objects.filter(id=2).update(postcode="ZZ99 9ZZ", meter_points="")
    rename_provider(provider=Provider.objects.get(), name="Northern Ltd", reason="Sold", by=BY, now=NOW)
    events = Record.objects.count()
    assert not any(market.load(document).new.values())
    assert (Record.objects.count(), Provider.objects.get().name) == (events, "Northern Ltd")


def test_a_provider_cannot_be_given_anothers_name():
    market.load(generators(providers=[{"ref": "north", "name": "North Ltd"}, {"ref": "south", "name": "South Ltd"}]))
    north = Provider.objects.get(ref="north")
    with pytest.raises(RuleBroken, match="already the name of provider south"):
        rename_provider(provider=north, name="SOUTH LTD", reason="Sold", by=BY, now=NOW)
    rename_provider(provider=north, name="NORTH LTD", reason="Restyled", by=BY, now=NOW)
    assert sorted(Provider.objects.values_list("name", flat=True)) == ["NORTH LTD", "South Ltd"]


@pytest.mark.parametrize(
    ("units", "message"),
    [
        ([fleet(asset("a", 1, technology="fusion"))], "technology (unit 'north-1', asset 'a'): unknown technology"),
        ([fleet(asset("a", 1), asset("a", 2))], "'a' is also the ref of units[0].assets[0]"),
        ([fleet(asset("a", 1)), fleet(asset("a", 1), ref="north-2")], "'a' is also the ref of units[0].assets[0]"),
        ([fleet(asset("a", 1)), fleet(asset("b", 1), ref="s", provider="south")], "asset 'a', of another provider"),
        ([fleet(asset("a", 1), asset("b", 1, metering="point-of-connection", scale="domestic"))], "is at the point"),
        ([fleet(asset("a", 1), asset("b", 2, technology="site-demand"))], "unit-grouping"),
        ([fleet("a")], "units[0].assets[0] (unit 'north-1'): must be an object"),
    ],
)
def test_a_bad_asset_refuses_the_whole_book(units, message):
    [problem] = problems(book(units=units, awards=[]))
    assert message in problem
    assert AssetDetails.objects.count() == MeterPoint.objects.count() == 0


@pytest.mark.parametrize(
    ("units", "message"),
    [
        ([fleet(asset("a", 1, capacity_kw="601"))], "asset 'a' is already stored with different capacity_kw"),
        ([fleet(asset("a", 1, capacity_kw="600"), ref="north-2")], "asset 'a' is already stored with different unit"),
        ([fleet(asset("c", 3))], "unit 'north-1' already has its assets"),
        ([fleet(asset("c", 1), ref="new", provider="south")], f"shares meter point {mpan(1)} with asset 'a'"),
        ([fleet(asset("c", 3), ref="south-1", provider="south")], "unit 'south-1' is already in award 'y'"),
    ],
)
def test_a_later_book_cannot_rewrite_the_past_of_a_unit(units, message):
    market.load(generators())
    market.load({"units": [unit("south-1", "south")], "awards": [award("y", "south-1")]})
    [problem] = problems({"units": units})
    assert message in problem


def test_stacked_tranches_may_not_pass_the_capacity_of_the_books_assets():
    [problem] = problems(generators(awards=[award(ref, "north-1", events=[], stacked=True) for ref in "xy"]))
    assert "add up to 2000 kW, and their units have 1000 kW of assets" in problem


def test_more_assets_take_no_more_queries():
    market.load(book(units=[], awards=[]))

    def queries(ref, numbers):
        with CaptureQueriesContext(connection) as found:
            market.load({"units": [fleet(*(asset(f"a{n}", n) for n in numbers), ref=ref)]})
        return len(found)

    assert queries("few", range(2)) >= queries("many", range(100, 400))
    assert Membership.objects.count() == 302


def test_a_contracted_provider_trades_without_qualifying_until_the_terms_change(gateway):
    provider = {"ref": "east", "name": "East Ltd", "contracted": "2024-05-01"}
    units = [fleet(asset("a", 1), ref="east-1", provider="east", zone="DYN", minutes=1)]
    market.load({"providers": [provider], "units": units}, now=timezone.now())
    east = Api("east", issue_api_key(provider=Provider.objects.get(ref="east"), by=BY, now=timezone.now()))
    east.ok("put", "qualification/supplier-details/", SUPPLIER)
    gateway.offer(opportunity())
    gateway.beat("2026-02-02 10:00")
    east.send_readings("east-1")
    assert east.bid("T", "east-1").status_code == 200
    gateway.staff.do(Agreement, "publish", document="trade-rules", text="New rules.")
    assert rules(east.bid("T", "east-1", utilisation_price="150")) == ["service-agreement"]
    east.ok("put", "qualification/agreements/trade-rules/acceptance/", {"version": 2})
    gateway.confirm("T")
    assert Award.objects.get().provider.ref == "east"


def test_a_contract_cannot_be_dated_in_the_future_or_be_given_another_date():
    def dated(day):
        return {"providers": [{"ref": "east", "name": "East Ltd", "contracted": day}]}

    assert "is in the future" in problems(dated("2023-08-02"))[0]
    market.load(dated(None))
    market.load(dated("2023-08-01"))
    assert Provider.objects.get().status == "contracted"
    assert "already stored with different contracted" in problems(dated("2023-07-01"))[0]
