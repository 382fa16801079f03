import pytest

from flexledger.curtailment.models import Connection, Order
from tests.curtailment.constraint import figures
from tests.gateway import rules
from tests.live import iso


def test_bad_orders_are_refused_with_their_reasons_and_leave_nothing(connected):
    connected.relieve()
    for ref, order, rule in (
        ("west", {"bid_price": "10"}, "firm-bid"),
        ("north", {"offer_price": "50", "bid_price": "50"}, "bid-below-offer"),
        ("north", {"offer_price": "1000.01"}, "offer-ceiling"),
        ("north", {"bid_price": "1000.01"}, "bid-ceiling"),
        ("north", {"bid_mw": "1"}, "order-volume"),
        ("north", {"offer_price": "50", "offer_mw": "20.001"}, "order-volume"),
        ("north", {"offer_price": "50", "start": "11:45", "end": "12:15"}, "period-cleared"),
        ("north", {"offer_price": "50", "start": "13:05", "end": "14:00"}, "order-window"),
        ("north", {"offer_price": "50", "start": "08:00", "end": "08:30"}, "order-window"),
    ):
        assert rules(connected.try_order(ref, **order)) == [rule]
    for order in ({"offer_price": "-1"}, {"offer_price": "NaN"}, {"offer": "1"}, {"start": "13:00"}):
        assert connected.try_order("north", **order).status_code == 400
    assert not Order.objects.exists()


def test_a_provider_reaches_only_its_own_connections(offered):
    offered.relieve()
    assert [each["ref"] for each in offered.north.get("connections/")["results"]] == ["north"]
    for method, route in (("get", "orders"), ("post", "orders"), ("get", "periods"), ("put", "reinforcement")):
        theirs, nobodys = (offered.north.call(method, f"connections/{ref}/{route}/") for ref in ("south", "nobody"))
        assert (theirs.status_code, theirs.content) == (404, nobodys.content)
    assert offered.north.call("get", "operator/constraints/GSP/periods/").status_code == 401


def test_a_window_overrides_the_standing_order_and_no_prices_withdraws(gsp):
    gsp.load(change_minutes=0, least_participants=1).offer()
    gsp.order("north", offer_price="1", start="12:00", end="12:15")
    gsp.order("west", start="12:15", end="12:30")
    sold = [figures(gsp.relieve(start=start), "sold_mw") for start in ("12:00", "12:15", "12:30")]
    assert sold == [
        {"north": "6", "south": "0"},
        {"north": "0", "south": "6"},
        {"north": "0", "south": "2", "west": "4"},
    ]


def test_an_offer_above_a_lowered_ceiling_is_not_accepted(offered):
    offered.staff.do(offered.constraint, "amend", ceiling_price_e4="59")
    assert figures(offered.relieve(), "sold_mw") == {"north": "0", "south": "0", "west": "4"}


def test_a_low_sensitivity_cannot_lift_every_sellers_price_above_the_ceiling(gsp):
    gsp.load(pricing="pay-as-cleared").offer()
    gsp.operator.ok("post", "operator/constraints/GSP/sensitivities/", {"sensitivities": {"north": "0.05"}})
    answer = gsp.relieve("14.5")
    assert figures(answer, "price", "unpaid_mw") == {"north": ("0", "10"), "south": ("60", "0"), "west": ("60", "0")}


def test_a_standing_order_applies_to_every_period_that_has_not_cleared(offered):
    offered.relieve()
    offered.order("west")
    assert figures(offered.relieve(start="10:00"), "sold_mw") == {"north": "0", "south": "6"}
    offered.at("12:05")
    assert offered.order("north", offer_price="50")["start"] == "2026-04-07T11:15:00Z"


def test_a_notice_or_an_emergency_stop_suspends_a_connections_orders(offered):
    assert offered.notify("west", "12:10", "12:15").status_code == 201
    offered.south.ok("post", "units/south/stop/", {"reason": "A fault"})
    sold = [figures(offered.relieve(start=start), "sold_mw") for start in ("12:00", "12:15")]
    assert sold == [{"north": "6", "south": "0"}, {"north": "2", "south": "0", "west": "4"}]


def test_a_price_changes_only_as_often_as_the_operator_allows(gsp):
    gsp.load(change_minutes=30)
    first = gsp.order("north", offer_price="50")
    assert gsp.order("north", offer_price="50") == first
    gsp.order("south", offer_price="5", start="13:00", end="14:00")
    gsp.order("south", offer_price="6", start="14:00", end="15:00")
    gsp.at("09:29")
    assert rules(gsp.try_order("north", offer_price="51")) == ["order-too-soon"]
    assert rules(gsp.try_order("south", offer_price="7", start="13:45", end="14:00")) == ["order-too-soon"]
    gsp.at("09:30")
    assert gsp.order("north", offer_price="51")["id"] != first["id"]


def test_staff_see_a_price_that_is_far_from_its_own_history(gsp):
    gsp.load(change_minutes=0, unusual_percent=50)
    for price in ("40", "42", "38", "60", "61"):
        gsp.order("north", offer_price=price)
    assert [order.is_unusual for order in Order.objects.order_by("id")] == [False] * 4 + [True]
    assert "Curtailment prices far from their own history" in gsp.staff.get("/admin/").text


@pytest.mark.parametrize("factor", ["0", "1.000001", "-0.5", "half"])
def test_a_sensitivity_outside_its_range_is_refused_by_name(connected, factor):
    body = {"sensitivities": {"south": "0.5", "north": factor}}
    answer = connected.operator.call("post", "operator/constraints/GSP/sensitivities/", body)
    assert (answer.status_code, answer.json()["problems"][0]["place"]) == (400, "sensitivities.north")
    assert factor in connected.staff.refused(Connection.objects.first(), "set_sensitivity", sensitivity_e6=factor)
    assert connected.south.get("connections/")["results"][0]["sensitivity"] == "1"


def test_a_sensitivity_applies_from_its_date_and_never_to_a_cleared_period(gsp):
    gsp.load(access="lifo")
    route = "operator/constraints/GSP/sensitivities/"
    gsp.operator.ok("post", route, {"sensitivities": {"south": "0.5"}, "start": iso("12:15")})
    cuts = [figures(gsp.relieve("4", start), "unpaid_mw")["south"] for start in ("12:00", "12:15")]
    assert cuts == ["4", "8"]
    late = gsp.operator.call("post", route, {"sensitivities": {"south": "1"}, "start": iso("12:15")})
    assert rules(late) == ["period-cleared"]
