from django.utils import timezone

from flexledger.baselines.queries.unnominated import missing_nominations
from tests.live import NEXT_DAY, iso, moment


def due(zone):
    found = missing_nominations(provider_id=zone.north.record.id, now=timezone.now())
    return [(each.unit.ref, each.needed_at, each.due_at, each.is_late) for each in found]


def test_the_first_contracted_time_with_no_nomination_is_due_an_hour_before_until_it_is_covered(zone):
    zone.make_unit(engine={})
    zone.contract("north-engine")
    factory = zone.make_unit(factory={"technology": "site-demand"})
    zone.contract()
    assert due(zone) == [(factory, moment("16:00"), moment("15:00"), False)]
    zone.nominate(mw="-1", end=iso("19:00"))
    assert due(zone) == [(factory, moment("19:00"), moment("18:00"), False)]
    zone.at("18:10")
    assert due(zone) == [(factory, moment("19:00"), moment("18:30"), True)]
    zone.nominate(mw="-1")
    zone.at("19:30")
    assert due(zone) == []
    zone.at(f"{NEXT_DAY} 21:00")
    assert due(zone) == []
