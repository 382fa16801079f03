"""What no page or file can send, but a program that calls an operation could."""

from datetime import date

import pytest
from django.utils import timezone

from flexledger.baselines.models import Override, Profile, Review
from flexledger.baselines.operations import methods, profiles, reviews
from flexledger.baselines.operations.nominations import NewNomination
from flexledger.core.calendar import parse_instant
from flexledger.core.errors import InvalidInput
from flexledger.core.series import Run, Series
from flexledger.registry.models import Unit
from flexledger.rules.baselines.case import Battery
from tests.market import BY

START = parse_instant("2026-04-07T16:00Z")
WINTER = profiles.ProfileDraft("planning-profile", "asset", date(2026, 1, 1), date(2026, 12, 31), {"winter": [1_441]})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"template": [1] * 48}, "template: must have a place for each of the week's 336"),
        ({"template": [None] * 336}, "template: has no values"),
        ({"battery": Battery(2, 1), "end": START}, "is more than the capacity"),
        ({"series": Series([Run.of(START, 30, [10**12])])}, "series: has a value that is beyond the limit"),
    ],
)
def test_a_nomination_that_could_not_be_calculated_cannot_be_made(given, message):
    with pytest.raises(InvalidInput, match=message):
        NewNomination(**given)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"applies_to": "heat-pump"}, "unknown metering point"),
        ({"last_date": date(2025, 1, 1)}, "is before the first date"),
        ({"watts": {"winter": [-1]}}, "is negative"),
        ({"watts": {"spring": [1]}}, "1 value for one or more of summer, winter"),
        ({"method": "fixed-reference", "applies_to": "heat-pump", "watts": {"all": [-1]}}, "48 values"),
    ],
)
def test_a_profile_of_the_wrong_shape_is_not_stored(db, changes, message):
    with pytest.raises(InvalidInput, match=message):
        profiles.load_profiles(drafts=[WINTER._replace(**changes)], reason="A study", by=BY, now=timezone.now())
    assert not Profile.objects.exists()


def test_an_override_outside_the_calendar_is_not_stored(zone):
    zone.make_unit(engine={})
    unit, series = Unit.objects.get(ref=zone.ref), Series([Run.of(-(10**9), 30, [1])])
    with pytest.raises(InvalidInput, match="series: is outside the years"):
        methods.override(unit=unit, series=series, reason="Site log", by=BY, now=timezone.now())
    assert not Override.objects.exists()


def test_staff_cannot_decide_that_a_review_was_overtaken(zone):
    zone.make_unit(engine={})
    zone.north.ok("post", "baseline-reviews/", {"unit": zone.ref, "kind": "nomination", "reason": "Shifts"})
    with pytest.raises(InvalidInput, match="state: unknown choice"):
        reviews.decide(review=Review.objects.get(), state=Review.State.LAPSED, decision="No", by=BY, now=timezone.now())
    assert Review.objects.get().state == "waiting"
