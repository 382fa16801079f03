"""The baselines' forms refuse what cannot be, and ask about what is more often a slip."""

import pytest

from flexledger.baselines.models import Assignment, Nomination, Override, Profile, Review
from tests.baselines.zone import PLANNING, references
from tests.commands import run
from tests.gateway import rules, upload
from tests.live import DAY, Live, award, window


@pytest.fixture
def factory(zone):
    zone.make_unit(factory={"technology": "site-demand", "capacity_kw": "700"})
    zone.contract(windows=[window(mw="0.7")])
    return zone


def value(unit, mw, start=f"{DAY} 17:00", end=f"{DAY} 18:00"):
    return {"unit": unit, "start": start, "end": end, "watts": mw, "reason": "Site log"}


def test_an_override_of_1400_mw_on_a_700_kw_unit_is_refused_by_either_form(factory):
    cause = "import of 1400 MW is impossible for a unit of 700 kW"
    assert cause in factory.staff.refused(Override, "set_value", **value(factory.ref, "-1400"))
    file = upload(f"start,end,mw\n{DAY} 17:00,{DAY} 17:30,-0.7\n{DAY} 17:30,{DAY} 18:00,-1400")
    assert "1400 MW is impossible" in factory.staff.refused(Override, "load", unit=factory.ref, file=file, reason="x")
    factory.staff.do(Override, "set_value", **value(factory.ref, "-1.4"))
    assert (Override.objects.count(), factory.mw("17:00", "18:00")) == (1, ["-1.4"])


@pytest.mark.parametrize(
    ("mw", "times", "doubt"),
    [
        ("-14", {}, "14 MW is far beyond the unit's 700 kW"),
        ("0.7", {}, "export of 0.7 MW runs the wrong way"),
        ("-0.7", {"start": "2062-04-07 17:00", "end": "2062-04-07 18:00"}, "no window or event"),
        ("-0.7", {"end": "2027-04-07 18:00"}, "366 days"),
    ],
)
def test_an_unlikely_override_is_stored_only_once_it_is_confirmed(factory, mw, times, doubt):
    assert doubt in factory.staff.doubts(Override, "set_value", **value(factory.ref, mw, **times))
    assert not Override.objects.exists()
    factory.staff.insist(Override, "set_value", **value(factory.ref, mw, **times))
    assert Override.objects.count() == 1


def test_a_unit_that_lists_no_assets_is_sized_by_its_awards_and_signed_by_its_baseline(db, time_machine):
    live = Live(time_machine).load(award("north-a", windows=[window(mw="0.7")]))
    assert "impossible for a unit of 700 kW" in live.staff.refused(Override, "set_value", **value("north-a", "-1400"))
    assert "far beyond" in live.staff.doubts(Override, "set_value", **value("north-a", "-14"))
    assert "is the sign flipped?" in live.staff.doubts(Override, "set_value", **value("north-a", "1"))
    live.staff.do(Override, "set_value", **value("north-a", "-3"))


def test_a_provider_cannot_nominate_the_impossible_but_is_not_asked_about_the_unlikely(factory):
    assert rules(factory.nominate(mw="-1400")) == ["baseline-impossible"]
    assert (factory.nominate(mw="-14").status_code, Nomination.objects.count()) == (201, 1)


def test_a_method_from_a_far_off_date_is_confirmed_first(factory):
    values = {"unit": factory.ref, "method": "zero", "reason": "Agreed"}
    assert "more than a year ahead" in factory.staff.doubts(Assignment, "assign", from_date="2062-04-01", **values)
    factory.at("2026-09-01 09:00")
    assert "months that are over" in factory.staff.doubts(Assignment, "assign", from_date="2026-04-01", **values)
    assert not Assignment.objects.exists()
    factory.staff.insist(Assignment, "assign", from_date="2026-04-01", **values)
    assert Assignment.objects.count() == 1


def test_approving_a_request_from_a_far_off_date_is_confirmed_first(factory):
    factory.north.ok("post", "baseline-reviews/", {"unit": factory.ref, "kind": "nomination", "reason": "Shifts"})
    values = {"from_date": "2062-04-01", "decision": "Agreed"}
    assert "more than a year ahead" in factory.staff.doubts(Review.objects.get(), "approve", **values)
    assert Review.objects.get().state == "waiting"
    factory.staff.insist(Review.objects.get(), "approve", **values)
    assert str(Assignment.objects.get().from_date) == "2062-04-01"


@pytest.mark.parametrize(
    ("method", "text", "doubt"),
    [
        ("planning-profile", PLANNING.format(last="2027-03-31").replace("0.932", "932"), "932 kW"),
        ("planning-profile", PLANNING.format(last="2062-03-31"), "2062"),
        ("fixed-reference", references(heat_pump="-2"), "is the sign flipped?"),
    ],
)
def test_an_unlikely_profile_is_confirmed_on_the_page_and_still_loads_by_command(zone, tmp_path, method, text, doubt):
    assert doubt in zone.staff.doubts(Profile, "load", method=method, file=upload(text), reason="Study")
    assert not Profile.objects.exists()
    (tmp_path / "profiles.csv").write_text(text)
    assert "Loaded" in run("import_profiles", method, str(tmp_path / "profiles.csv"), "--reason", "Study")


def test_a_profile_in_watts_is_refused(zone):
    file = upload(PLANNING.format(last="2027-03-31").replace("2.223", "2223"))
    assert "were W given as kW?" in zone.staff.refused(
        Profile, "load", method="planning-profile", file=file, reason="x"
    )
