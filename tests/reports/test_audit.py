import io
import json

import pytest
from django.core.management import call_command
from django.utils import timezone
from msgspec.structs import replace

from flexledger.core.calendar import Month
from flexledger.core.errors import Unknown
from flexledger.core.money import format_pence
from flexledger.dispatch.models import ProvingTest, Unavailability
from flexledger.eventlog import log
from flexledger.eventlog.models import Record
from flexledger.metering import days
from flexledger.metering.models import UnitDay
from flexledger.reports.audit import audit_month
from flexledger.reports.models import EventReport
from flexledger.reports.operations.event_reports import make_reports
from flexledger.settlement.models import AwardResult, Statement
from flexledger.settlement.operations.statements import issue_statements
from tests import market, shared
from tests.billing import Billing
from tests.live import APRIL, DAY, NEXT_DAY, award, moment
from tests.market import BY, JULY, NOW
from tests.tampering import lift_triggers, sql

pytestmark = pytest.mark.once


def differences(month=JULY):
    return "\n".join(map(str, audit_month(month).differences))


def command(*options):
    out = io.StringIO()
    try:
        call_command("audit_month", "2023-07", *options, stdout=out)
    except SystemExit as stop:
        return stop.code, out.getvalue()
    return 0, out.getvalue()


def event_of(row):
    return next(log.read(log.MARKET, [row.id])).event


def append(event):
    """What a fault in the portal could do: the hashes are sound, but the event is wrong."""
    with log.locked(log.MARKET):
        log.append([event], by=BY, at=NOW)


@pytest.fixture
def closed(db):
    market.busy_market()
    return AwardResult.objects.get(award__ref="north-award", superseded_by=None)


def test_an_honest_month_has_no_difference_in_any_version_whatever_came_later(closed):
    market.send(market.half_hours("north-1", "-500", "-500"))
    events = Record.objects.count()
    code, text = command("--json")
    counts = {"events": events, "statements": 3, "results": 3, "lines": 6, "baselines": 0, "held_awards": 1}
    counts["invoices"] = 0
    assert (code, json.loads(text)) == (0, {"is_log_intact": True, **counts, "total": "141.00", "differences": []})
    assert Record.objects.count() == events
    with pytest.raises(Unknown, match="June 2023 has no statements"):
        audit_month(JULY.plus(-1))


def test_the_london_households_february_audits_and_its_reports_add_up_to_it(db):
    data, quiet, february = shared.data("london-2013"), {"stdout": io.StringIO()}, Month(2013, 2)
    expected = json.loads((data / "expected.json").read_text())["2013-02"]["north"]
    call_command("import_book", data / "book.json", **quiet)
    files = [data / f"MAC0000{number}.csv" for number in ("05", "14", "15", "17")]
    call_command("import_readings", *files, "--positive=import", "--stamp=end", "--timezone=UTC", **quiet)
    market.close(february, now=timezone.now())
    audit = audit_month(february)
    assert (audit.differences, audit.total_pence) == ([], 11_193 + 11_624)
    make_reports(provider_id=1, award_ids=[1], month=february, by=BY, now=timezone.now())
    assert format_pence(sum(row.earned_pence for row in EventReport.objects.all())) == expected["utilisation"]


def test_the_terms_of_a_live_month_follow_from_its_events(live):
    nie = award("south-n", product="nie-dynamic", price="300", limits={"recovery_minutes": 0})
    live.load(award("north-a"), award("north-r", product="restore", units=["north-a"]), nie)
    first = live.dispatch("2")
    live.change(first, "extend", end="18:30")
    live.change(live.dispatch(start=f"{NEXT_DAY} 17:00", end=f"{NEXT_DAY} 18:00"), "stand-down")
    live.at("17:05")
    live.dispatch(start="17:06", end="17:45", product="restore")
    form = dict.fromkeys(("reason", "mitigation", "signed_by"), "Text")
    live.notify("south-n", "17:00", "17:20", remaining_mw="0.5", form=form)
    live.staff.do(Unavailability.objects.get(), "accept", reason="Unplanned")
    live.notify("north-a", f"{NEXT_DAY} 19:00", "2026-05-02 00:00")
    live.at("17:50")
    live.south.ok("post", "units/south-n/stop/")
    live.change(first, "stop", end="18:10")
    live.at("19:00")
    live.south.ok("delete", "units/south-n/stop/")
    live.staff.do(ProvingTest, "arrange", award="south-n", start=f"{NEXT_DAY} 10:00", end=f"{NEXT_DAY} 10:30")
    live.south.get("signals/")
    live.meter("south-n", f"{NEXT_DAY} 10:00", f"{NEXT_DAY} 10:30", kw="-1000")
    live.beat(moment(f"{NEXT_DAY} 11:00"))
    assert len(live.result("north-a")["lines"]) == 3
    audit = audit_month(APRIL)
    assert (audit.differences, audit.results, ProvingTest.objects.get().outcome) == ([], 3, "failed")


