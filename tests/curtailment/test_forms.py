"""Slips in staff forms, and ending a connection."""

import pytest

from flexledger.curtailment.models import Connection, Constraint
from flexledger.registry.models import Unit
from flexledger.reports.audit import audit_month
from flexledger.settlement.models import Notification
from tests import market
from tests.billing import rebuilt_alike
from tests.curtailment.constraint import OUTPUTS, figures
from tests.gateway import rules
from tests.live import APRIL, iso

pytestmark = pytest.mark.once

FACTS = {"ref": "east", "connected_date": "2020-01-01", "capacity_w": "3", "sensitivity_e6": "1"}


def connection(ref):
    return Connection.objects.get(award__ref=ref)


def add_unit(zone="Z"):
    units = [{"ref": "east", "provider": "west", "zone": zone, "minutes": 1}]
    market.load({"zones": [{"ref": zone}], "units": units})
    return FACTS | {"unit": "east"}


def test_a_connection_larger_than_any_on_a_distribution_network_is_refused(connected):
    facts = add_unit()
    assert "more than 1,000 MW" in connected.staff.refused(
        connected.constraint, "connect", **facts | {"capacity_w": "3000"}
    )
    assert "more than 1,000 MW" in connected.staff.refused(connection("west"), "amend", capacity_w="3000")
    assert sorted(Connection.objects.values_list("capacity_w", flat=True)) == [10_000_000] * 3


def test_a_unit_from_another_zone_is_connected_only_once_that_is_confirmed(connected):
    facts = add_unit("FAR")
    assert "east is in zone FAR, but the constraint is in Z" in connected.staff.doubts(
        connected.constraint, "connect", **facts
    )
    assert Connection.objects.count() == 3
    connected.staff.insist(connected.constraint, "connect", **facts)
    assert connection("east").capacity_w == 3_000_000


def test_a_capacity_far_from_that_of_the_units_assets_is_questioned(gateway, traders):
    unit = traders[0].unit
    zone = Unit.objects.get(ref=unit).zone
    gateway.staff.do(Constraint, "define", ref="GSP", name="The supply point", zone=zone.ref)
    for mw in ("90", "0.001"):
        asked = gateway.staff.doubts(Constraint.objects.get(), "connect", **FACTS | {"unit": unit, "capacity_w": mw})
        assert f"{mw} MW is far from the" in asked
    assert not Connection.objects.exists()


def test_an_unlikely_capacity_or_date_is_questioned_when_it_is_entered_and_not_again(connected):
    west = connection("west")
    assert "300 MW is unusually large" in connected.staff.doubts(west, "amend", capacity_w="300")
    assert "is in the future" in connected.staff.doubts(west, "amend", connected_date="2062-01-01")
    assert "is more than a year ahead" in connected.staff.doubts(
        west, "set_sensitivity", sensitivity_e6="0.5", start="2027-06-01 00:00"
    )
    assert (connection("west").capacity_w, west.sensitivities.count()) == (10_000_000, 1)
    connected.staff.insist(west, "amend", capacity_w="300")
    connected.staff.do(west, "amend", connected_date="2011-01-01")
    assert (connection("west").capacity_w, connection("west").connected_date.year) == (300_000_000, 2011)
    far = {"sensitivities": {"west": "0.5"}, "start": iso("2027-06-01 00:00")}
    assert connected.operator.call("post", "operator/constraints/GSP/sensitivities/", far).status_code == 200


def test_unlikely_prices_and_fees_in_a_constraints_terms_are_questioned(offered):
    before = offered.constraint.terms
    for values, doubt in (
        ({"ceiling_price_e4": "100000"}, "£100,000.00/MWh is unusually high"),
        ({"ceiling_price_e4": "1"}, "£1.00/MWh is unusually low"),
        ({"penalty_price_e4": "4000"}, "is above the highest offer"),
        ({"standing_fee_pence": "5000"}, "£5,000.00 is unusually high"),
        ({"trade_fee_pence": "500"}, "£500.00 is unusually high"),
    ):
        assert doubt in offered.staff.doubts(offered.constraint, "amend", **values)
    assert offered.constraint.terms == before
    offered.staff.insist(offered.constraint, "amend", trade_fee_pence="500")
    offered.staff.do(offered.constraint, "amend", least_participants=2)
    assert (offered.constraint.terms.trade_fee_pence, offered.constraint.terms.least_participants) == (50_000, 2)
    assert "already such a constraint" in offered.staff.refused(Constraint, "define", ref="GSP", name="Again", zone="Z")


