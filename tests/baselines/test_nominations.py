from flexledger.baselines.models import AccuracyReport, Nomination, Review
from tests.baselines.zone import mw_of
from tests.gateway import rules
from tests.live import DAY, NEXT_DAY, iso, window

FACTORY = {"technology": "site-demand"}


def nominated(zone, **changes):
    zone.make_unit(factory=FACTORY | {"capacity_kw": "4000"})
    zone.contract(**changes)


def test_a_value_a_template_and_a_series_each_replace_the_last_where_they_cover_it(zone):
    nominated(zone)
    zone.beat("2026-04-06 09:00")
    assert zone.in_force()["missing"][0]["code"] == "missing-nomination"
    template = [
        {"day_of_week": "tue", "local_time": clock, "power_kw": "-2000"} for clock in ("17:00", "17:30", "18:00")
    ]
    zone.nominate(template=template)
    zone.beat()
    assert (zone.mw(), len(zone.in_force()["missing"])) == (["-2"], 2)
    first = zone.nominate(mw="-1", end=iso("19:00")).json()
    assert zone.nominate(mw="-1", end=iso("19:00")).json() == first
    zone.nominate(series=[{"start": iso("18:00"), "minutes": 30, "mw": ["-3", None, "-4", "-5"]}])
    zone.beat()
    halves = [("16:00", "18:00"), ("18:00", "18:30"), ("18:30", "19:00"), ("19:00", "20:00")]
    assert [zone.mw(*half) for half in halves] == [["-1"], ["-3"], ["-1"], ["-4", "-5"]]
    assert (zone.reproduced(), Nomination.objects.count()) == (["-1", "-3", "-4", "-5"], 3)


def test_a_nomination_is_due_by_the_operators_deadline_and_before_the_instruction(zone):
    nominated(zone)
    zone.at("14:59")
    assert zone.nominate(mw="-1", start=iso("16:00")).status_code == 201
    zone.at("15:00")
    assert rules(zone.nominate(mw="-2", start=iso("16:00"))) == ["nomination-deadline"]
    event = zone.call()
    assert rules(zone.nominate(mw="-2", start=iso("17:00"), end=iso("18:00"))) == ["nomination-after-instruction"]
    late = zone.nominate(mw="-2").json()
    assert (late["start"], late["too_late_for"]) == (f"{DAY}T15:30:00Z", [event.id])
    zone.at("17:30")
    assert zone.change(event, "extend", end="18:30").status_code == 200
    zone.beat()
    halves = [("16:00", "16:30"), ("16:30", "17:00"), ("17:00", "18:30"), ("18:30", "20:00")]
    assert [zone.mw(*half) for half in halves] == [["-1"], ["-2"], ["-1"], ["-2"]]


def test_nged_takes_nominations_by_its_cycle_and_offers_the_four_week_average(open_zone):
    zone = open_zone(baseline_table="nged")
    nominated(zone)
    zone.at("2026-03-24 23:59")
    zone.send_days("2026-03-19", "2026-03-23", lambda day: str(-100 * day.day), hours=(15, 20))
    assert "needs 3,000" in zone.north.get(f"units/{zone.ref}/nominations/next/")["cause"]
    zone.send_days("2026-03-10", "2026-03-18", "-2000", hours=(15, 20))
    offered = zone.north.get(f"units/{zone.ref}/nominations/next/")
    # Seven weekdays of 2 MW, and then Thursday, Friday and Monday: (14 + 1.9 + 2 + 2.3) / 10.
    assert [offered[name] for name in ("four_week_average_mw", "due_at", "applies_at")] == [
        "-2.02",
        "2026-03-25T00:00:00Z",
        "2026-04-05T23:00:00Z",
    ]
    assert zone.nominate(mw="-3.03").json()["start"] == offered["applies_at"]
    assert "Difference, MW -1.01 Difference, as a share of the average 50%" in zone.staff.read(Nomination.objects.get())
    zone.at("2026-03-25 00:00")
    assert "can apply from 4 May 2026 00:00 BST" in zone.nominate(mw="-9", start=offered["applies_at"]).text
    zone.nominate(mw="-9")
    zone.beat("2026-04-01 09:00")
    assert zone.mw() == ["-3.03"]


