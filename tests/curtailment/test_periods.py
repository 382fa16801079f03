import csv
import json

import pytest
from django.core.management import call_command

from flexledger.core.errors import InvalidInput
from flexledger.curtailment.models import Constraint, Period
from flexledger.curtailment.operations import periods
from flexledger.dispatch.models import Instruction
from flexledger.settlement.models import Amendment
from tests import live, market
from tests.curtailment.constraint import OUTPUTS, RELIEF, Constrained, figures
from tests.gateway import opportunity, rules

pytestmark = pytest.mark.once


def test_set_points_come_back_at_once_and_each_participant_is_signalled(offered):
    answer = offered.relieve()
    assert figures(answer, "set_point_mw") == {"north": "10", "south": "8", "west": "2"}
    assert (answer["clearing_price"], answer["unrelieved_mw"]) == ("60", "0")
    left = [(each["connection"], each["mw"], each["price"]) for each in answer["uncalled_offers"]]
    assert left == [("south", "8", "60"), ("north", "10", "100")]
    [signal] = offered.west.get("signals/")["results"]
    told = [signal[name] for name in ("purpose", "set_point_kw", "capacity_kw", "direction", "needs_receipt")]
    assert told == ["curtailment", "2000", "4000", -1, False]


def test_a_repeated_request_gets_the_same_answer_and_another_is_refused(offered):
    first = offered.relieve()
    offered.at("12:30")
    assert offered.relieve() == first
    assert rules(offered.try_relieving("7")) == ["period-cleared"]
    assert (Period.objects.count(), Instruction.objects.count()) == (1, 3)


def test_a_bad_request_names_its_fault(connected):
    assert rules(connected.try_relieving(start="12:05")) == ["period-time"]
    assert rules(connected.try_relieving(start="08:45")) == ["period-time"]
    assert rules(connected.try_relieving(start="2026-04-08 09:15")) == ["period-time"]
    assert rules(connected.try_relieving(outputs={"east": "1"})) == ["unknown-connection"]
    assert connected.try_relieving("0").json()["problems"][0]["place"] == "relief_mw"
    assert not Period.objects.exists()


def test_too_few_participants_leaves_the_default_rule(gsp):
    answer = gsp.load(least_participants=4).offer().relieve()
    assert (answer["is_market"], figures(answer, "unpaid_mw")) == (False, {"north": "3", "south": "3"})


def test_relief_that_cannot_be_had_and_outputs_that_are_unknown_are_reported(connected):
    answer = connected.relieve("12", outputs={"north": "10"})
    assert (answer["unrelieved_mw"], answer["without_output"]) == ("2", ["south", "west"])
    assert "unknown: south. Left out, as their output was unknown: west" in connected.staff.read(connected.period())


def test_a_run_of_periods_keeps_the_output_and_the_baseline_from_before_it(offered):
    offered.run("12:00")
    second = offered.operator.ok("post", RELIEF, {"relief_mw": "6"})
    assert figures(second, "output_mw") == OUTPUTS
    offered.export("12:15", 15, **figures(second, "set_point_mw"))
    assert offered.paid("west") == ("0.00", "40.00")


def test_approach_2_charges_the_bidder_and_pays_only_beyond_unpaid_curtailment(gsp):
    gsp.load(approach="matched-bids")
    gsp.order("north", bid_price="80", bid_mw="2")
    gsp.order("south", offer_price="30")
    answer = gsp.run("12:00", south="6")
    assert figures(answer, "unpaid_mw", "sold_mw", "bought_mw") == {"north": ("1", "0", "2"), "south": ("3", "2", "0")}
    gsp.settle("2026-05-01 06:00")
    # South cut 4 MW of the 5, of which it owed 3: 1 MW for a quarter of an hour at £30.
    assert (gsp.month("south")["payments"], gsp.month("north")["charges"]) == ("7.50", "7.50")


def test_the_cap_moves_a_charge_to_those_who_gained(gsp):
    gsp.load(has_cap="on")
    gsp.order("north", offer_price="100")
    gsp.order("south", offer_price="25", offer_mw="1")
    gsp.order("west", offer_price="40")
    gsp.run("12:00")
    gsp.settle("2026-05-01 06:00")
    # £6.25 + £50 is paid. South's 3 MW of default curtailment would have cost it £18.75.
    assert [gsp.month(ref)["charges"] for ref in ("north", "south")] == ["37.50", "18.75"]


def test_a_period_with_too_many_parties_to_show_downloads_them_all(gsp, monkeypatch):
    monkeypatch.setattr("flexledger.console.curtailment.periods.MOST_PARTIES", 2)
    gsp.load().offer().relieve()
    assert "Only 2 are shown. Download them all" in gsp.staff.read(gsp.period())
    lines = gsp.staff.get(gsp.staff.url(gsp.period(), "download_set_points")).content.decode("utf-8-sig").splitlines()
    paid = {row["Connection"]: row["Payment, £"] for row in csv.DictReader(lines)}
    assert paid == {"north": "0.00", "south": "30.00", "west": "20.00"}


def test_a_period_downloads_as_a_case_that_clears_alike_offline(offered, tmp_path, capsys):
    offered.relieve()
    (path := tmp_path / "case.json").write_bytes(
        offered.staff.post(offered.staff.url(offered.period(), "download_case")).content
    )
    call_command("clear", path, "--json")
    found = json.loads(capsys.readouterr().out)
    assert {ref: each["payment"] for ref, each in found["participants"].items()} == {
        "north": "0.00",
        "south": "30.00",
        "west": "20.00",
    }


