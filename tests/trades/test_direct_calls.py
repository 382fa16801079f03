"""Operations refuse nonsense from any caller, with no serializer, form or file reader before them."""

from dataclasses import replace as replace_draft
from datetime import date, datetime

import pytest
from django.utils import timezone
from msgspec.structs import replace

from flexledger.core.errors import InvalidInput
from flexledger.eventlog.models import Record
from flexledger.registry.models import Provider
from flexledger.rules.cycles import Week
from flexledger.rules.payments.case import Window
from flexledger.rules.schemes import named
from flexledger.trades.formats.opportunities import OpportunityDraft, read_document
from flexledger.trades.models import Award, Opportunity
from flexledger.trades.operations.awards import AwardDraft, make_awards
from flexledger.trades.operations.opportunities import set_opportunities
from flexledger.trades.operations.responses import Bid, submit_response
from flexledger.trades.operations.weeks import Acceptance, declare
from flexledger.trades.terms import DeclarationTerms, RunLimits, WeeklyHours
from tests.gateway import opportunity
from tests.market import BY

POUND = 10_000


def places_refused(operation, *args, **given):
    events = Record.objects.count()
    with pytest.raises(InvalidInput) as refusal:
        operation(*args, **given)
    assert Record.objects.count() == events
    return [problem.place for problem in refusal.value.problems]


def test_a_nonsensical_response_is_refused_and_the_trade_still_clears(gateway, traders):
    trade = gateway.offer(opportunity())
    good = {"capacity_w": 1_000_000, "availability_price_e4": 10 * POUND, "utilisation_price_e4": 200 * POUND}

    def submit(api, provider, ref="main", **changes):
        bid, provider = Bid(**{"units": [api.unit], **good, **changes}), Provider.objects.get(ref=provider)
        submit_response(provider=provider, opportunity=trade, ref=ref, bid=bid, by=BY, now=timezone.now())

    for place, changes in [
        ("utilisation_price_e4", {"utilisation_price_e4": -5 * POUND}),
        ("availability_price_e4", {"availability_price_e4": 0.5}),
        ("capacity_w", {"capacity_w": 0}),
        ("capacity_w", {"capacity_w": -1_000}),
        ("units", {"units": traders[1].unit}),
        ("limits.min_run_minutes", {"limits": RunLimits(min_run_minutes=-30)}),
        ("limits.recovery_minutes", {"limits": RunLimits(recovery_minutes=1_000_001)}),
        ("periods[0]", {"periods": [16]}),
        ("ref", {"ref": "../main"}),
    ]:
        assert places_refused(submit, traders[1], "south", **changes) == [place]
    submit(traders[0], "north")
    gateway.confirm("T")
    award = Award.objects.get()
    assert (award.provider.ref, award.availability_price_e4) == ("north", 10 * POUND)


def test_a_nonsensical_declaration_is_refused_and_the_week_takes_the_last_good_one(gateway, traders):
    gateway.offer(opportunity(weekly=True))
    traders[0].bid("T", traders[0].unit)
    gateway.confirm("T")

    def send(monday=date(2026, 4, 13), **changes):
        terms = DeclarationTerms(**{"capacity_w": 600_000, **changes})
        declare(award=Award.objects.get(), week=Week(monday), terms=terms, by=BY, now=timezone.now())

    def hours(times=1, **changes):
        return {"hours": [WeeklyHours(**{"days": ["mon"], "start": 16 * 60, "end": 17 * 60, **changes})] * times}

    send(**hours(days=["Monday"]))
    for place, changes in [
        ("terms.capacity_w", {"capacity_w": -1_000}),
        ("terms.capacity_w", {"capacity_w": 1_500}),
        ("terms.hours[0].days", hours(days=["someday"])),
        ("terms.hours[0].days", hours(days=[])),
        ("terms.hours[0].start", hours(start=16 * 60 + 10)),
        ("terms.hours[0].end", hours(end=25 * 60)),
        ("terms.hours[0]", hours(end=15 * 60)),
        ("terms, hours", hours(times=101)),
        ("terms.limits.max_run_minutes", {"limits": RunLimits(max_run_minutes=-1)}),
        ("week", {"monday": date(2026, 4, 14)}),
    ]:
        assert places_refused(send, **changes) == [place]
    gateway.beat("2026-04-09 09:00")
    assert traders[0].get("awards/T-1/weeks/2026-04-13/")["offered"] == [
        {"start": "2026-04-13T15:00:00Z", "end": "2026-04-13T16:00:00Z", "capacity_kw": "600"}
    ]


def test_a_nonsensical_opportunity_is_refused_and_a_sound_one_clears(gateway, traders):
    terms = read_document([opportunity()])[0].terms
    [period] = terms.periods

    def store(**changes):
        return set_opportunities(drafts=[OpportunityDraft(terms=replace(terms, **changes))], by=BY, now=timezone.now())

    for name, value in [
        ("ref", "T" * 81),
        ("name", ""),
        ("product_code", "moonshine"),
        ("direction", "sideways"),
        ("term_code", "someday"),
        ("closes_at", terms.closes_at.replace(second=30)),
        ("closes_at", datetime.fromisoformat("2026-03-02 17:00")),
        ("pricing", "haggling"),
        ("utilisation_ceiling_e4", -1),
        ("expected_utilisation", "1.5"),
        ("maximum_wh", 0),
        ("least_response_w", -1),
        ("baselines", []),
        ("baselines", ["guesswork"]),
        ("parameters", {}),
        ("parameters", terms.parameters | {"grace_factor": "-1"}),
        ("periods", [replace(period, target_w=-1)]),
        ("periods", [replace(period, minimum_w=period.target_w + 1)]),
        ("periods", [replace(period, months=["smarch"])]),
        ("periods", [period, replace(period, start=17 * 60)]),
    ]:
        assert all(name in place for place in places_refused(store, **{name: value}))
    assert "drafts[0].terms, scheme" in places_refused(store, scheme="nie-flex")
    assert not Opportunity.objects.exists()
    assert store() == 1
    traders[0].bid("T", traders[0].unit)
    gateway.confirm("T")
    assert Award.objects.get().utilisation_price_e4 == 200 * POUND


def test_an_award_with_a_nonsensical_window_or_scheme_is_refused(traders):
    window = Window(29_600_000, 29_600_060, 1_000_000, 10 * POUND)
    good = AwardDraft(ref="A", units=[traders[0].unit], scheme="ena-2024", parameters=named("ena-2024").defaults())

    def make(**changes):
        return make_awards(drafts=[replace_draft(good, **changes)], by=BY, now=timezone.now())

    for changes in ({"end": window.start}, {"capacity_w": -1}, {"price_e4": -1}):
        assert places_refused(make, windows=[replace(window, **changes)]) == ["drafts[0].windows[0]"]
    assert places_refused(make, scheme="barter") == ["drafts[0].scheme"]
    assert make(windows=[window]) == 1


def test_an_acceptance_must_end_after_it_starts():
    with pytest.raises(InvalidInput, match="end: must be after the start"):
        Acceptance(start=17 * 60, end=16 * 60)
