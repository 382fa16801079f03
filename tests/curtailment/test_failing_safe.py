"""Silent meters, and relief that cannot be found."""

import pytest
from django.contrib.auth.models import User

from flexledger.reports.audit import audit_month
from tests.billing import rebuilt_alike
from tests.curtailment.constraint import OUTPUTS, figures
from tests.live import APRIL

pytestmark = pytest.mark.once

ALERTS = "Curtailment needs attention"


def home(gsp):
    return gsp.staff.get("/admin/").text


def clear_with_south_silent(gsp):
    gsp.load().offer().export("11:58", 2, north="10", west="6")
    return gsp.relieve(outputs={})


def test_a_silent_flexible_connection_is_set_to_zero_and_neither_trades_nor_counts(gsp):
    answer = clear_with_south_silent(gsp)
    # South's offer of £60 would have been taken before North's £100.
    assert figures(answer, "set_point_mw", "sold_mw") == {"north": ("8", "2"), "south": ("0", "0"), "west": ("2", "4")}
    assert (answer["without_output"], answer["unrelieved_mw"]) == (["south"], "0")
    assert [signal["set_point_kw"] for signal in gsp.south.get("signals/")["results"]] == ["0"]
    assert [each["is_silent"] for each in gsp.south.get("connections/south/periods/")["results"]] == [True]
    assert "Set to zero, as their output was unknown: south" in gsp.staff.read(gsp.period())
    assert rebuilt_alike()


@pytest.mark.parametrize(("metered", "charges"), [("0", ["70.00", "0.00"]), ("2", ["20.00", "50.00"])])
def test_a_silent_connection_pays_only_for_what_it_turns_out_to_have_exported(gsp, metered, charges):
    clear_with_south_silent(gsp)
    gsp.export("12:00", 15, north="8", south=metered, west="2")
    gsp.settle("2026-05-01 06:00")
    # North is paid £50 and West £20. South's 2 MW is 0.5 MWh, at the clearing price of £100.
    assert [gsp.month(ref)["charges"] for ref in ("north", "south")] == charges
    assert not gsp.south.get("statements/2026-04/awards/south/")["held"]
    assert audit_month(APRIL).differences == []


def test_a_meter_that_falls_silent_in_a_run_of_periods_fails_safe_after_an_hour(gsp):
    gsp.load(period_minutes=60).offer().export("11:58", 2, **OUTPUTS)
    found = []
    for start in ("12:00", "13:00", "14:00"):
        points = figures(gsp.relieve(start=start, outputs={}), "set_point_mw")
        found.append(points["south"])
        gsp.export(start, 60, north=points["north"], west=points["west"])
    assert found == ["8", "8", "0"]


def test_staff_are_alerted_to_a_silent_connection_once_in_a_run_of_periods(gsp, email):
    gsp.load().offer().export("11:58", 2, north="10", west="6")
    User.objects.update(email="control@operator.example")
    for start in ("12:00", "12:15"):
        gsp.relieve(start=start, outputs={})
    gsp.beat()
    [sent] = (each for each in email if each.subject == ALERTS)
    assert "south had no recent reading and no posted output, so was set to zero" in sent.body
    assert "south had no recent reading" in home(gsp)


def test_staff_are_alerted_to_relief_that_cannot_be_found(gsp, email):
    gsp.load().relieve("20")
    User.objects.update(email="control@operator.example")
    assert ALERTS not in home(gsp)
    # The flexible connections export 20 MW between them.
    for mw, start in (("23", "12:15"), ("23", "12:15"), ("22", "12:30"), ("30", "12:45"), ("21", "14:00")):
        gsp.relieve(mw, start)
    gsp.beat()
    told = [each.body.split(": ")[1].split(" of")[0] for each in email if each.subject == ALERTS]
    assert told == ["3 MW", "10 MW", "1 MW"]
    assert "1 MW of the 21 MW of relief could not be found" in home(gsp)
    gsp.at("2026-04-15 09:00")
    assert ALERTS not in home(gsp)


def test_staff_are_alerted_to_an_output_that_the_connection_could_not_have(connected):
    connected.relieve(outputs=OUTPUTS | {"north": "100"})
    assert "north was cleared on 100 MW, though its capacity is 10 MW" in home(connected)


def test_a_posted_output_that_is_impossible_or_an_error_code_gives_way_to_the_meter(offered):
    offered.export("11:58", 2, **OUTPUTS)
    answer = offered.relieve(outputs={"north": "10000", "south": "16.777215"})
    assert figures(answer, "output_mw") == OUTPUTS
    code, impossible = answer["warnings"]
    assert (code["place"], "16.777215' is a meter's error code" in code["cause"]) == ("outputs.south", True)
    assert impossible["cause"].startswith("10000 MW is impossible for a capacity of 10 MW")
    assert "north was cleared on 10 MW, as its posted output was impossible" in home(offered)
