"""Silent assets and estimates in a case that someone writes by hand."""

import pytest

from flexledger.core.errors import InvalidInput
from flexledger.rules.formats.case import read_case, write_case
from flexledger.rules.formats.result import write_settlement
from flexledger.rules.payments import settling

HOUR = {"start": "2026-01-05T17:00:00Z", "end": "2026-01-05T18:00:00Z"}


def run(*mw):
    return [{"start": HOUR["start"], "minutes": 60 // len(mw), "mw": list(mw)}]


def case(*, scheme="ena-2024", mw="1", fee=None, **unit):
    return {
        "scheme": scheme,
        "month": "2026-01",
        "availability": [{**HOUR, "capacity_mw": "1", "price": fee}] if fee else [],
        "events": [{**HOUR, "dispatched_mw": mw, "price": "100"}],
        "units": [{"ref": "u", "baseline": run("-1"), **unit}],
    }


def settled(document):
    found = write_settlement(settling.settle(read_case(document)))
    assert write_settlement(settling.settle(read_case(write_case(read_case(document))))) == found
    return found["total"], found["needs_review"]


def silent(mw, **more):
    return [{**HOUR, "capacity_mw": mw, "unit_capacity_mw": "2", **more}]


def test_silent_assets_sit_at_their_share_by_capacity_unless_their_own_is_given():
    # A fiftieth of −1 MW leaves 98% delivered, and −0.04 MW leaves 96%.
    assert settled(case(metered=run("0"), silent=silent("0.04"))) == ("98.00", False)
    assert settled(case(metered=run("0"), silent=silent("0.04", baseline_mw="-0.04"))) == ("96.00", False)


@pytest.mark.parametrize(("mw", "metered", "total"), [("1", "0", "95.00"), ("-1", "-1.9", "95.00")])
def test_the_worst_that_silent_assets_could_do_is_against_the_service(mw, metered, total):
    # At −0.05 MW they leave 95%. At their 0.1 MW rating, demand down gets 90% and demand up 80%: 72 and 40 pounds.
    assert settled(case(mw=mw, metered=run(metered), silent=silent("0.1"))) == (total, True)


def test_an_estimate_counts_only_where_there_is_no_reading():
    assert settled(case(metered=run("-1", None), estimated=run("0"))) == ("50.00", False)


def test_any_gap_under_flexible_power_is_reviewed_only_where_it_pays_availability():
    gappy = {"scheme": "flexible-power", "metered": run("0", None)}
    assert [settled(case(**gappy, fee=fee))[1] for fee in ("10", None)] == [True, False]


@pytest.mark.parametrize(
    ("unit", "cause"),
    [
        ({"metered": run("0", None), "silent": silent("0.1")}, "silent.0.: needs a metered value throughout"),
        ({"metered": run("0"), "silent": silent("3")}, "no more than unit_capacity_mw"),
        ({"metered": run("0"), "silent": silent("0.1") * 2}, "overlaps"),
    ],
)
def test_a_silence_that_cannot_be_is_refused_at_its_place(unit, cause):
    with pytest.raises(InvalidInput, match=cause):
        read_case(case(**unit))
