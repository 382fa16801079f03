"""Tender rounds, from the sheet to the summary, the awards and the statement."""

import csv
import io
import re

import pytest
from django.contrib.auth.models import User
from django.core import mail
from django.utils import timezone

from flexledger.background import kinds
from flexledger.eventlog import log
from flexledger.eventlog.models import Job
from flexledger.eventlog.operations import rebuild
from flexledger.trades.events import TradeStageReached
from flexledger.trades.models import Award, Opportunity, Proposal, Round
from flexledger.trades.operations import confirmation
from flexledger.trades.queries.rounds import summary_of
from tests import live, market
from tests.commands import run
from tests.console.test_home import words
from tests.console.test_roles import member
from tests.gateway import opportunity
from tests.market import BY
from tests.trades.test_weeks import WEEK, enter, win

pytestmark = pytest.mark.once

CLOSE = "2026-03-02 17:00"


def at_hour(ref, hour, target_mw="1", **changes):
    """Each trade has its own hour on April's 22 weekdays, so that one unit can be in them all."""
    periods = [{"start": f"{hour}:00", "end": f"{hour + 1}:00", "target_mw": target_mw}]
    return opportunity(ref, round="SPRING", windows=[{"days": "mon-fri", "periods": periods}], **changes)


def bid(api, trade, price="10", **changes):
    answer = api.bid(trade, api.unit, availability_price=price, **changes)
    assert answer.status_code == 200, answer.content


def tender(gateway, traders):
    """The ceilings rank at £20 + £50. North wins PLAIN at £10 + £20, and DEAR at £19 + £45, which is 91%."""
    north, south = traders
    gateway.offer(
        at_hour("PLAIN", 10), at_hour("SHORT", 11, "3"), at_hour("DEAR", 12), at_hour("ALONE", 13), at_hour("EMPTY", 14)
    )
    for trade in ("PLAIN", "SHORT"):
        bid(north, trade)
        bid(south, trade, "15")
    bid(north, "DEAR", "19", utilisation_price="450")
    bid(south, "DEAR", "20", utilisation_price="500")
    bid(north, "ALONE")
    return Round.objects.get()


def stages():
    return dict(Opportunity.objects.values_list("ref", "stage"))


def awarded():
    return {ref for ref, stage in stages().items() if stage == "awarded"}


def exceptions(round_):
    return {each.opportunity.ref: list(each.exceptions) for each in summary_of(round_, now=timezone.now()).reviews}


def test_a_round_is_confirmed_from_one_summary_and_paid(gateway, traders):
    spring, staff = tender(gateway, traders), gateway.staff
    assert "North" not in staff.read(spring)
    assert exceptions(spring) == {}
    gateway.beat(CLOSE)
    assert exceptions(spring) == {"ALONE": ["one-provider"], "DEAR": ["dear"], "PLAIN": [], "SHORT": ["short"]}
    page = staff.read(spring)
    assert "With no exception 1 Expected to cost £660.00" in page  # 22 hours of 1 MW at £30.
    assert "It is up to 1 MW short, in 1 period." in page
    assert "It pays 91% of its ceilings." in page

    told = staff.attempt(spring, "confirm").text
    assert "Confirmed 1 trade, with 1 award and an expected cost of £660.00." in told
    assert "3 trades not confirmed" in told
    assert awarded() == {"PLAIN"}
    staff.attempt(spring, "confirm", despite=["short", "one-provider"])
    assert awarded() == {"PLAIN", "SHORT", "ALONE"}

    gateway.beat("2026-05-01 06:00")
    assert stages()["DEAR"] == "lapsed"
    # 22 hours each: north at £10 in PLAIN and ALONE, and both raised to £15 in SHORT.
    assert [api.get("statements/2026-04/")["total"] for api in traders] == ["770.00", "330.00"]
    before = list(Opportunity.objects.order_by("id").values())
    rebuild()
    assert list(Opportunity.objects.order_by("id").values()) == before


def test_a_trade_with_no_responses_closes_by_itself_with_no_job_and_is_in_the_results(gateway, traders):
    north = traders[0]
    empty = gateway.offer(at_hour("EMPTY", 10), at_hour("LEFT", 11))
    bid(north, "LEFT")
    north.ok("delete", "opportunities/LEFT/responses/main/")
    gateway.beat(CLOSE)
    assert stages() == {"EMPTY": "unanswered", "LEFT": "unanswered"}
    assert not Proposal.objects.exists()
    assert not Job.objects.filter(kind__startswith="trades.").exists()
    assert "Trades to confirm" not in words(gateway.staff)
    assert "It closed by itself, and bought nothing." in gateway.staff.read(empty)
    assert north.get("opportunities/?round=SPRING")["results"][0]["stage"] == "unanswered"
    assert [row["Trade Outcome"] for row in csv.DictReader(io.StringIO(run("export_results")))] == ["No responses"] * 2