def test_providers_are_not_told_of_an_impossible_or_unconfirmed_reinforcement(connected):
    plan, constraint = {"cost_pence": "2500000", "expected_date": "2028-04-01"}, connected.constraint
    assert "has passed" in connected.staff.refused(constraint, "reinforce", **plan | {"expected_date": "2025-04-01"})
    assert "more than zero" in connected.staff.refused(constraint, "reinforce", **plan | {"cost_pence": "0"})
    for slip, doubt in (
        ({"expected_date": "2082-04-01"}, "more than 20 years ahead"),
        ({"cost_pence": "2.5"}, "unusually low"),
        ({"cost_pence": "250000000"}, "unusually high"),
    ):
        assert doubt in connected.staff.doubts(constraint, "reinforce", **plan | slip)
    assert (connected.constraint.reinforcement, Notification.objects.count()) == (None, 0)


def test_an_ended_connection_has_no_more_set_points_orders_or_fees_and_is_billed_for_what_it_did(gsp):
    gsp.load(standing_fee_pence="5").offer().run("12:00")
    gsp.staff.do(south := connection("south"), "end_connection", end="2026-04-07 13:00", reason="Site closed")
    assert "Site closed" in Notification.objects.get(provider__ref="south").text
    assert "Ends 7 Apr 2026" in gsp.staff.read(south)
    assert gsp.south.get("connections/")["results"][0]["end"] == "2026-04-07T12:00:00Z"
    assert rules(gsp.try_order("south", offer_price="1", start="13:00", end="14:00")) == ["connection-ended"]

    gsp.at("13:00")
    answer = gsp.relieve(start="13:00", outputs=OUTPUTS)
    assert (figures(answer, "set_point_mw"), answer["without_output"]) == ({"north": "8", "west": "2"}, [])
    gsp.export("13:00", 15, north="8", west="2")
    assert rules(gsp.try_order("south", offer_price="1")) == ["connection-ended"]
    assert "it left the market" in gsp.staff.refused(south, "amend", capacity_w="9")
    assert "it left the market" in gsp.staff.refused(south, "set_sensitivity", sensitivity_e6="0.5")

    for when in ("2026-05-01 06:00", "2026-05-15 06:00", "2026-06-01 06:00", "2026-06-15 06:00"):
        gsp.settle(when)
    # South's one period paid it £30 and cost it £25, beside April's fee. West pays May's fee too.
    assert [row[1] for row in gsp.documents("south")] == ["30.00", "30.00"]
    assert gsp.south.call("get", "statements/2026-05/").status_code == 404
    assert gsp.month("west", "2026-05")["charges"] == "5.00"
    assert audit_month(APRIL).differences == []
    assert rebuilt_alike()


def test_a_connection_cannot_be_ended_in_the_past_or_within_a_period(offered):
    offered.relieve()
    west = connection("west")
    for end, cause in (("08:00", "has passed"), ("12:00", "has already cleared"), ("12:20", "multiple of 15")):
        assert cause in offered.staff.refused(west, "end_connection", end=f"2026-04-07 {end}", reason="Closed")
    assert "a year ahead" in offered.staff.doubts(west, "end_connection", end="2027-06-01 00:00", reason="Closed")
    offered.staff.do(west, "end_connection", reason="Closed")
    assert connection("west").award.ends_at == offered.period().ends_at
    offered.at("12:15")
    offered.staff.do(offered.constraint, "connect", **FACTS | {"unit": "west"})
    assert connection("east").unit == west.unit
