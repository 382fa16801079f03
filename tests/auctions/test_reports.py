from datetime import timedelta

from flexledger.eventlog.models import Job
from flexledger.reports.models import EventReport
from flexledger.reports.operations.due_reports import MAKE_REPORTS
from tests import auctioning as a
from tests.metering.homes import home


def test_a_days_bids_wins_and_fleet_changes_do_not_have_earlier_events_reported_on_again(gateway, traders):
    north, _ = traders
    a.market()
    a.need(400)
    a.bid(north, {"17:00-18:00": [(400, 100)]})
    a.gate(gateway)
    for when in ("2026-03-03 16:45", "2026-03-03 18:00", "2026-03-04 09:00"):
        gateway.beat(when)
    reporting = Job.objects.filter(kind=MAKE_REPORTS)
    assert EventReport.objects.count() == 1
    before, day = reporting.count(), a.DAY + timedelta(days=2)

    north.ok("post", "assets/", [home("a", 1), home("b", 2)])
    unit = north.ok("post", "units/", {"name": "Homes", "zone": "DYN", "minutes": 30, "assets": ["a"]})["ref"]
    changes = [{"asset": "a", "action": "give-up"}, {"asset": "b", "action": "join", "unit": unit}]
    north.ok("post", "fleet-changes/", changes)
    a.need(400, day=day)
    a.standing_bid(north, {"17:00-18:00": [(400, 100)]})
    a.gate(gateway, day)
    gateway.beat()

    assert (a.bid_of(north, "usual", day).state, reporting.count()) == ("won", before)
