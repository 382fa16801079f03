"""A bank holiday that staff add or cancel, followed to baselines, statements and deadlines."""

from datetime import date

import pytest
from django.core.management import call_command

from flexledger.baselines.queries.changes import why_changed
from flexledger.core.calendar import Month
from flexledger.core.errors import InvalidInput
from flexledger.core.working_days import ENGLAND_AND_WALES, Holidays, working_days_later
from flexledger.eventlog import log
from flexledger.registry.models import HolidayChange
from flexledger.rules.formats.baseline import read_baseline_case
from flexledger.settlement.models import Bill
from flexledger.settlement.queries.bills import cut_off_at
from tests.access.people import words
from tests.baselines.zone import span
from tests.gateway import Gateway, london
from tests.live import DAY

HERE = {"region": ENGLAND_AND_WALES, "reason": "Proclaimed"}


def test_a_moved_holiday_moves_working_days():
    # In 2026 the early May holiday is Monday the 4th.
    moved = Holidays(ENGLAND_AND_WALES, added=(date(2026, 5, 8),), cancelled=(date(2026, 5, 4),))
    assert [working_days_later(date(2026, 4, 30), days, moved).day for days in (1, 2, 5, 6)] == [1, 4, 7, 11]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"added_holidays": "2026-05-08"}, "added_holidays: must be a list"),
        ({"cancelled_holidays": ["8 May"]}, "cancelled_holidays: '8 May' is not a date"),
        ({"added_holidays": ["2026-05-08"], "cancelled_holidays": ["2026-05-08"]}, "also in added_holidays"),
    ],
)
def test_a_case_with_bad_holidays_is_refused_by_its_field(fields, cause):
    with pytest.raises(InvalidInput, match=cause):
        read_baseline_case({"method": "zero", "start": "2026-05-08T16:00:00Z", "end": "2026-05-08T17:00:00Z", **fields})


def test_an_added_holiday_makes_a_new_baseline_and_statement_and_the_old_ones_still_reproduce(zone):
    zone.make_unit(factory={"technology": "site-demand"})
    zone.contract()
    zone.assign("recent-history")
    zone.at("15:00")
    zone.send_days("2026-03-10", "2026-04-06", lambda day: {1: "-2000", 2: "-2000"}.get(day.day, "-750"))
    zone.call()
    zone.at("18:00")
    zone.send_days(DAY, DAY, "0", hours=(17, 18))
    zone.beat()
    # The ten working days have both of April's: (2 × 2,000 + 8 × 750) / 10. The event then delivers its 1 MW.
    assert zone.mw() == ["-1"]
    Gateway.beat(zone, "2026-05-01 06:00")
    [before] = log.heads(log.MARKET)
    assert zone.north.get("statements/2026-04/awards/north-a/")["utilisation"] == "100.00"

    assert "will be recalculated" in zone.staff.doubts(HolidayChange, "add_holiday", day="2026-04-02", **HERE)
    zone.staff.insist(HolidayChange, "add_holiday", day="2026-04-02", **HERE)
    Gateway.beat(zone, "2026-05-01 07:00")
    assert zone.mw() == zone.reproduced() == ["-0.875"]  # (2,000 + 9 × 750) / 10.
    assert zone.reproduced(before) == ["-1"]
    assert {tuple(case["added_holidays"]) for _, case in zone.evidence()} == {("2026-04-02",)}
    # 87.5% rounds to 88%, which is 7 points under the grace: 95 − 3 × 7 = 74% of £100.
    assert zone.north.get("statements/2026-04/awards/north-a/")["utilisation"] == "74.00"
    [after], asked = log.heads(log.MARKET), {"provider_id": zone.north.record.id, "unit_ids": [zone.unit_id]}
    why = why_changed(**asked, spans=[span()], since=before, until=after)
    assert why == {zone.unit_id: ["staff changed a bank holiday"]}
    assert "Added a bank holiday on 2 Apr 2026 in England and Wales" in str(zone.north.get("feed/?limit=1000"))
    call_command("audit_month", "2026-04")

    zone.staff.insist(HolidayChange.objects.get(), "withdraw", reason="A slip")
    zone.beat()
    assert zone.mw() == zone.reproduced() == ["-1"]


def test_holidays_move_the_deadlines_that_are_set_after_them_and_slips_are_refused(zone):
    staff, april = zone.staff, Month(2026, 4)
    zone.make_unit(factory={"technology": "site-demand"})
    zone.contract()
    for action, day, cause in (
        ("add_holiday", "2026-05-04", "already not a working day"),
        ("add_holiday", "2026-05-09", "Saturday 9 May 2026 is already not"),
        ("add_holiday", "2024-05-08", "over a year ago"),
        ("cancel_holiday", "2026-05-05", "is not a bank holiday"),
    ):
        assert cause in staff.refused(HolidayChange, action, day=day, **HERE)
    staff.insist(HolidayChange, "add_holiday", day="2026-05-06", region="scotland", reason="Elsewhere")
    assert "Added a bank holiday on 6 May 2026 in Scotland." in words(staff.get("/admin/"))
    assert cut_off_at(april) == london("2026-05-09 00:00")  # The 1st, and the 5th to the 8th.
    staff.do(HolidayChange, "cancel_holiday", day="2026-05-04", **HERE)
    assert "Cancelled the bank holiday on 4 May 2026 in England and Wales." in words(staff.get("/admin/"))
    assert cut_off_at(april) == london("2026-05-08 00:00")
    for day in ("2026-05-07", "2026-05-08"):
        staff.do(HolidayChange, "add_holiday", day=day, **HERE)
    assert "changed already" in staff.refused(HolidayChange, "add_holiday", day="2026-05-08", **HERE)
    listed = words(staff.get(staff.url(HolidayChange, "in_force")))
    assert "Monday 4 May 2026 Cancelled by staff Thursday 7 May 2026 Added by staff" in listed
    Gateway.beat(zone, "2026-05-01 06:00")
    assert Bill.objects.get().cut_off_at == london("2026-05-12 00:00")  # The 1st, the 4th to the 6th, and the 11th.
