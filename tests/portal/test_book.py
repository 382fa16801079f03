import re

import pytest

from flexledger.core.errors import InvalidInput
from flexledger.eventlog.models import Chain, Record
from flexledger.registry.models import ProviderContact
from flexledger.rules import schemes
from flexledger.trades.models import Award
from tests import market
from tests.market import award, book, unit
from tests.rules.documents import END, START, event, run, window

pytestmark = pytest.mark.django_db

NEXT_DAY = {"start": "2023-07-04T16:00:00Z", "end": "2023-07-04T17:00:00Z"}


def problems(document):
    before = market.read_model_rows(), Record.objects.count(), Chain.objects.count(), ProviderContact.objects.count()
    with pytest.raises(InvalidInput) as refusal:
        market.load(document)
    assert (
        market.read_model_rows(),
        Record.objects.count(),
        Chain.objects.count(),
        ProviderContact.objects.count(),
    ) == before
    return [str(problem) for problem in refusal.value.problems]


def test_loading_a_book_again_changes_nothing():
    assert market.load().new == {
        "provider": 2,
        "zone": 1,
        "unit": 2,
        "asset": 0,
        "baseline": 2,
        "award": 2,
        "event": 2,
        "notice": 0,
    }
    events = Record.objects.count()
    assert not any(market.load().new.values())
    assert Record.objects.count() == events


def test_a_bad_book_is_refused_whole_naming_each_place():
    awards = [
        award("a", "north-1", "nobody"),
        award("b", "north-1", events=[event(), event(start="2023-07-03T16:30:00Z")]),
        award("c", "north-1", availability=[window(start=END, end=START)]),
        award("d", "north-1", scheme="ena-1999"),
        award("e", "north-1", parameters={"grace_facter": "0.1"}),
        award("f", "north-1", "south-1"),
        award("g", "south-1"),
        award("h", "south-1", availability=[]),
    ]
    found = problems(book(awards=awards))
    expected = [
        "awards[0].units[1] (award 'a'): unknown unit 'nobody'",
        "awards[1].events[1] (award 'b', from 2023-07-03T16:30:00Z): overlaps awards[1].events[0]",
        f"awards[2].availability[0] (award 'c', from {END}): its end, {START}, is not after its start",
        "awards[3].scheme (award 'd'): unknown scheme 'ena-1999'",
        "awards[4].parameters (award 'e'): unknown ena-2024 parameter 'grace_facter'; did you mean grace_factor?",
        "awards[5] (award 'f'): its units belong to more than one provider",
        f"awards[7].events[0] (award 'h', from {START}): overlaps the event {START} to {END} of award 'g'",
    ]
    assert [problem[: len(start)] for problem, start in zip(found, expected, strict=True)] == expected


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"units": [unit("north-1", "west"), unit("south-1", "south")]}, "units[0].provider: unknown provider 'west'"),
        ({"units": [unit("north-1", "north", zone="Y"), unit("south-1", "south")]}, "units[0].zone: unknown zone 'Y'"),
        ({"units": [unit("north-1", "north", minutes=15), unit("south-1", "south")]}, "units[0].minutes: '15' is not"),
        ({"zones": [{"ref": "Z"}, {"ref": "Z"}]}, "zones[1].ref: 'Z' is also the ref of zones[0]"),
        ({"awards": [award("a")]}, "awards[0]: a dispatch group must have from 1"),
        ({"awards": [award("a", "north-1", "north-1")]}, "awards[0]: a unit is listed twice"),
        ({"awards": [award("a", "north-1", provider="south")]}, "awards[0]: its units do not belong to provider"),
        ({"award": []}, "unknown field 'award'; did you mean awards?"),
    ],
)
def test_one_mistake_gives_one_problem(changes, message):
    [problem] = problems(book(**changes))
    assert re.sub(r" \(\w+ '[^']+'\):", ":", problem).startswith(message)


def test_units_in_several_zones_need_their_award_to_name_one():
    spread = {"zones": [{"ref": "Z"}, {"ref": "Y"}], "units": [unit("a", "north"), unit("b", "north", zone="Y")]}
    assert "give the award a zone" in problems(book(**spread, awards=[award("x", "a", "b")]))[0]
    market.load(book(**spread, awards=[award("x", "a", "b", zone="Y")]))
    assert Award.objects.get().zone.ref == "Y"


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"providers": [{"ref": "south", "name": "Other"}]}, "provider 'south' is already stored with different name"),
        ({"units": [unit("north-1", "south")]}, "unit 'north-1' is already stored with different provider"),
        ({"units": [unit("north-1", "north", baseline=run("-1", "-2", minutes=30))]}, "stored for 2023-07-03T16:30"),
        ({"awards": [award("north-award", "north-1", parameters={"multiplier": 2})]}, "with different parameters"),
        ({"awards": [award("north-award", "north-1", availability=[])]}, "with different availability"),
        ({"awards": [award("north-award", "north-1", events=[event(price="101")])]}, "(already stored)"),
        ({"awards": [award("another", "north-1", availability=[])]}, "can follow only one instruction at a time"),
    ],
)
def test_a_later_book_cannot_change_what_is_stored(document, message):
    market.load()
    [problem] = problems(document)
    assert message in problem


def test_a_later_book_may_add_events_notices_and_baseline():
    market.load()
    later = {
        "units": [unit("north-1", "north", baseline=run("-1", minutes=2_000))],
        "awards": [award("north-award", "north-1", events=[event(), event(**NEXT_DAY)], unavailable=[NEXT_DAY])],
    }
    assert {kind: n for kind, n in market.load(later).new.items() if n} == {"baseline": 1, "event": 1, "notice": 1}


def test_a_later_peak_reduction_window_must_match_the_stored_ones():
    market.load(book(awards=[award("p", "north-1", scheme="peak-reduction", availability=[])]))
    later = award("p", "north-1", scheme="peak-reduction", availability=[], events=[event(**NEXT_DAY, price="1")])
    assert "must have the same dispatched_mw and price" in problems({"awards": [later]})[0]


def test_an_award_keeps_the_parameters_that_it_was_made_under():
    market.load(book(awards=[award("a", "north-1", parameters={"grace_factor": "0.10"})]))
    assert Award.objects.get().parameters == {**schemes.named("ena-2024").defaults(), "grace_factor": "0.1"}


def test_availability_under_peak_reduction_draws_a_caution():
    [caution] = market.load(book(awards=[award("p", "north-1", scheme="peak-reduction")])).cautions
    assert "earn nothing" in caution.cause


def test_addresses_and_secrets_stay_out_of_the_log():
    market.load()
    secret = market.key_for("north").split("_")[2]
    bodies = b"".join(Record.objects.values_list("body", flat=True))
    assert ProviderContact.objects.get(provider_id=1).address == "1 North Lane"
    assert b"North Ltd" in bodies
    assert b"North Lane" not in bodies
    assert secret.encode() not in bodies


def test_a_stray_label_draws_a_caution_but_a_stray_field_that_could_move_money_is_refused():
    [caution] = market.load(book(zones=[{"ref": "Z", "remarks": "old"}])).cautions
    assert str(caution) == "zones[0] (zone 'Z'): the field 'remarks' was not stored"
    assert "unknown field 'multiplier'" in problems({"awards": [award("a", "north-1", multiplier=2)]})[0]
    assert "did you mean baseline?" in problems({"units": [unit("n", "north", baselines=[])]})[0]
