"""Unless a test says otherwise, 1 MW is dispatched from 17:00 to 18:00 at £100/MWh, from a baseline of −1 MW."""

import re
from functools import partial

import pytest
from django.contrib.auth.models import Permission, User
from django.utils import timezone

from flexledger.core.series import GAP, Run
from flexledger.dispatch.models import Instruction
from flexledger.eventlog.models import Bookmark, Job
from flexledger.output import pdf
from flexledger.reports import chart
from flexledger.reports.models import EventReport
from flexledger.reports.operations import event_reports
from flexledger.rules import schemes
from flexledger.rules.payments.performance import Trace
from tests import market
from tests.live import DAY, NEXT_DAY, award, book, iso, moment, window

pytestmark = pytest.mark.once

MARKUP = "<script>alert(1)</script> & <b>"


def event(start="17:00", end="18:00", mw="1"):
    return {"start": iso(start), "end": iso(end), "dispatched_mw": mw, "price": "100"}


def booked(scheme, *events, **changes):
    terms = {"scheme": scheme, "availability": [window()], "events": list(events) or [event()]}
    return {"ref": "north-a", "units": ["north-a"], **terms, **changes}


def report(live, number=1, query=""):
    live.later(minutes=1)
    return live.north.get(f"events/{number}/report/{query}")


def money(found):
    return [found[name] for name in ("in_full", "lost_to_delivery", "lost_to_missing_readings", "earned")]


# Half an hour at 80%, then half an hour with no reading. With the second half in full, each would earn £50 more.
EXPECTED = {
    "ena-2024": ["100.00", "30.00", "50.00", "20.00"],  # £50 × 0.8 × (0.95 − 3 × 0.15)
    "elexon-2026": ["100.00", "25.00", "50.00", "25.00"],
    "flexible-power": ["100.00", "25.00", "50.00", "25.00"],
    "flexible-power-restore": ["100.00", "10.00", "50.00", "40.00"],
    "nie-flex": ["100.00", "10.00", "50.00", "40.00"],
    "peak-reduction": ["100.00", "50.00", "50.00", "0.00"],  # The worst half hour decides: 0%, or else 80%.
}


@pytest.mark.parametrize("scheme", [name for name, each in schemes.by_name().items() if not each.has_set_points])
@pytest.mark.alike
def test_a_report_accounts_for_every_penny_short_of_full_delivery_and_agrees_with_the_statement(live, scheme):
    live.load(booked(scheme)).meter("north-a", "17:00", "17:30", kw="-200")
    live.at("18:00")
    found = report(live)
    assert money(found) == EXPECTED[scheme]
    assert (found["instructed_mwh"], found["delivered_mwh"], found["missing_minutes"]) == ("1", "0.4", 30)
    assert [found[name][0]["mw"][29:31] for name in ("baseline", "target", "metered")] == [
        ["-1", "-1"],
        ["0", "0"],
        ["-0.2", None],
    ]
    assert live.north.client.get("/api/v1/events/1/report.pdf").content.startswith(b"%PDF")
    assert f"£{found['earned']}" in live.staff.read(EventReport.objects.get())
    line = live.result("north-a")["lines"][-1]
    assert found["lines"] == [{name: value for name, value in line.items() if name in found["lines"][0]}]


def test_a_report_is_made_once_the_event_ends_and_follows_later_readings_and_nothing_else(live):
    live.load(award("north-a"), award("south-a", price="200")).dispatch()
    live.beat(moment("17:59"))
    assert live.north.call("get", "events/1/report/").status_code == 404
    assert (report(live)["version"], report(live)["earned"]) == (1, "0.00")
    live.meter("north-a", "17:00", "18:00")
    assert (report(live)["version"], report(live)["earned"], report(live)["delivery"]) == (2, "100.00", "1")

    jobs = Job.objects.count()
    live.meter("north-a", "18:00", "18:10")
    live.meter("south-a", "17:00", "18:00")
    live.later(minutes=1)
    assert Job.objects.count() == jobs
    Bookmark.objects.all().delete()
    assert report(live)["version"] == 2
    first = report(live, query="?version=1")
    assert (first["is_latest"], set(first["metered"][0]["mw"])) == (False, {None})
    assert [each["version"] for each in live.north.get("reports/?month=2026-04")["results"]] == [2]