def test_an_empty_trade_that_was_already_waiting_closes_too(gateway):
    trade = gateway.offer(opportunity())
    gateway.at(CLOSE)
    with log.locked(log.MARKET):
        log.append([TradeStageReached(opportunity_id=trade.id, stage="closed")], by=BY, at=timezone.now())
    gateway.beat()
    assert stages() == {"T": "unanswered"}


def test_a_proposal_made_after_the_summary_or_out_of_date_is_not_confirmed(gateway, traders):
    spring, staff, everything = tender(gateway, traders), gateway.staff, ["short", "dear", "one-provider"]
    everything += ["changed-by-staff", "excluded-responses"]
    gateway.beat(CLOSE)
    [seen] = re.findall(r"confirm/\?latest_proposal_id=(\d+)", staff.get(staff.url(spring, "change")).text)
    staff.do(traders[1].record, "suspend", reason="Fraud")
    staff.do(Opportunity.objects.get(ref="PLAIN"), "clear_again", reason="South is suspended")
    assert exceptions(spring)["PLAIN"] == ["one-provider", "excluded-responses", "changed-by-staff"]
    assert exceptions(spring)["SHORT"] == ["out-of-date", "short"]
    form = staff.get(f"{staff.url(spring, 'confirm')}?latest_proposal_id={seen}").context["form"]
    told = staff.attempt(spring, "confirm", latest_proposal_id=form["latest_proposal_id"].value(), despite=everything)
    assert awarded() == {"ALONE"}
    assert "Its proposal was made after the summary." in told.text
    assert told.text.count("have changed since the proposal was made") == 2


def test_a_small_response_that_lifts_the_price_is_dear(gateway, traders):
    gateway.offer(at_hour("T", 10, "1.05"))
    bid(traders[0], "T", "1", utilisation_price="10")
    bid(traders[1], "T", "10", capacity_kw="50")
    gateway.beat(CLOSE)
    # North is raised to its ceiling: 22 MWh at £20 + £1 and 1.1 MWh at £30 cost £495. Alone, 22 MWh at £2 cost £44.
    assert "A small response sets the price. Leaving it out would save £451.00." in gateway.staff.read(
        Round.objects.get()
    )


def test_an_automatic_round_confirms_all_but_the_exceptions_that_staff_did_not_accept(gateway, traders):
    gateway.staff.do(Round, "set_up", ref="SPRING", is_automatic="on", despite=["one-provider"])
    spring = tender(gateway, traders)
    gateway.beat(CLOSE)
    assert awarded() == {"PLAIN", "ALONE"}
    assert traders[0].get("opportunities/PLAIN/responses/main/")["award"] == "PLAIN-1"
    gateway.staff.do(spring, "amend", despite=["short"])
    gateway.beat()
    assert awarded() == {"PLAIN", "ALONE", "SHORT"}
    assert "already a round's ref" in gateway.staff.refused(Round, "set_up", ref="SPRING")


def test_a_large_round_is_summarised_and_confirmed_by_a_worker(gateway, traders, monkeypatch):
    spring, staff = tender(gateway, traders), gateway.staff
    monkeypatch.setitem(vars(kinds.ROUND), "most", 3)
    gateway.beat(CLOSE)
    assert "There are too many to check while you wait." in staff.read(spring)
    summary = staff.get(staff.url(spring, "summarise"))
    confirming = staff.attempt(spring, "confirm")
    assert not Award.objects.exists()
    gateway.beat()
    assert "It pays 91% of its ceilings." in staff.get(summary.url).text
    assert "Confirmed 1 trade" in staff.get(confirming.url).text
    assert awarded() == {"PLAIN"}


def test_a_role_that_may_not_see_bids_sees_no_summary(gateway, traders):
    spring, control = tender(gateway, traders), member("Control")
    gateway.beat(CLOSE)
    assert "£" not in control.get(gateway.staff.url(spring, "change")).text
    assert control.get(gateway.staff.url(spring, "summarise")).status_code == 403


def test_an_opportunity_can_change_round_at_any_stage_by_sheet_or_button(gateway, traders):
    sheet = (
        "ref,Tender round,zone,product,opens_at,closes_at,accepts_at,start_date,end_date,availability_ceiling,"
        "utilisation_ceiling,when_short,start,end,target_mw\n"
        "T,{},DYN,dynamic,2026-02-01,2026-03-02 17:00,2026-03-09 17:00,2026-04-01,2026-04-30,20,"
        "500,Ceiling,16:00,18:00,1\n"
    )
    for given, stored in (("Spring 2026", "Spring 2026"), ("", "Spring 2026"), ("Other", "Other")):
        gateway.staff.load(Opportunity, sheet.format(given))
        assert traders[0].get("opportunities/T/")["round"] == stored
    assert traders[0].get("opportunities/T/")["when_short"] == "ceiling"
    gateway.staff.do(Opportunity.objects.get(), "group", round_ref="")
    assert traders[0].get("opportunities/T/")["round"] is None


