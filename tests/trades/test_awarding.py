import csv
import io

import pytest
from django.core.management import call_command

from flexledger.registry.models import Zone
from flexledger.rules.products import PRODUCTS
from flexledger.trades.models import Award, Response
from flexledger.trades.operations.awards import cut_short
from tests import market
from tests.gateway import london, opportunity, rules

pytestmark = pytest.mark.once

TWO_PERIODS = [
    {
        "days": "mon-fri",
        "periods": [
            {"start": "08:00", "end": "09:00", "target_mw": "1"},
            {"start": "16:00", "end": "18:00", "minimum_mw": "0.5", "target_mw": "2"},
        ],
    }
]


@pytest.fixture
def closed(gateway, traders):
    """North ranks at 30 and south at 40. North alone is needed in the morning, and both in the evening."""
    north, south = traders
    trade = gateway.offer(opportunity(windows=TWO_PERIODS, name="=Spring"))
    north.bid("T", north.unit)
    south.bid("T", south.unit, availability_price="20")
    gateway.beat(trade.closes_at)
    return trade


def key(ref):
    return f"r{Response.objects.get(provider__ref=ref).id}"


def test_staff_see_the_cost_what_set_the_price_and_what_leaving_it_out_would_do(gateway, closed):
    page = gateway.staff.read(closed)
    # 22 days × (1 MWh + 4 MWh) at £40, against 22 × 3 MWh at £30.
    assert "Expected cost £4,400.00 Shortfall against the target None" in page
    assert "£40, set by South Ltd: main in W1@16:00" in page
    assert "would save £2,420.00, with 44 MWh more shortfall" in page
    assert "Accepted for 1 period. Lost 1 period:" in page
    assert "Trades to confirm" in gateway.staff.get("/admin/").text


def test_providers_learn_nothing_until_staff_confirm_and_then_the_awards_are_fixed(gateway, traders, closed):
    north, south = traders
    assert (south.get("responses/")["results"][0]["explanation"], south.get("opportunities/T/")["clearing_price"]) == (
        "",
        None,
    )
    gateway.staff.do(closed, "confirm")
    outcome = south.get("opportunities/T/responses/main/")
    assert (outcome["state"], outcome["accepted_kw"], outcome["lost"][0]["periods"]) == (
        "won",
        {"W1@16:00": "1000"},
        ["W1@08:00"],
    )
    windows = north.get("awards/T-1/availability/")["results"]
    assert (len(windows), windows[0]["start"], windows[0]["price"]) == (44, "2026-04-01T07:00:00Z", "20")
    for action in ("confirm", "clear_again", "cancel"):
        assert "the trade is awarded" in gateway.staff.refused(closed, action, reason="Second thoughts")
    assert Award.objects.count() == 2


def test_staff_can_leave_a_response_out_and_its_provider_is_told_why(gateway, traders, closed):
    north, south = traders
    gateway.staff.do(closed, "clear_again", leave_out=[key("south")[1:]], reason="Poor value")
    assert "44 MWh in 1 period" in gateway.staff.read(closed)
    gateway.staff.do(closed, "confirm")
    assert north.get("awards/T-1/")["availability_price"] == "10"
    assert "Poor value" in south.get("opportunities/T/responses/main/")["explanation"]


def test_staff_can_change_the_selection_within_the_rules_and_with_a_reason(gateway, traders, closed):
    swap = {"accept": [key("south")], "reject": [key("north")], "periods": "W1@08:00"}
    assert "required" in gateway.staff.refused(closed, "change_selection", **swap)
    assert "maximum" in gateway.staff.refused(closed, "change_selection", accept=[key("south")], reason="More")
    gateway.staff.do(closed, "change_selection", **swap, reason="Network works")
    gateway.staff.do(closed, "confirm")
    assert "Network works" in gateway.staff.read(closed)
    assert traders[0].get("opportunities/T/responses/main/")["lost"][0]["code"] == "operator-decision"


