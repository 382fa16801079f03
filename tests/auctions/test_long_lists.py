"""A list of needs that is too long for one commit. Here each zone and day is a part."""

from datetime import timedelta
from pathlib import Path

import pytest

import flexledger
from flexledger.auctions.inputs import NeedDraft
from flexledger.auctions.models import ZoneNeed
from flexledger.auctions.operations import needs
from flexledger.auctions.queries.markets import auction_on, needs_of
from flexledger.core.errors import RuleBroken
from flexledger.eventlog.operations import rebuild
from tests import auctioning as a

NEXT_DAY = a.DAY + timedelta(days=1)


@pytest.fixture(autouse=True)
def small_parts(traders, monkeypatch):
    monkeypatch.setattr(needs, "COMMIT_SIZE", 1)
    a.market(zones=["DYN", "SEC"])
    a.need(100, "17:00", "17:30")


def send(*kw):
    """For DYN and SEC on the day, and then on the next."""
    places = [(zone, a.minute("17:00", day)) for day in (a.DAY, NEXT_DAY) for zone in ("DYN", "SEC")]
    drafts = [NeedDraft(zone=z, start=at, power_w=a.watts(each)) for (z, at), each in zip(places, kw, strict=True)]
    return needs.set_needs(market=a.named("DA"), needs=drafts, **a.stamp())


def needed():
    rows = (row for day in (a.DAY, NEXT_DAY) for row in needs_of(auction_on(a.named("DA"), day)))
    return [need.power_w // 1_000 for row in rows for need in row.half_hours.values()]


def once_staged(monkeypatch, act):
    real = needs._stage

    def stage(*arguments):
        monkeypatch.setattr(needs, "_stage", real)
        list_id = real(*arguments)
        act()
        return list_id

    monkeypatch.setattr(needs, "_stage", stage)


def test_the_latest_list_is_what_is_bought_and_older_rows_do_not_pile_up(gateway, traders):
    for kw in (1, 2, 3):
        assert send(kw, kw, kw, kw) == 4
    assert (send(400, 0, 3, 7), needed()) == (3, [400, 3, 7])
    assert ZoneNeed.objects.count() == 8
    a.need(9, "17:00", "17:30", day=NEXT_DAY)
    rebuild()
    assert needed() == [400, 9, 7]
    a.bid(traders[0], {"17:00-17:30": [(600, 100)]})
    assert a.gate(gateway).cost_pence == 2_000  # 400 kW for half an hour at £100.


def test_a_list_that_is_cut_off_changes_nothing_and_can_be_sent_again(gateway, traders, monkeypatch):
    once_staged(monkeypatch, lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        send(400, 5, 6, 7)
    assert needed() == [100]
    assert (send(100, 0, 8, 9), needed()) == (2, [100, 8, 9])
    a.bid(traders[0], {"17:00-17:30": [(600, 100)]})
    assert a.gate(gateway).cost_pence == 500


def test_a_gate_that_closes_meanwhile_refuses_every_day_of_it(gateway, monkeypatch):
    once_staged(monkeypatch, lambda: a.gate(gateway))
    with pytest.raises(RuleBroken, match="closed at"):
        send(400, 5, 6, 7)
    assert needed() == [100]


def test_a_need_that_is_set_meanwhile_is_kept(monkeypatch):
    once_staged(monkeypatch, lambda: a.need(50, "19:00", "19:30"))
    send(400, 5, 6, 7)
    assert needed() == [400, 50, 5, 6, 7]


def test_only_the_projections_read_rows_that_may_not_be_in_force():
    root = Path(flexledger.__file__).parent
    readers = [path for path in root.rglob("*.py") if "ZoneNeed.objects" in path.read_text()]
    assert readers == [root / "auctions" / "projections.py"], "Use ZoneNeed.in_force()"