def test_a_bad_nomination_names_its_place_and_stores_nothing(zone):
    nominated(zone)
    run, row = {"start": iso("16:00"), "minutes": 30}, {"day_of_week": "mon", "local_time": "16:00", "power_kw": "1"}
    for body, place, cause in [
        ({}, "", "exactly one of"),
        ({"mw": "1", "template": [row]}, "", "exactly one of"),
        ({"mw": "lots"}, "mw", "not a decimal number"),
        ({"mw": "1", "strat": iso("16:00")}, "", "did you mean start?"),
        ({"mw": "1", "start": iso("17:00"), "end": iso("16:00")}, "end", "after the start"),
        ({"series": [run | {"mw": [None]}]}, "series", "has no values"),
        ({"series": [run | {"mw": ["1"]}], "end": iso("17:00")}, "end", "its own times"),
        ({"series": [run | {"mw": ["1"] * 50_001, "minutes": 1}]}, "series", "more than 50,000"),
        ({"template": [row, row]}, "template[1]", "mon 16:00 is given twice"),
        ({"template": [row | {"local_time": "16:10"}]}, "template[0].local_time", "on the half hour"),
        ({"battery": {"charge_mwh": "1", "capacity_mwh": "2"}}, "end", "is missing"),
    ]:
        [problem] = zone.nominate(**body).json()["problems"]
        assert (problem["place"], cause in problem["cause"]) == (place, True), problem
    assert not Nomination.objects.exists()


def test_a_provider_moves_to_nomination_only_when_staff_approve(zone):
    zone.make_unit(engine={})
    zone.contract()
    zone.nominate(mw="0.25")
    asked = {"unit": zone.ref, "kind": "nomination", "from_date": NEXT_DAY, "reason": "It runs for heat"}
    zone.north.ok("post", "baseline-reviews/", asked)
    assert rules(zone.north.call("post", "baseline-reviews/", asked | {"kind": "recalculation"})) == ["not-prior-year"]
    zone.beat("2026-04-02 09:00")
    assert "Baseline reviews" in zone.staff.get("/admin/").text
    assert mw_of(zone.versions(NEXT_DAY)[-1]["baseline"]) == ["0"]
    zone.staff.do(zone.waiting(), "approve", decision="Agreed")
    zone.beat()
    assert (zone.mw(), mw_of(zone.versions(NEXT_DAY)[-1]["baseline"])) == (["0"], ["0.25"])


def test_the_monthly_accuracy_report_leaves_out_events_and_opens_one_review(zone):
    nominated(zone, windows=[window("16:00", "20:00", mw="5")])
    zone.nominate(mw="-2")
    zone.beat("15:00")
    zone.call("17:00", "18:00")
    zone.at("21:00")
    for hours, kw in (((16, 17), "-3000"), ((17, 18), "0"), ((18, 19), "-1200")):
        zone.send_days(DAY, DAY, kw, hours=hours)
    zone.beat("2026-05-08 23:59")  # The fifth working day, after the bank holiday.
    assert not AccuracyReport.objects.exists()
    zone.beat("2026-05-09 00:00")
    zone.beat("2026-05-10 00:00")
    # Errors of 1 and −0.8 MW, against the 4 MW rating: 0.2 / 8 and 1.8 / 8.
    [report] = zone.north.get("nomination-accuracy/")["results"]
    figures = [report[name] for name in ("minutes", "unmetered_minutes", "net_error", "absolute_error", "needs_review")]
    assert figures == [120, 60, "0.025", "0.225", True]
    assert "the net error was 2.5% and the absolute error 22.5%" in zone.waiting().summary

    zone.send_days(DAY, DAY, "-2000", hours=(19, 20))
    zone.staff.do(AccuracyReport.objects.get(), "measure_again")
    assert (AccuracyReport.objects.last().absolute_error, AccuracyReport.objects.last().needs_review) == ("0.15", False)
    assert "cannot be approved" in zone.staff.refused(zone.waiting(), "approve", decision="x")
    zone.staff.do(zone.waiting(), "close", decision="Late readings explain it")
    assert Review.objects.get().state == "closed"
