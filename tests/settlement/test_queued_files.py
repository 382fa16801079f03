"""Readings take effect in the order in which they were received, however long they waited."""

from datetime import timedelta

import pytest

from flexledger.metering.models import FileChunk, Upload
from flexledger.reports.audit.month import audit_month
from tests.billing import rebuilt_alike
from tests.gateway import upload
from tests.live import APRIL, award, moment, window

pytestmark = pytest.mark.once


@pytest.fixture
def called(billing):
    """An hour of 1 MW at £100/MWh, for a unit that idles at −1 MW."""
    billing.load(award("north-a", product="operational-utilisation", windows=[window(price="0")])).dispatch()
    billing.at("18:00")
    return billing


def meter_file(kw, minutes=60):
    starts = (moment("17:00") + timedelta(minutes=step) for step in range(minutes))
    return "unit,start,kw\n" + "".join(f"north-a,{at.isoformat()},{kw}\n" for at in starts)


def queue(billing, content):
    answer = billing.north.client.post("/api/v1/readings/uploads/?background=true", content, "text/csv")
    assert (answer.status_code, answer.json()["state"]) == (202, "waiting")
    return answer.json()["url"]


def receipt(billing, url):
    found = billing.north.client.get(url).json()["receipt"]
    return found["stored"], found["corrected"], found["superseded"]


@pytest.mark.parametrize("is_a_repeat", [False, True])
def test_a_queued_file_does_not_replace_what_was_posted_after_it(called, is_a_repeat):
    if is_a_repeat:
        called.load_readings("north-a", "17:00", "17:31")
    url = queue(called, meter_file("-1000"))
    called.meter("north-a", "17:00", "17:30")
    called.tick()
    assert receipt(called, url) == ((29, 1, 30) if is_a_repeat else (30, 0, 30))
    assert called.paid("north-a")[1] == "50.00"


def test_queued_files_replace_each_other_and_what_came_before_them(called):
    called.meter("north-a", "17:00", "18:00")
    urls = [queue(called, meter_file(kw)) for kw in ("-50", "-1000")]
    called.tick()
    assert [receipt(called, url) for url in urls] == [(0, 60, 0), (0, 60, 0)]
    assert called.paid("north-a")[1] == "0.00"


@pytest.mark.parametrize(("sent", "total", "waiting"), [("08 23:58", "50.00", "50.00"), ("09 00:02", "0.00", "100.00")])
def test_a_file_is_in_time_or_late_by_when_it_was_received(called, sent, total, waiting):
    called.tick("2026-05-01 06:00")
    assert called.bill().cut_off_at == moment("2026-05-09 00:00")
    called.at(f"2026-05-{sent}")
    queue(called, meter_file("0", minutes=30))
    called.at("2026-05-09 00:05")
    called.meter("north-a", "17:30", "18:00")  # Late, and stored ahead of the file.
    called.tick()
    assert (called.statement()[2], called.waiting()) == (total, [("late", waiting)])
    assert audit_month(APRIL).differences == []
    assert rebuilt_alike()


def console(billing, kw, **more):
    provider = billing.north.record.id
    return billing.staff.do(Upload, "upload", provider_id=provider, file=upload(meter_file(kw)), **more)


def test_staff_who_upload_the_right_file_again_are_asked_whether_to_restore_it(called):
    console(called, "0"), console(called, "-1000")
    page = called.staff.get(console(called, "0").url)
    assert "If this file is the right one, restore its readings" in page.text
    third = Upload.objects.latest("id")
    assert "60 readings in this file did not replace what was sent later" in called.staff.read(third)
    assert called.paid("north-a")[1] == "0.00"

    called.staff.do(third, "restore")
    assert (called.paid("north-a")[1], FileChunk.objects.count()) == ("100.00", 0)
    assert "restored already" in called.staff.refused(third, "restore")


def test_a_file_that_is_not_restored_is_kept_for_a_day_and_can_be_sent_again_on_purpose(called):
    console(called, "0"), console(called, "-1000"), console(called, "0")
    called.later(hours=25)
    assert not FileChunk.objects.exists()
    assert "over a day old" in called.staff.refused(Upload.objects.latest("id"), "restore")
    console(called, "0", restores=True)
    assert called.paid("north-a")[1] == "100.00"


def test_zeros_that_a_file_flags_as_missing_are_not_paid_as_a_turn_down(called):
    """Half the hour is a true 0 kW, which is 1 MW below the baseline: 0.5 MWh at £100."""
    header, *rows = meter_file("0").splitlines()
    flagged = [f"{row},{'Actual' if minute < 30 else 'Missing'}" for minute, row in enumerate(rows)]
    url = queue(called, "\n".join([f"{header},Quality", *flagged]))
    called.tick("2026-05-01 06:00")
    found = called.north.client.get(url).json()["receipt"]
    assert (found["stored"], found["gaps"], "30 values flagged" in found["warnings"][0]["cause"]) == (30, 30, True)
    assert called.statement()[2] == "50.00"
