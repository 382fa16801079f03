import csv
import io
from collections import Counter
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from flexledger.baselines.models import Assignment
from flexledger.core.errors import Refusal
from flexledger.dispatch.models import Instruction
from flexledger.eventlog.models import Record
from flexledger.eventlog.operations import rebuild
from flexledger.registry.models import Provider, Unit
from flexledger.trades.models import Award
from flexledger.trades.operations.awards import cut_short
from tests import commands, market, shared
from tests.gateway import Staff

pytestmark = [pytest.mark.once("postgresql"), pytest.mark.django_db]

NUMBERS = ("_mw_req", "_price", "_mwh_req", "hours_requested")


def row(start="16:00", end="18:00", *, day="2023-07-03", available=("0", "0"), used=("0", "0"), **changes):
    """The times are UTC, an hour behind London's."""
    hours = int(end[:2]) - int(start[:2]) + Decimal(int(end[3:]) - int(start[3:])) / 60
    local = [f"{day}T{int(clock[:2]) + 1}{clock[2:]}:00+01:00" for clock in (start, end)]
    return {
        "company_name": "Example Flex",
        "fu_id": "Quay 1",
        "zone": "Old Quay",
        "product": "Scheduled Availability",
        "start_time_local": local[0],
        "end_time_local": local[1],
        "availability_mw_req": available[0],
        "utilisation_mw_req": used[0],
        "availability_price": available[1],
        "utilisation_price": used[1],
        "availability_mwh_req": str(Decimal(available[0]) * hours),
        "utilisation_mwh_req": str(Decimal(used[0]) * hours),
        "technology": "Heat pumps",
        "dispatch_type": "demand_turn_down",
        "hours_requested": str(hours),
        "dispatch_method": "email",
        "start_time_utc": f"{day} {start}:00+00:00",
        "end_time_utc": f"{day} {end}:00+00:00",
        "time_utc": f"{start}:00+00:00",
    } | changes


ROWS = [
    row(available=("0.5", "10")),
    row(available=("0.5", "10")),
    row(available=("0.2", "25")),
    row(end="17:00", used=("0.6", "100")),
    row("16:30", "17:00", used=("0.4", "200"), product="Day-Ahead"),
]


def as_csv(rows):
    (writer := csv.DictWriter(text := io.StringIO(), list(rows[0]))).writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()


def written(rows, path):
    path.write_bytes(as_csv(rows))
    return path


@pytest.fixture
def load(tmp_path):
    def run(rows, baseline="zero", minutes="30"):
        path = rows if hasattr(rows, "open") else written(rows, tmp_path / "dispatches.csv")
        return commands.run("import_dispatches", path, "--baseline", baseline, "--minutes", minutes).partition(": ")[2]

    return run


def exported(*months):
    return list(csv.DictReader(io.StringIO(commands.run("export_dispatches", *months).removeprefix("\ufeff"))))


def values(rows):
    """Of the published columns, in any order of rows."""
    return Counter(tuple(Decimal(r[name]) if name.endswith(NUMBERS) else r[name] for name in ROWS[0]) for r in rows)


def refusal(load, rows):
    events = Record.objects.count()
    with pytest.raises(Refusal) as refused:
        load(rows)
    assert Record.objects.count() == events
    return str(refused.value)


def test_rows_come_back_as_they_went_and_are_paid_as_tranches_with_one_event_a_minute(load):
    assert load(ROWS) == "stored 5 rows, 1 provider, 1 zone, 1 unit, 4 awards, 2 events\n"
    assert values(exported("2023-07")) == values(ROWS)
    assert list(Instruction.objects.order_by("starts_at").values_list("dispatched_w", "price_e4")) == [
        (600_000, 1_000_000),
        (1_000_000, 1_400_000),
    ]
    market.send(market.half_hours("Quay 1", "300", "500"))
    # Two hours of 0.5, 0.5 and 0.2 MW at £10, £10 and £25. Then 0.6 MWh at £100, and 0.2 MWh at £200.
    assert market.close() == {"Example Flex": {"availability": "30.00", "utilisation": "100.00", "total": "130.00"}}
    before = market.read_model_rows()
    rebuild()
    assert market.read_model_rows() == before


def test_an_event_lowers_the_availability_of_its_own_product_even_where_it_overlaps_another(load):
    load(
        [
            ROWS[0],
            ROWS[3] | {"end_time_utc": "2023-07-03 17:00"},
            row(end="17:00", used=("0.4", "200"), product="Day-Ahead"),
        ]
    )
    market.send(market.half_hours("Quay 1", "0", "0"))
    assert market.close()["Example Flex"]["total"] == "0.00"


def test_demand_turn_up_is_paid_for_importing_more(load):
    load([row(end="17:00", used=("1", "50"), product="Day-Ahead", dispatch_type="demand_turn_up")])
    market.send(market.half_hours("Quay 1", "-500", "-500"))
    assert market.close()["Example Flex"]["total"] == "50.00"


def test_loading_again_or_loading_the_export_changes_nothing_even_after_a_new_name(load):
    load(ROWS)
    Staff().do(Provider.objects.get(), "rename", name="Example Energy", reason="Sold")
    events = Record.objects.count()
    assert load(ROWS[::-1], "nomination", "1") == load(exported("2023-07")) == "stored nothing new\n"
    assert Record.objects.count() == events
    assert (Unit.objects.get().minutes, Assignment.objects.get().method) == (30, "zero")