def test_it_follows_stops_and_amendments_as_the_close_does(db, time_machine):
    live = Billing(time_machine).load(award("north-a"))
    for start, end in (("16:00", "16:30"), ("17:00", "18:00"), (f"{NEXT_DAY} 18:00", f"{NEXT_DAY} 19:00")):
        live.dispatch("1", start, end)
    live.at("18:00")
    live.north.ok("post", "units/north-a/stop/")
    live.at("18:30")
    live.north.ok("delete", "units/north-a/stop/")
    live.meter("north-a", "16:00", "18:00")
    live.meter("north-a", f"{NEXT_DAY} 18:00", f"{NEXT_DAY} 19:00")
    live.beat("2026-05-01 06:00")
    live.amend("void", instruction="1")
    live.amend("retime", instruction="2", start=f"{DAY} 17:00", end=f"{DAY} 17:30")
    live.amend("end_award", award="north-a", end=f"{NEXT_DAY} 18:30")
    audit = audit_month(APRIL)
    # 3 hours of Tuesday and 2½ of Wednesday at £10, and two half-hour events at £100.
    assert (audit.differences, audit.results, audit.total_pence) == ([], 4, 15_500)


@pytest.mark.parametrize("kind", ["award.settled", "readings.stored", "instruction.recorded"])
def test_an_edited_event_is_named_and_stops_the_audit(closed, kind):
    record = Record.objects.filter(type=kind).first()
    lift_triggers()
    sql("UPDATE eventlog_event SET body = %s WHERE id = %s", bytes(record.body)[:-1], record.id)
    code, text = command()
    assert (code, f"position {record.position}: does not match its hash" in text) == (1, True)
    assert "was not recomputed" in text


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("UPDATE settlement_statement SET utilisation_pence = 1", "give its utilisation as £0.01, not £70.00"),
        ("UPDATE settlement_awardresult SET superseded_by = NULL", "give its superseded by as None"),
        ("UPDATE settlement_awardresult SET hold_code = ''", "award south-held, market position"),
        ("DELETE FROM settlement_awardresult", "the read models lack it"),
        ("UPDATE settlement_statement SET id = id + 1000", "the read models hold statement 10"),
        ("DELETE FROM baselines_baseline", "baseline for unit north-1 at 2023-07-03T16:00:00Z is not the log's"),
    ],
)
def test_an_edited_read_model_is_found_until_a_rebuild(closed, change, cause):
    sql(change)
    code, text = command()
    assert (code, cause in text) == (1, True)
    call_command("rebuild", stdout=io.StringIO())
    assert command()[0] == 0


def test_a_month_closed_on_edited_readings_is_found_even_after_a_rebuild(closed):
    row = UnitDay.objects.get(unit__ref="south-1")
    watts = row.watts()
    watts[33] = 0
    sql("UPDATE metering_unitday SET packed_watts = %s WHERE id = %s", days.pack_day(watts), row.id)
    assert "reading for unit south-1 at 2023-07-03T16:30:00Z is not the log's" in differences()
    market.close()
    call_command("rebuild", stdout=io.StringIO())
    assert "line 2 is recorded as £100.00, but settles again as £50.00" in differences()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("UPDATE dispatch_instruction SET price_e4 = 9000000", "of 1 MW at £900, which the log does not give"),
        ("DELETE FROM dispatch_unavailability", "lacks unavailability from 2023-07-03T17:30:00Z"),
        ("UPDATE trades_availabilitywindow SET capacity_w = 2000000", "has availability from"),
        ("UPDATE trades_award SET scheme = 'ena-2024'", "settled under ena-2024, but the award is under elexon-2026"),
        ("""UPDATE trades_award SET parameters = %s""", "a multiplier of 0, but the award's is 3"),
        ("UPDATE trades_groupmember SET unit_id = 1", "its provider or units are not the award's"),
    ],
)
def test_a_month_closed_on_edited_terms_is_found(closed, change, cause):
    sql(change, *([json.dumps(closed.award.parameters | {"multiplier": "0"})] if "%s" in change else []))
    market.close()
    assert cause in differences()


def test_totals_that_do_not_add_up_are_found(closed):
    append(replace(event_of(closed), utilisation_pence=7_001))
    issue_statements(provider_ids=[closed.provider_id], month=JULY, by=BY, now=NOW)
    assert differences().endswith("its utilisation is £70.01, but those lines add up to £70.00")
    statement = event_of(Statement.objects.get(provider__ref="south"))
    append(replace(statement, version=3, availability_pence=1, results=statement.results[:1], held_awards=0))
    for cause in (
        "be version 2",
        "does not list exactly",
        "counts 0 held",
        "is £0.01, but its results add up to £7.50",
    ):
        assert cause in differences()
