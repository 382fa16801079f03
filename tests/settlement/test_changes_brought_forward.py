"""A 1 MW generator is sold until 8 June. Its change on 7 April is due on 4 May, but the award ends on the 10th."""

import pytest
from django.utils import timezone

from flexledger.core.calendar import to_minute
from flexledger.dispatch.operations.amending import end_award
from flexledger.registry.models import AssetVersion, Membership
from flexledger.trades import tasks
from flexledger.trades.models import Award
from tests import market
from tests.billing import rebuilt_alike
from tests.gateway import asset, london
from tests.live import window
from tests.settlement.test_leavers import settled

DUE, CUT = london("2026-05-04 00:00"), london("2026-04-10 00:00")


@pytest.fixture
def sold(zone_scenario, db, time_machine):
    zone = zone_scenario.restore(time_machine)
    zone.make_unit(engine={})
    days = ("2026-04-08", "2026-06-08")
    zone.contract("long", windows=[window(f"{day} 16:00", f"{day} 20:00", mw="0.3") for day in days])
    zone.at("10:00")
    return zone


def cut():
    stamp = {"by": market.BY, "now": timezone.now()}
    end_award(award=Award.objects.get(ref="long"), end=to_minute(CUT), reason="Agreed", **stamp)
    tasks.advance_unit_changes.run()


def dates():
    return list(AssetVersion.objects.filter(state="valid").order_by("id").values_list("ends_at", flat=True))


def amend(zone):
    zone.north.ok("post", "assets/", {"ref": "engine", "capacity_kw": "400"})
    zone.submit(zone.version(zone.north, "engine"), "approve")


def retire(zone):
    zone.north.ok("delete", "assets/engine/")


@pytest.mark.parametrize(("change", "pence"), [(amend, 1_600), (retire, 0)])
def test_a_change_to_an_asset_comes_forward_and_a_later_award_is_paid_on_what_is_left(sold, change, pence):
    change(sold)
    tasks.advance_unit_changes.run()
    assert dates()[0] == DUE
    cut()
    assert dates()[0] == CUT
    assert Membership.objects.get().ends_at == (CUT if change is retire else None)
    sold.contract("later", windows=[window("2026-04-15 16:00", "2026-04-15 20:00")])
    assert settled(sold, "later").availability_pence == pence  # 4 hours at £10/MW/h, on 400 kW or on nothing.
    assert rebuilt_alike()


def test_a_move_to_another_provider_keeps_the_date_that_staff_gave(sold):
    south = sold.provider("south")
    sold.at("2026-04-09 10:00")
    south.ok("post", "assets/", asset("ours", sold.meter_points))
    sold.submit(sold.version(south, "ours"), "approve", moves_on="2026-05-04", leaves_award_short="on")
    cut()
    assert dates() == [DUE, None]
