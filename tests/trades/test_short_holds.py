"""Requests are checked before the market's lock is taken, and checked again if something overtakes them."""

import pytest
from django.db import connection
from django.utils import timezone

from flexledger.core.calendar import Span, first_shared, intersect, merge, parse_instant
from flexledger.eventlog import lock_holds, log, optimistic
from flexledger.eventlog.models import IdempotencyKey
from flexledger.registry.models import Asset, Unit, UnitChange
from flexledger.registry.operations import units
from flexledger.trades import terms
from flexledger.trades.models import Response
from flexledger.trades.operations import changes, responses
from flexledger.trades.operations.awards import AwardDraft, make_awards
from flexledger.trades.queries import eligibility
from tests.gateway import asset, opportunity, rules
from tests.market import BY, at_once


def counted(monkeypatch, module, name):
    real, calls = getattr(module, name), []
    monkeypatch.setattr(module, name, lambda *args, **kwargs: calls.append(args) or real(*args, **kwargs))
    return calls


def overtake(monkeypatch, rival, times=1):
    """Let the rival commit between a request's snapshot and its lock. Gives the outcomes of the rival."""
    real, outcomes, is_busy = optimistic.record, [], []

    def record(keys, calculate, **options):
        def overtaken(keys):
            commits = list(calculate(keys))
            if len(outcomes) < times and not is_busy:
                is_busy.append(True)
                outcomes.append(rival())
                is_busy.clear()
            return commits

        return real(keys, overtaken, **options)

    monkeypatch.setattr(optimistic, "record", record)
    return outcomes


def test_the_first_shared_minute_is_where_the_intersection_starts():
    spans = [(start, end) for start in range(7) for end in range(start + 1, 8)]
    for ours in ([a, b] for a in spans for b in spans if a <= b):
        for theirs in ([], [(2, 3)], [(0, 1), (3, 5)], [(1, 2), (2, 4), (6, 7)]):
            both = intersect(ours, theirs)
            assert first_shared(ours, merge(theirs)) == (both[0][0] if both else None)


def test_a_response_that_clashes_with_many_expands_each_trade_once_and_takes_no_lock(gateway, traders, monkeypatch):
    north, _ = traders
    refs = [north.unit, *(gateway.unit(north, f"more-{number}") for number in range(3))]
    gateway.offer(opportunity("A"), opportunity("B", start_date="2026-04-08"))
    for ref, trade in zip(refs, "AABB", strict=True):
        assert north.bid(trade, ref, ref=ref).status_code == 200
    expansions, locks = counted(monkeypatch, terms, "occurrences"), counted(monkeypatch, lock_holds, "timed")

    answer = north.bid("A", north.unit, ref="all", units=refs)

    starts = ["A for 1 Apr"] * 2 + ["B for 8 Apr"] * 2
    assert [problem["cause"] for problem in answer.json()["problems"]] == [
        f"is already offered in your response {ref} to {start} 2026 16:00 BST"
        for ref, start in zip(refs, starts, strict=True)
    ]
    assert (len(expansions), len(locks)) == (3, 0)  # One for each trade, and one for the warnings about payment.


def test_a_response_is_checked_again_only_if_what_overtook_it_has_its_units(gateway, traders, monkeypatch):
    north, _ = traders
    second, third = gateway.unit(north, "second"), gateway.unit(north, "third")
    gateway.offer(opportunity("A"), opportunity("B"))
    with monkeypatch.context() as patch:
        checks = counted(patch, eligibility, "clashes_with_responses")
        overtake(patch, lambda: north.bid("B", second))
        assert (north.bid("A", north.unit).status_code, len(checks), Response.objects.count()) == (200, 2, 2)

    overtake(monkeypatch, lambda: north.bid("B", third, ref="rival"))
    assert rules(north.bid("A", third, ref="late")) == ["sold-twice"]


def test_a_response_is_refused_if_its_asset_is_retired_or_its_unit_sold_before_it_reaches_the_lock(
    gateway, traders, monkeypatch
):
    north, south = traders
    gateway.offer(opportunity("A"))
    with monkeypatch.context() as patch:
        overtake(patch, lambda: south.ok("delete", "assets/unit/"))
        assert "unit-assets" in rules(south.bid("A", south.unit))

    def sell():
        term = Span(parse_instant("2026-04-01T00:00Z"), parse_instant("2026-05-01T00:00Z"))
        draft = AwardDraft(ref="sold", units=[north.unit], scheme="curtailment", parameters={}, term=term)
        make_awards(drafts=[draft], by=BY, now=timezone.now())

    overtake(monkeypatch, sell)
    assert rules(north.bid("A", north.unit)) == ["sold-twice"]


