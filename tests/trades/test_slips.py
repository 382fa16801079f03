"""Staff's forms for trades refuse the impossible, and ask about the unlikely."""

import io
import json

import pytest
from django.core.management import call_command

from flexledger.core.errors import RuleBroken
from flexledger.registry.models import Zone
from flexledger.trades.models import AwardWeek, Opportunity
from tests.gateway import opportunity, upload
from tests.trades.test_weeks import win

TAKEN = "T is already the ref of Dynamic in zone DYN, from 1 Apr 2026 to 30 Apr 2026. This replaces its "


def evenings(mw):
    return [{"periods": [{"start": "16:00", "end": "18:00", "target_mw": mw}]}]


def sheet(**changes):
    return upload(json.dumps([opportunity(**changes)]))


def load_anyway(gateway, **changes):
    """Gives what staff were asked."""
    stored = list(Opportunity.objects.values())
    answer = gateway.staff.attempt(Opportunity, "load", file=sheet(**changes))
    assert (answer.status_code, list(Opportunity.objects.values())) == (200, stored)
    gateway.staff.do(Opportunity, "load", file=sheet(**changes), confirmed=answer.context["unlikely"].answer)
    return str(answer.context["unlikely"])


@pytest.mark.parametrize(
    ("changes", "doubt"),
    [
        ({"windows": evenings("400")}, "buys up to 400 MW in one zone"),
        ({"windows": evenings("40"), "zone": "LV1", "product": "sustain", "availability_ceiling": None}, "an LV zone"),
        ({"least_response_kw": "5000"}, "no response under 5000 kW"),
        ({"maximum_mwh": "0.04"}, "under 1% of the 44 MWh"),
        ({"availability_ceiling": "500", "utilisation_ceiling": "20"}, "are they swapped?"),
        ({"availability_ceiling": "0", "utilisation_ceiling": "0"}, "pays nothing"),
        ({"availability_ceiling": "3000", "utilisation_ceiling": "5000"}, "£3,000.00/MW/h"),
        ({"utilisation_ceiling": "50000"}, "£50,000.00/MWh"),
        ({"start_date": "2062-04-01", "end_date": "2062-04-30"}, "starts on 1 Apr 2062"),
        ({"opens_at": "2025-02-01 09:00"}, "open for over a year"),
        ({"zone": "EMPTY"}, "has no postcodes, assets or units"),
    ],
)
def test_an_unlikely_opportunity_is_stored_only_once_it_is_confirmed(gateway, changes, doubt):
    gateway.staff.load(Zone, "ref,type\nEMPTY,dynamic\n")
    assert doubt in load_anyway(gateway, **changes)
    assert Opportunity.objects.count() == 1


def test_an_opportunity_that_would_buy_nothing_is_refused(gateway):
    assert "would buy nothing" in gateway.staff.refused(Opportunity, "load", file=sheet(windows=evenings("0")))


def test_the_form_and_a_sheet_ask_before_replacing_the_opportunity_that_has_the_ref(gateway):
    gateway.offer(opportunity())
    assert f"{TAKEN}utilisation ceiling" in load_anyway(gateway, utilisation_ceiling="400")
    values = opportunity(zone="SEC", product="secure", utilisation_ceiling="400", direction="demand-down")
    values |= {"windows": "", "term": "long-term", "periods": "W1, , mon-fri, 16:00, 18:00, 0, 1, 1"}
    assert f"{TAKEN}zone, product" in gateway.staff.doubts(Opportunity, "set_one", **values)
    assert Opportunity.objects.get().zone.ref == "DYN"
    gateway.staff.insist(Opportunity, "set_one", **values)
    assert Opportunity.objects.get().zone.ref == "SEC"


def test_the_command_reports_a_change_and_refuses_another_opportunity_under_the_ref_unless_told(gateway, tmp_path):
    def command(*options, **changes):
        (path := tmp_path / "trades.json").write_text(json.dumps([opportunity(**changes)]))
        call_command("import_opportunities", str(path), *options, stdout=io.StringIO(), stderr=(said := io.StringIO()))
        return said.getvalue()

    assert command() == command() == ""
    may = {"start_date": "2026-05-01", "end_date": "2026-05-31"}
    with pytest.raises(RuleBroken, match="give --replace"):
        command(**may)
    said = command(windows=evenings("400"))
    assert f"{TAKEN}periods" in said
    assert "400 MW" in said
    assert Opportunity.objects.get().terms.periods[0].target_w == 400_000_000
    command("--replace", **may)
    assert Opportunity.objects.get().terms.start_date.month == 5


def test_accepting_a_sliver_of_what_was_declared_asks_whether_mw_were_meant(gateway, traders):
    north = win(gateway, traders[0], weekly=True)
    gateway.beat("2026-04-09 09:00")
    week = AwardWeek.objects.get(monday="2026-04-13")
    assert gateway.staff.attempt(week, "accept", most_w="0.5").status_code == 200
    assert north.get("awards/T-1/weeks/2026-04-13/")["accepted"] == []
    gateway.staff.insist(week, "accept", most_w="0.5")
    assert north.get("awards/T-1/weeks/2026-04-13/")["accepted"][0]["capacity_kw"] == "0.5"