def test_a_longer_file_adds_only_its_new_rows_and_a_peak_month_stays_one_award(load):
    peak = [row(day=f"2023-07-0{day}", used=("1", "5"), product="Peak Reduction", fu_id="Quay 2") for day in (4, 5)]
    load([*ROWS, peak[0]])
    assert load(longer := [*ROWS, *peak, ROWS[0]]) == "stored 2 rows, 1 award, 1 event\n"
    assert values(exported("2023-07")) == values(longer)
    assert Award.objects.filter(scheme="peak-reduction").count() == 1


def test_an_amended_row_is_refused_and_not_paid_beside_the_stored_one(load):
    load(ROWS)
    award = "award 'Quay 1-scheduled-availability-2023-07"
    assert f"line 4 (unit 'Quay 1', from 2023-07-03T16:00:00Z): {award}-3' already has availability" in refusal(
        load, [*ROWS[:2], row(available=("0.2", "26"))]
    )
    assert f"line 2 ({award}', from 2023-07-03T16:00:00Z): overlaps the event" in refusal(
        load, [row(end="17:00", used=("0.6", "101"))]
    )


def test_rows_go_to_a_books_unit_but_cannot_repeat_its_availability(load):
    market.load(market.book(awards=[market.award("x", "north-1", stacked=True, events=[])]))
    north = {"company_name": "North Ltd", "fu_id": "north-1", "zone": "Z"}
    assert "award 'x' already has availability" in refusal(load, [row(available=("1", "10"), **north)])
    assert load([row(day="2023-07-04", available=("1", "10"), **north)]) == "stored 1 row, 1 award\n"
    assert not Assignment.objects.exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"product": "Week-Ahead"}, "line 3, product (unit 'Quay 1', from 2023-07-03 19:00:00+00:00): unknown product"),
        ({"zone": "Harbour"}, "the unit belongs to 'Example Flex' in zone 'Old Quay' on line 2"),
        ({"start_time_local": "2023-07-03 19:00"}, "is not the same time as start_time_utc"),
        ({"hours_requested": "2"}, "differs from the 1 hours to its end"),
        (
            {"utilisation_price": ""},
            "line 3, utilisation_price (unit 'Quay 1', from 2023-07-03 19:00:00+00:00): is miss",
        ),
        ({"utilisation_mw_req": ""}, "is blank or zero, though utilisation_mwh_req is not"),
        ({"utilisation_mw_req": "-1"}, "is negative"),
        ({"utilisation_mw_req": "0", "utilisation_mwh_req": "0"}, "asks for neither"),
        ({"dispatch_type": "down"}, "unknown dispatch type"),
        ({"end_time_utc": "2199-01-01 00:00", "end_time_local": ""}, "has not ended yet"),
        (
            {"utilisation_price": "6"},
            "(award 'Quay 1-peak-reduction-2023-07', from 2023-07-03T19:00:00Z): must have the",
        ),
        ({"end_time_utc": "2023-09-03 20:00", "end_time_local": "", "hours_requested": ""}, "31 days"),
    ],
)
def test_a_bad_row_refuses_the_file_and_is_named(load, changes, message):
    peak = {"used": ("1", "5"), "product": "Peak Reduction"}
    found = refusal(load, [row(**peak), row("19:00", "20:00", **peak) | changes])
    assert message in found
    assert "line 3" in found


def test_times_that_a_spreadsheet_has_stripped_of_their_offsets_keep_their_columns_clock(load):
    times = {"start_time_local": "23/07/2023 17:00", "end_time_local": "", "start_time_utc": ""}
    load([row(available=("1", "10")) | times | {"end_time_utc": "23/07/2023 18:00"}])
    assert values(exported("2023-07")) == values([row(day="2023-07-23", available=("1", "10"))])


def test_the_export_leaves_out_what_staff_have_since_taken_away(load):
    load([ROWS[0], ROWS[3], row(day="2023-07-04", available=("0.5", "10"))])
    end = datetime(2023, 7, 3, 17, tzinfo=UTC)
    cut_short(award=Award.objects.get(), ends_at=end, reason="Left", by=market.BY, now=market.NOW)
    assert values(exported("2023-07")) == values([row(end="17:00", available=("0.5", "10")), ROWS[3]])


def test_uk_power_networks_dispatches_load_as_published_and_come_back(load):
    path = shared.data("ukpn/flexibility_dispatches_2025-01_03_10.csv")
    assert load(path, "recent-history").startswith("stored 2,401 rows, 6 providers, 45 zones, 103 units")
    assert load(path) == "stored nothing new\n"
    published = list(csv.DictReader(io.StringIO(path.read_text("utf-8-sig"))))
    assert values(exported(*{each["start_time_local"][:7] for each in published})) == values(published)
    text = commands.run("export_return", "dispatch", "2025-01-01", "2025-12-31").removeprefix("\ufeff")
    returned = list(csv.DictReader(io.StringIO(text)))
    for ours, theirs in (("Utilisation (MWh)", "utilisation_mwh_req"), ("Availability (MWh)", "availability_mwh_req")):
        assert sum(Decimal(each[ours]) for each in returned) == sum(Decimal(each[theirs]) for each in published) > 0
    assert len(returned) == len(published)