def test_a_request_that_is_always_overtaken_is_told_to_try_again_and_stores_nothing(gateway, traders, monkeypatch):
    north, _ = traders
    gateway.offer(opportunity())
    prices = iter(range(1, 100))
    overtake(monkeypatch, lambda: north.bid("T", north.unit, utilisation_price=next(prices)), times=99)
    answer = north.bid("T", north.unit, utilisation_price="400")
    assert (answer.status_code, answer.headers["Retry-After"]) == (503, "1")
    assert Response.objects.get().terms.utilisation_price_e4 == optimistic.ATTEMPTS * 10_000


def test_a_unit_is_not_made_of_an_asset_that_left_its_zone_meanwhile_but_other_uploads_cost_it_nothing(
    gateway, traders, monkeypatch
):
    north, _ = traders
    north.ok("post", "assets/", [asset("a", 901), asset("b", 902)])
    unit = {"zone": "DYN", "minutes": 1}
    with monkeypatch.context() as patch:
        checks = counted(patch, units, "_change_problems")
        overtake(patch, lambda: north.ok("post", "assets/", asset("c", 903)))
        north.ok("post", "units/", {**unit, "name": "first", "assets": ["a"]})
        assert len(checks) == 1

    overtake(monkeypatch, lambda: north.ok("post", "assets/", asset("b", 902, postcode="EX2 2BB")))
    assert rules(north.call("post", "units/", {**unit, "name": "second", "assets": ["b"]})) == ["unit-zone"]
    assert not Unit.objects.filter(name="second").exists()


def test_two_retirements_that_each_leave_enough_cannot_together_leave_an_award_short(gateway, traders, monkeypatch):
    north, _ = traders
    north.ok("post", "assets/", [asset(ref, 901 + n, capacity_kw="1000") for n, ref in enumerate("ab")])
    ref = north.ok("post", "units/", {"name": "pair", "zone": "DYN", "minutes": 1, "assets": ["a", "b"]})["ref"]
    changes.approve_unit_change(change=UnitChange.objects.get(state="waiting"), by=BY, now=timezone.now())
    north.send_readings(ref)
    gateway.offer(opportunity(end_date="2026-06-30"))
    assert north.bid("T", ref).status_code == 200  # 1,000 of its 2,000 kW.
    gateway.confirm("T")

    overtake(monkeypatch, lambda: north.ok("delete", "assets/a/"))
    assert rules(north.call("delete", "assets/b/"))[-1] == "installed-capacity"
    assert list(Asset.objects.filter(versions__ends_at__isnull=False).values_list("ref", flat=True)) == ["a"]


@pytest.mark.race
def test_a_keyed_response_holds_up_no_writer_while_it_is_checked_and_commits_with_its_key(
    committed_db, gateway, traders, monkeypatch
):
    north, south = traders
    gateway.offer(opportunity())
    north.client.defaults["HTTP_IDEMPOTENCY_KEY"] = "one"
    real, others = responses._size_problems, []

    def write_meanwhile(*args):
        others.extend(at_once(lambda: south.call("post", f"units/{south.unit}/stop/").status_code))
        return real(*args)

    monkeypatch.setattr(responses, "_size_problems", write_meanwhile)
    with monkeypatch.context() as patch:
        patch.setattr("flexledger.api.retries.kept", lambda *args, **kwargs: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            north.bid("T", north.unit)
    assert (Response.objects.count(), connection.in_atomic_block) == (0, False)

    assert north.bid("T", north.unit).status_code == 200
    assert (others, Response.objects.count(), IdempotencyKey.objects.filter(key="one").count()) == ([200, 200], 1, 1)


def test_the_guard_on_every_test_catches_a_trade_that_is_expanded_under_the_lock(gateway):
    trade = gateway.offer(opportunity())
    with log.locked(log.MARKET), pytest.raises(AssertionError, match="occurrences was called under"):
        eligibility.spans_of(trade.terms, [trade.terms.periods[0].id])