def test_a_proposal_that_was_replaced_or_whose_inputs_moved_cannot_be_confirmed(gateway, traders, closed):
    seen = closed.proposals.get().id
    gateway.staff.do(traders[1].record, "suspend", reason="Review")
    assert "proposal-outdated" in gateway.staff.refused(closed, "confirm")
    gateway.staff.do(closed, "clear_again", reason="South is suspended")
    assert "proposal-replaced" in gateway.staff.refused(closed, "confirm", proposal_id=seen)
    gateway.staff.do(closed, "confirm")
    assert Award.objects.get().provider.ref == "north"


def test_a_provider_cannot_pull_a_closed_response_by_giving_up_its_asset(gateway, traders, closed):
    north, _ = traders
    assert rules(north.call("delete", "assets/unit/")) == ["response-locked"]
    north.ok("post", f"units/{north.unit}/change/", {"remove": ["unit"]})
    gateway.approve_change(north.unit)
    gateway.staff.do(closed, "clear_again", reason="Staff let the asset go")
    assert "it has no assets" in gateway.staff.read(closed)


def test_an_award_that_was_ended_before_its_first_window_holds_no_asset_back(gateway, traders):
    north, _ = traders
    trade = gateway.offer(opportunity(start_date="2026-05-01", end_date="2026-05-31"))
    north.bid("T", north.unit)
    gateway.confirm("T")
    cut_short(award=Award.objects.get(), ends_at=trade.starts_at, reason="Unneeded", by=market.BY, now=trade.closes_at)
    assert north.call("delete", "assets/unit/").status_code == 200


def test_an_award_that_was_ended_before_its_first_window_leaves_its_unit_free_to_sell(gateway, traders):
    north, _ = traders
    trade = gateway.offer(opportunity(start_date="2026-05-01", end_date="2026-05-31"))
    north.bid("T", north.unit)
    gateway.confirm("T")
    in_a_period = london("2026-04-15 17:00")
    cut_short(award=Award.objects.get(), ends_at=in_a_period, reason="Unneeded", by=market.BY, now=trade.closes_at)
    gateway.offer(opportunity("U", closes_at="2026-03-05 12:00"))
    assert north.bid("U", north.unit).status_code == 200


def test_cancelling_voids_the_responses_and_frees_their_units(gateway, traders, closed):
    north, _ = traders
    gateway.staff.do(closed, "cancel", reason="The cable was upgraded")
    assert "cable was upgraded" in north.get("responses/")["results"][0]["explanation"]
    gateway.offer(opportunity("U", closes_at="2026-03-05 12:00"))
    assert north.bid("U", north.unit).status_code == 200


def test_results_export_with_ngeds_columns_and_no_formula(gateway, closed):
    gateway.staff.do(closed, "confirm")
    call_command("export_results", stdout=(printed := io.StringIO()))
    *_, south = csv.reader(io.StringIO(printed.getvalue()))
    assert south == [
        *("DYN", "Dynamic", "'=Spring", "2026-04-01", "2026-04-30", "2", "20", "500", "2026-02-01", "2026-03-02"),
        *("South Ltd", "1000", "20", "200", "Partly accepted", "1000", "20", "200", "gas", "1", "1000"),
    ]


@pytest.mark.parametrize("code", [code for code in PRODUCTS if not code.startswith("nie")])
def test_every_product_can_be_traded_and_its_award_settled(gateway, traders, code):
    north, product = traders[0], PRODUCTS[code]
    gateway.staff.load(Zone, f"ref,products\nDYN,{code}\n")
    price = "10" if product.pays_availability else None
    gateway.offer(opportunity(product=code, availability_ceiling=price, utilisation_ceiling="200"))
    north.bid("T", north.unit, availability_price=price)
    gateway.confirm("T")
    gateway.beat("2026-05-01 06:00")
    [settled] = north.get("statements/2026-04/")["awards"]
    is_paid = code in ("secure", "dynamic", "scheduled-availability")  # Variable availability was never accepted.
    assert (settled["scheme"], settled["held"], settled["total"]) == (
        product.scheme,
        None,
        "440.00" if is_paid else "0.00",
    )
