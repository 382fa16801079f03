"""A market in which every kind of event has happened, so that every read model has rows."""

from datetime import timedelta

from django.utils import timezone

from flexledger.registry.models import ParameterChange, SupplierRecord, UnitChange, Zone
from tests import market
from tests.gateway import PQQ, SUPPLIER, asset, mpan
from tests.journeys.test_gateway import play


def everything(gateway):
    staff = gateway.staff
    north, south = play(gateway)
    staff.do(ParameterChange, "set_parameters", key_link_days=3, reason="Policy")
    staff.do(Zone.objects.get(ref="SEC"), "amend", name="Renamed")
    west = gateway.account("west")
    west.ok("put", "qualification/pin/", {"name": "<script>alert(1)</script>"})
    west.ok("put", "qualification/pqq/", PQQ | {"discretionary_exclusion_applies": True})
    staff.do(west.record, "decide_pqq", outcome="failed", reason="Too recent")
    staff.do(west.record, "terminate", reason="Withdrew")
    user = north.ok("post", "users/", {"name": "Night desk", "email": "night@north.example"})
    north.ok("delete", f"users/{user['id']}/")
    north.ok("put", "qualification/supplier-details/", SUPPLIER | {"account_number": "87654321"})
    staff.do(SupplierRecord.objects.get(state="waiting"), "approve", reason="Rang")

    north.ok(
        "post",
        "assets/",
        [asset("moves", 11), asset("rejected", 1), asset("held", 70, conflicts="x"), asset("spare", 71)],
    )
    staff.do(gateway.version(north, "moves"), "approve", moves_on="2026-06-01")
    staff.do(gateway.version(north, "rejected"), "reject", reason="Not yours")
    north.ok("post", "assets/", {"ref": "spare", "capacity_kw": "7"})
    north.ok("post", f"units/{north.units[0]}/change/", {"add": ["spare"]})
    staff.do(UnitChange.objects.get(state="waiting"), "reject", reason="Later")
    north.ok("post", f"units/{north.units[0]}/change/", {"add": ["spare"]})

    meter(north)

    notice = [{"start": "2023-07-03T17:30:00Z", "end": "2023-07-03T18:00:00Z"}]
    market.load(
        {"units": [market.unit("old", "south", zone="DYN")], "awards": [market.award("old", "old", unavailable=notice)]}
    )
    return north, south


def meter(api):
    """A file read by saved conventions, an asset with two meter points, and a unit's sum."""
    for name in ("kept", "dropped"):
        api.ok("put", f"readings/conventions/{name}/", {"positive": "export", "minutes": 1})
    api.ok("delete", "readings/conventions/dropped/")
    api.ok("post", "assets/", asset("two-way", 72, meter_points=[mpan(72), mpan(73)]))
    start = (timezone.now().replace(second=0, microsecond=0) - timedelta(minutes=1)).isoformat()
    member = api.get(f"units/{api.units[0]}/assets/")["results"][0]["asset"]
    for owner in (f"mpan={mpan(72)}", f"mpan={mpan(73)}", f"asset={member}"):
        path = f"readings/uploads/?conventions=kept&name=<script>alert(1)</script>&{owner}"
        api.upload = api.ok("post", path, f"start,kw\n{start},9000\n", content_type="text/csv")["id"]