def test_a_missing_baseline_shows_its_cause_and_never_a_zero_until_one_comes(live):
    live.load()
    document = book(booked("ena-2024"))
    market.load(document | {"units": [document["units"][0] | {"baseline": []}]}, now=timezone.now())
    live.meter("north-a", "17:00", "18:00")
    held = report(live)
    assert (held["state"], held["delivery"], money(held)) == ("held", None, ["100.00", None, None, None])
    assert "north-a has no baseline for 60" in held["hold_reason"]
    page = live.staff.read(EventReport.objects.get())
    assert ("£0.00" in page, "Not known" in page, held["hold_reason"] in page) == (False, True, True)
    assert live.north.client.get("/api/v1/events/1/report.pdf").status_code == 200
    market.load(document, now=timezone.now())
    assert (report(live)["version"], report(live)["earned"]) == (2, "100.00")


def test_peak_reduction_reports_the_month_as_it_stood_after_each_window(live):
    live.load(booked("peak-reduction", event(), event(f"{NEXT_DAY} 17:00", f"{NEXT_DAY} 18:00")))
    live.meter("north-a", "17:00", "18:00")
    live.meter("north-a", f"{NEXT_DAY} 17:00", f"{NEXT_DAY} 18:00", kw="-100")
    first, second = report(live, 1), report(live, 2)
    assert (first["covers"], first["earned"]) == ("month-so-far", "100.00")
    # Two hours at 0.95 − 3 × 0.05.
    assert (second["in_full"], second["earned"], second["delivered_mwh"]) == ("200.00", "160.00", "0.9")


def test_demand_up_and_paid_over_delivery_are_reported_the_right_way_round(live):
    live.load(booked("flexible-power-restore", event(mw="-1"))).meter("north-a", "17:00", "18:00", kw="-2200")
    found = report(live)
    assert (money(found), found["delivery"]) == (["100.00", "-10.00", "0.00", "110.00"], "1.2")
    assert (found["target"][0]["mw"][0], found["explanation"][0]) == (
        "-2",
        "The target was met in 60 of the 60 minutes metered.",
    )


def test_minutes_that_restore_displaced_have_no_target_and_a_stand_down_has_no_report(live):
    live.load(award("north-a"), award("north-r", product="restore", units=["north-a"], price="600"))
    called = live.dispatch()
    live.change(live.dispatch(start=f"{NEXT_DAY} 17:00", end=f"{NEXT_DAY} 18:00"), "stand-down")
    live.dispatch(start="17:15", end="17:45", product="restore")
    live.meter("north-a", "17:00", "18:00")
    live.at(f"{NEXT_DAY} 19:00")
    found = report(live, called.id)
    assert (money(found), len(found["lines"])) == (["50.00", "0.00", "0.00", "50.00"], 2)
    assert found["target"][0]["mw"] == ["0"] * 15 + [None] * 30 + ["0"] * 15
    assert "did not assess 30 minutes" in found["explanation"][0]
    assert [each["award"] for each in live.north.get("reports/")["results"]] == ["north-a", "north-r"]


def test_a_restore_that_is_recorded_afterwards_changes_the_report_that_it_displaces(live):
    live.load(award("north-a"), award("north-r", product="restore", units=["north-a"], price="600")).dispatch()
    live.meter("north-a", "17:00", "18:00")
    assert report(live)["earned"] == "100.00"
    times = {"start": f"{DAY} 17:30", "end": f"{DAY} 18:00", "given_at": f"{DAY} 17:15"}
    live.staff.do(Instruction, "telephone", award="north-r", watts="1", reason="A fault", **times)
    assert report(live)["earned"] == "50.00"