def test_control_cannot_change_a_set_point_and_an_ended_connection_leaves_the_market(offered):
    offered.relieve()
    row = Instruction.objects.get(group__award__ref="west")
    assert (
        rules(offered.change(row, "stop")) == rules(offered.change(row, "extend", end="13:00")) == ["instruction-fixed"]
    )
    assert offered.propose()["groups"] == []
    offered.at("12:30")
    offered.staff.do(Amendment, "end_award", award="west", end="2026-04-07 13:00", reason="Closed")
    offered.second.do(Amendment.objects.get(), "approve")
    assert figures(offered.relieve(start="13:00"), "sold_mw") == {"north": "0", "south": "6"}
    offered.at("13:00")
    assert rules(offered.try_order("west", offer_price="1")) == ["connection-ended"]


def test_a_unit_joins_one_constraint_and_never_through_a_book(gsp):
    gsp.load()
    facts = {"connected_date": "2020-01-01", "capacity_w": "1", "sensitivity_e6": "1"}
    assert "is in north" in gsp.staff.refused(gsp.constraint, "connect", unit="north", ref="again", **facts)
    award = {"ref": "booked", "units": ["west"], "scheme": "curtailment"}
    with pytest.raises(InvalidInput, match="staff add under Curtailment"):
        market.load({"awards": [award]})
    with pytest.raises(InvalidInput, match="is then behind a constraint"):
        market.load({"awards": [live.award("west-a", units=["west"])]})


def test_a_unit_is_never_both_connected_and_offered_even_for_restore(gateway, traders):
    north, south = traders
    trade = gateway.offer(opportunity(product="restore", utilisation_ceiling="200", availability_ceiling=None))
    gateway.staff.do(Constraint, "define", ref="GSP", name="The supply point", zone=trade.zone.ref)
    facts = {"ref": "joined", "connected_date": "2020-01-01", "capacity_w": "1", "sensitivity_e6": "1"}
    assert south.bid("T", south.unit, availability_price=None).status_code == 200
    assert "is offered in T" in gateway.staff.refused(Constraint.objects.get(), "connect", unit=south.unit, **facts)
    gateway.staff.do(Constraint.objects.get(), "connect", unit=north.unit, **facts)
    assert rules(north.bid("T", north.unit, availability_price=None)) == ["sold-twice"]


def test_a_meter_must_be_able_to_show_a_period(gsp):
    gsp.load()
    market.load({"units": [{"ref": "slow", "provider": "west", "zone": "Z", "minutes": 30}]})
    facts = {"unit": "slow", "ref": "slow", "connected_date": "2020-01-01", "capacity_w": "1", "sensitivity_e6": "1"}
    assert "cannot show periods of 15" in gsp.staff.refused(gsp.constraint, "connect", **facts)
    gsp.staff.do(gsp.constraint, "amend", period_minutes=30)
    gsp.staff.do(gsp.constraint, "connect", **facts)
    assert "cannot show periods of 10" in gsp.staff.refused(gsp.constraint, "amend", period_minutes=10)


@pytest.mark.race
def test_two_requests_racing_for_one_period_clear_it_once(committed_db, time_machine, monkeypatch):
    gsp = Constrained(time_machine).load().offer()
    market.meet_at(monkeypatch, periods, "_cleared")
    answers = market.at_once(lambda: gsp.try_relieving("6"), lambda: gsp.try_relieving("5"))
    assert sorted(answer.status_code for answer in answers) == [201, 422]
    assert (Period.objects.count(), Instruction.objects.count()) == (1, 3)


def test_an_emergency_stop_that_comes_while_a_period_is_being_cleared_suspends_its_offer(offered, monkeypatch):
    cleared = periods._cleared

    def then_stop(*arguments):
        monkeypatch.setattr(periods, "_cleared", cleared)
        found = cleared(*arguments)
        offered.west.ok("post", "units/west/stop/", {"reason": "A fault"})
        return found

    monkeypatch.setattr(periods, "_cleared", then_stop)
    assert figures(offered.relieve(), "sold_mw") == {"north": "0", "south": "6"}


def test_staff_see_the_stacks_the_saving_and_the_case_for_reinforcing(offered):
    offered.relieve()
    # The default rule would have cost 0.75 MWh at £100 and at £60, against the market's £50.
    assert "Cost saved £70.00" in offered.staff.read(offered.period())
    assert "<polyline" in offered.staff.get(offered.staff.url(offered.period(), "change")).text
    offered.at("13:00")
    offered.staff.insist(
        offered.constraint, "reinforce", cost_pence="100", years=3, rate_percent="10", expected_date="2028-04-01"
    )
    page = offered.staff.read(offered.constraint)
    assert "Reinforcing is cheaper" in page
    assert "£50.00, against £40.21 a year" in page
    assert offered.north.get("connections/north/reinforcement/")["your_share"] == "62.50"  # By bids: 100 to 60.
    offered.south.ok("put", "connections/south/reinforcement/", {"opts_out": True})
    assert offered.north.get("connections/north/reinforcement/")["your_share"] == "100.00"
    assert "Reinforcing is not yet cheaper" in offered.staff.read(offered.constraint)
    assert offered.west.call("get", "connections/west/reinforcement/").status_code == 404
