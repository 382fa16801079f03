"""Real commits from two connections. On PostgreSQL these meet at the market's lock; on SQLite, at the database's."""

import pytest
from django.db import IntegrityError
from django.utils import timezone

from flexledger.core.errors import RuleBroken
from flexledger.eventlog import log
from flexledger.eventlog.models import Record
from flexledger.registry.models import AssetVersion
from flexledger.registry.queries import assets as asset_queries
from flexledger.trades.models import Award, Opportunity, Response
from flexledger.trades.operations import confirmation, opportunities, responses
from tests.gateway import asset, london, opportunity, rules
from tests.market import BY, at_once, lift_the_lock, meet_at

pytestmark = pytest.mark.usefixtures("committed_db")


def claim_together(gateway, monkeypatch):
    pair = gateway.provider("north"), gateway.provider("south")
    meet_at(monkeypatch, asset_queries, "claims_on")
    return lambda: at_once(*(lambda api=api: api.ok("post", "assets/", asset("a", 1)) for api in pair))


def test_two_providers_racing_for_one_mpan_leave_one_valid_and_one_held(gateway, monkeypatch):
    claim_together(gateway, monkeypatch)()
    assert sorted(AssetVersion.objects.values_list("state", flat=True)) == ["held", "valid"]


@pytest.mark.postgresql
def test_without_the_lock_the_same_race_collides(gateway, monkeypatch):
    """The control for the test above: it shows that the two uploads there really do meet."""
    race = claim_together(gateway, monkeypatch)
    lift_the_lock(monkeypatch)
    meet_at(monkeypatch, log, "digest")
    meet_at(monkeypatch, AssetVersion.objects, "next_id")
    with pytest.raises(IntegrityError):
        race()


def test_a_response_that_was_in_time_but_reaches_the_lock_after_the_close_is_refused(gateway, traders, monkeypatch):
    north, _ = traders
    trade = gateway.offer(opportunity())
    gateway.at("2026-03-02 16:59")
    real = responses.eligibility.readiness_problems

    def close_first(*args, **kwargs):
        at_once(lambda: opportunities.advance_opportunities(by=BY, now=trade.closes_at))
        return real(*args, **kwargs)

    monkeypatch.setattr(responses.eligibility, "readiness_problems", close_first)
    assert rules(north.bid("T", north.unit)) == ["trade-closed"]


def test_no_response_follows_the_close_into_the_log(gateway, traders):
    trade = gateway.offer(opportunity())
    gateway.at("2026-03-02 16:59")

    def keep_changing(api):
        for price in range(500):
            if api.bid("T", api.unit, utilisation_price=price).status_code != 200:
                return price
        return None

    def close():
        while not Response.objects.exists():
            pass
        opportunities.advance_opportunities(by=BY, now=london("2026-03-02 17:00"))

    *taken, _ = at_once(*(lambda api=api: keep_changing(api) for api in traders), close)
    submitted = Record.objects.filter(type="response.submitted")
    assert submitted.count() == sum(taken)
    assert submitted.latest("id").id < Record.objects.filter(type="trade.stage-reached").latest("id").id
    assert Opportunity.objects.get(id=trade.id).stage == "closed"


def test_one_unit_offered_in_two_trades_at_once_is_taken_in_one(gateway, traders, monkeypatch):
    north, _ = traders
    gateway.offer(opportunity("A"), opportunity("B"))
    meet_at(monkeypatch, responses, "still_open")
    second = type(north)("north", north.client.defaults["HTTP_AUTHORIZATION"].split()[1])
    answers = at_once(lambda: north.bid("A", north.unit), lambda: second.bid("B", north.unit))
    assert sorted(answer.status_code for answer in answers) == [200, 422]


def test_two_members_of_staff_confirming_at_once_make_one_set_of_awards(gateway, traders, monkeypatch):
    north, _ = traders
    trade = gateway.offer(opportunity())
    north.bid("T", north.unit)
    gateway.beat(trade.closes_at)
    meet_at(monkeypatch, confirmation, "read_entrants")

    def confirm():
        try:
            return confirmation.confirm(
                opportunity=trade, proposal_id=trade.proposals.get().id, by=BY, now=timezone.now()
            )
        except RuleBroken:
            return 0

    assert (sorted(at_once(confirm, confirm)), Award.objects.count()) == ([0, 1], 1)