@pytest.mark.race
def test_two_jobs_at_once_make_one_report(committed_db, monkeypatch):
    market.load()
    market.meet_at(monkeypatch, event_reports, "draft_reports")
    work = partial(
        event_reports.make_reports, provider_id=1, award_ids=[1], month=market.JULY, by=market.BY, now=market.NOW
    )
    market.at_once(work, work)
    assert list(EventReport.objects.values_list("version", flat=True)) == [1]


def test_a_late_nie_event_is_reported_with_the_next_month_at_the_power_that_a_notice_leaves(live):
    times = {"start": iso("2026-04-29 17:00"), "end": iso("2026-04-29 18:00")}
    live.load(booked("nie-flex", event() | times, unavailable=[times | {"remaining_mw": "0.5"}]))
    live.meter("north-a", "2026-04-29 17:00", "2026-04-29 18:00", kw="-500")
    found = report(live)
    assert (found["month"], money(found)) == ("2026-05", ["50.00", "0.00", "0.00", "50.00"])
    assert set(found["target"][0]["mw"]) == {"-0.5"}


def test_only_its_provider_and_staff_who_may_see_reports_reach_one(live, client):
    live.load(booked("ena-2024")).beat(moment("18:00"))
    for route in ("report/", "report.pdf"):
        theirs, nobodys = (live.south.call("get", f"events/{number}/{route}") for number in (1, 99))
        assert (theirs.status_code, theirs.content) == (404, nobodys.content)
    assert live.south.get("reports/?award=north-a")["results"] == []
    assert live.north.client.get("/api/v1/events/1/report.pdf", headers={"Accept": pdf.MEDIA_TYPE}).status_code == 200
    client.force_login(user := User.objects.create_user("clerk", is_staff=True))
    user.user_permissions.set(Permission.objects.filter(codename="view_instruction"))
    row = EventReport.objects.get()
    button, download = live.staff.url(Instruction.objects.get(), "report"), live.staff.url(row, "download_pdf")
    assert [client.get(url).status_code for url in (button, download)] == [403, 403]
    assert live.staff.get(button).content == live.staff.get(download).content


def test_names_stay_text_in_the_page_and_the_pdf(live, monkeypatch):
    live.at("15:00")
    document = book(booked("ena-2024", ref="north<img src=x>", units=["north-<i>"]))
    document["providers"][0]["name"] = MARKUP
    market.load(document, now=timezone.now())
    live.beat(moment("18:00"))
    row, drawn, real = EventReport.objects.get(), [], pdf.text
    assert not re.search("<script>alert|<img src=x|north-<i>", live.staff.get(live.staff.url(row, "change")).text)
    monkeypatch.setattr(pdf, "text", lambda *a, **k: drawn.append(real(*a, **k)) or drawn[-1])
    first, second = (live.staff.get(live.staff.url(row, "download_pdf")).content for _ in range(2))
    assert {MARKUP, "north<img src=x>", "north-<i>"} <= {each.getPlainText() for each in drawn}
    assert first == second


def trace(start, metered, baseline=-1_000):
    watts = (Run.of(0, 1, each).watts for each in ([baseline] * len(metered), metered, [1_000] * len(metered)))
    return Trace(int(start.timestamp()) // 60, *watts)


def test_the_chart_breaks_its_line_at_a_gap_and_places_power_on_its_scale():
    drawn = chart.chart_of(trace(moment("17:00"), [0] * 20 + [GAP] * 20 + [-500] * 20))
    labels = {label.text: label for label in drawn.labels}
    before, after, _legend = (stroke.points for stroke in drawn.strokes if stroke.pen == chart.METERED)
    assert [before[-1][0], after[0][0]] == pytest.approx([labels["17:20"].x, labels["17:40"].x], abs=0.01)
    assert after[0][1] == pytest.approx((labels["0"].y + labels["−1"].y) / 2 - 3, abs=0.01)
    assert {"No reading", "London time", "Power, kW (export is positive, import negative)"} <= labels.keys()


def test_the_chart_tells_apart_the_hour_that_the_clocks_repeat():
    labels = [label.text for label in chart.chart_of(trace(moment("2026-10-25 00:30"), [0] * 180)).labels]
    assert labels.index("01:30 BST") + 1 == labels.index("01:00 GMT")