def test_a_slip_in_a_rounds_ref_does_not_make_a_second_round(gateway):
    trade = gateway.offer(at_hour("T", 10))
    slip = "'spring' differs only in case or punctuation from 'SPRING'"
    assert slip in gateway.staff.refused(trade, "copy", ref="U", round="spring")
    assert slip in gateway.staff.refused(trade, "group", round_ref="spring")
    assert (Round.objects.count(), Opportunity.objects.count()) == (1, 1)


def test_staff_are_warned_each_day_from_the_last_working_day_before_a_trade_lapses(gateway, traders, email):
    """Tuesday 7 April 2026 follows Easter, so Thursday 2 April is the last working day before it."""
    User.objects.filter(username="officer").update(email="market@dno.example")
    trade = gateway.offer(opportunity(start_date="2026-04-07"))
    bid(traders[0], "T")

    def warnings_by(when):
        gateway.beat(when)
        return [each for each in mail.outbox if "will lapse" in each.subject]

    assert warnings_by("2026-04-01 23:59") == []
    assert "about to lapse" not in words(gateway.staff)
    [email] = warnings_by("2026-04-02 00:01")
    assert (email.to, email.subject) == (["market@dno.example"], "1 trade will lapse unless confirmed")
    assert "T: lapses at 7 Apr 2026 00:00 BST" in email.body
    assert "Trades about to lapse" in words(gateway.staff)
    assert [len(warnings_by(when)) for when in ("2026-04-02 15:00", "2026-04-03 09:00")] == [1, 2]
    gateway.staff.do(trade, "confirm")
    assert len(warnings_by("2026-04-04 09:00")) == 2


@pytest.mark.parametrize(
    ("when_short", "prices", "total"), [("dearest", ("10", "200"), "440.00"), ("ceiling", ("20", "500"), "880.00")]
)
def test_a_short_trade_pays_what_it_said_it_would(gateway, traders, when_short, prices, total):
    north = traders[0]
    windows = [{"days": "mon-fri", "periods": [{"start": "16:00", "end": "18:00", "target_mw": "2"}]}]
    trade = gateway.offer(opportunity(when_short=when_short, windows=windows))
    bid(north, "T")
    gateway.confirm("T")
    award = north.get("awards/T-1/")
    assert (award["availability_price"], award["utilisation_price"]) == prices
    for told in (north.get("opportunities/T/responses/main/")["explanation"], gateway.staff.read(trade)):
        assert ("too little was offered" in told) == (when_short == "ceiling")
    gateway.beat("2026-05-01 06:00")
    assert north.get("statements/2026-04/")["total"] == total  # 44 hours of 1 MW.


def test_a_proposal_shows_ranking_prices_and_periods_won_and_so_does_the_selection(gateway, traders):
    tender(gateway, traders)
    gateway.beat(CLOSE)
    trade = Opportunity.objects.get(ref="PLAIN")
    page = gateway.staff.read(trade)
    assert "1 of 1 30 1000" in page
    assert "0 of 1 35 1000" in page
    form = gateway.staff.get(gateway.staff.url(trade, "change_selection")).text
    assert "1000 kW at £15.00/MW/h and £200.00/MWh, ranked at £35; periods won: 0 of 1" in form


def test_a_joint_utilisation_competition_with_no_responses_still_ranks_the_long_term_awards(gateway, traders):
    north = win(gateway, traders[0])
    gateway.at("2026-04-08 09:00")
    trade = enter(gateway, traders[1])
    traders[1].ok("delete", "opportunities/J/responses/main/")
    gateway.beat(trade.closes_at)
    assert (stages()["J"], north.get(WEEK)["juc_periods_won"], Award.objects.count()) == ("awarded", 5, 1)


@pytest.mark.parametrize("is_same_unit", [True, False])
def test_only_an_award_for_its_own_units_stops_a_trade_that_is_being_confirmed(
    gateway, traders, monkeypatch, is_same_unit
):
    trade, outcomes, attempts = gateway.offer(opportunity()), confirmation._outcomes, []
    bid(traders[0], "T")
    gateway.beat(CLOSE)
    other = traders[0 if is_same_unit else 1]
    windows = [live.window("2026-04-01 16:00", "2026-04-01 17:00")]

    def overtaken(*args):
        attempts.append(1)
        award = live.award("booked", windows=windows) | {"provider": other.ref, "units": [other.unit], "zone": "DYN"}
        market.load({"awards": [award]}, now=timezone.now())
        return outcomes(*args)

    monkeypatch.setattr(confirmation, "_outcomes", overtaken)
    gateway.staff.attempt(trade, "confirm")
    assert (awarded(), len(attempts)) == (set() if is_same_unit else {"T"}, 1)
