from datetime import datetime

import pytest
from django.db import IntegrityError

from flexledger.core.calendar import LONDON, Month
from flexledger.eventlog import jobs, log
from flexledger.eventlog.models import Job, Record
from flexledger.eventlog.operations import rebuild
from flexledger.eventlog.verification import verify
from flexledger.reports.operations.due_reports import MAKE_REPORTS, queue_reports
from flexledger.rules.payments import settling
from flexledger.settlement.models import AwardResult, Statement
from flexledger.settlement.operations import awards, close, statements
from flexledger.settlement.operations.statements import issue_statements
from flexledger.settlement.queries.statements import results_in, statement_of, working_of
from tests import market
from tests.market import BY, IN_FULL, JULY, NOW, award, book, half_hours, lift_the_lock, meet_at, send, unit
from tests.rules.documents import event, run


@pytest.fixture
def delivered(db):
    market.load()
    send(half_hours("north-1") + half_hours("south-1"))


def versions():
    return sorted(Statement.objects.values_list("provider__ref", "version"))


def test_a_statement_is_provisional_and_records_the_positions_that_it_came_from(delivered):
    market_position, readings_position = log.heads(log.MARKET, 1)
    assert market.close() == {"north": IN_FULL, "south": IN_FULL}
    statement = statement_of(provider_id=1, month=JULY)
    assert (statement.status, statement.market_position) == ("provisional", market_position)
    assert statement.readings_position == readings_position == 1


def test_closing_again_adds_nothing_to_the_log_even_after_a_rebuild_or_unrelated_readings(delivered):
    market.close()
    events = Record.objects.count()
    rebuild()
    market.close()
    assert Record.objects.count() == events
    send({"unit": "north-1", "start": "2023-07-03T20:00:00Z", "kwh": "7"})
    market.close()
    assert versions() == [("north", 1), ("south", 1)]


def test_a_correction_reissues_only_its_own_statement_and_the_old_one_still_shows_its_working(delivered):
    market.close()
    send(half_hours("north-1", "0", "-100"))
    # £50 + £50 × 0.8 × 0.5, and a factor of 0.9.
    assert market.close()["north"] == {"availability": "18.00", "utilisation": "70.00", "total": "88.00"}
    assert versions() == [("north", 1), ("north", 2), ("south", 1)]
    for version, amount, metered in ((1, "100.00", "0"), (2, "70.00", "-0.2")):
        [result] = results_in(statement_of(provider_id=1, month=JULY, version=version))
        working = working_of(result, 2)
        assert (working.line.amount, working.rows[-1]["metered_mw"]) == (amount, metered)


def test_an_award_with_no_baseline_is_held_until_it_has_one_and_the_rest_go_on(db):
    awards = [award("good", "n1"), award("bad", "n2")]
    market.load(book(units=[unit("n1", "north"), unit("n2", "north", baseline=run("-1", minutes=45))], awards=awards))
    send(half_hours("n1") + half_hours("n2"))
    reason = "unit n2 has no baseline for 15 of the dispatched minutes, starting at 2023-07-03T16:45:00Z"
    closed = market.close()
    held = closed["north"].pop("held")
    assert (closed, list(held)) == ({"north": IN_FULL}, ["bad"])
    assert held["bad"].startswith(f"{reason}\nunit n2: it has no assets and no assigned method")
    market.load({"units": [unit("n2", "north")]})
    assert market.close() == {"north": {"availability": "40.00", "utilisation": "200.00", "total": "240.00"}}


def test_a_fault_in_one_awards_calculation_holds_only_that_award(db, monkeypatch):
    market.load(book(units=[unit("n1", "north"), unit("n2", "north")], awards=[award("a", "n1"), award("b", "n2")]))
    send(half_hours("n1"))
    real = settling.settle_many
    monkeypatch.setattr(
        settling, "settle_many", lambda cs: 1 / 0 if any(c.units[0].ref == "n2" for c in cs) else real(cs)
    )
    north = market.close()["north"]
    assert (north["total"], list(north["held"])) == ("120.00", ["b"])
    assert "ZeroDivisionError" in north["held"]["b"]


def test_an_event_that_crosses_midnight_is_held_while_it_runs_and_then_paid_in_its_own_month(db, time_machine):
    start, end = "2023-07-31T22:30:00Z", "2023-07-31T23:30:00Z"
    late = award("late", "n1", availability=[], events=[event(start=start, end=end)])
    market.load(book(units=[unit("n1", "north", baseline=run("-1", start=start))], awards=[late]))
    time_machine.move_to(datetime(2023, 8, 1, 0, 10, tzinfo=LONDON))
    assert "an event runs until" in market.close(now=JULY.ends_at)["north"]["held"]["late"]
    time_machine.move_to(datetime(2023, 9, 2, tzinfo=LONDON))
    send([{"unit": "n1", "start": start, "kwh": 0}, {"unit": "n1", "end": end, "kwh": 0}])
    assert market.close()["north"]["total"] == "100.00"
    assert market.close(JULY.plus(1), now=JULY.plus(1).ends_at)["north"]["total"] == "0.00"


def test_gaps_are_counted_on_the_statement_and_a_partial_one_is_flagged(db):
    market.load(book(units=[unit("n1", "north"), unit("n2", "north")], awards=[award("a", "n1", "n2")]))
    send(half_hours("n1") + half_hours("n2", "-500", None))
    market.close()
    statement = Statement.objects.get()
    assert (statement.total_pence, statement.missing_minutes, statement.needs_review) == (12_000, 30, True)


def test_the_close_fans_out_into_jobs_of_bounded_size(db, monkeypatch):
    monkeypatch.setattr(close, "AWARDS_PER_JOB", 2)
    refs = [f"u{i}" for i in range(5)]
    market.load(book(units=[unit(ref, "north") for ref in refs], awards=[award(ref, ref) for ref in refs]))
    send([reading for ref in refs for reading in half_hours(ref)])
    assert market.close()["north"]["total"] == "600.00"
    assert [len(job.arguments["award_ids"]) for job in Job.objects.filter(stage=0).order_by("id")] == [2, 2, 1]


def test_a_month_cannot_be_closed_before_its_london_midnight(delivered):
    with pytest.raises(close.MonthNotOver):
        market.close(now=datetime(2023, 7, 31, 23, 59, tzinfo=LONDON))
    assert market.close(now=datetime(2023, 8, 1, tzinfo=LONDON))["north"] == IN_FULL


def test_a_month_with_no_awards_closes_to_nothing(delivered):
    assert (market.close(Month(2023, 1)), Job.objects.count()) == ({}, 0)


def test_a_notice_that_arrives_during_the_calculation_is_not_missed(delivered, monkeypatch):
    real, notices = awards._calculate, [[{"start": "2023-07-03T17:00:00Z", "end": "2023-07-03T18:00:00Z"}]]

    def calculate_as_a_notice_arrives(inputs, now):
        if notices:
            market.load({"awards": [award("north-award", "north-1", unavailable=notices.pop())]})
        return real(inputs, now)

    monkeypatch.setattr(awards, "_calculate", calculate_as_a_notice_arrives)
    assert market.close()["north"]["availability"] == "10.00"
    assert AwardResult.objects.filter(provider_id=1).count() == 1


def test_a_notice_between_two_commits_of_a_job_has_only_its_own_commit_calculated_again(db, monkeypatch):
    monkeypatch.setattr(awards, "AWARDS_PER_COMMIT", 2)
    refs = [f"u{i}" for i in range(5)]
    market.load(book(units=[unit(ref, "north") for ref in refs], awards=[award(ref, ref) for ref in refs]))
    send([reading for ref in refs for reading in half_hours(ref)])
    calculate, calculated, sizes = awards._calculate, awards.CalculatedAwards, []

    def count_cases(inputs, now):
        sizes.append(len(inputs.cases))
        return calculate(inputs, now)

    def reckon_as_a_notice_arrives(*fields):
        if sizes == [5] and AwardResult.objects.count() == 2:
            notice = {"start": "2023-07-03T17:00:00Z", "end": "2023-07-03T18:00:00Z"}
            market.load({"awards": [award("u3", "u3", unavailable=[notice])]})
        return calculated(*fields)

    monkeypatch.setattr(awards, "_calculate", count_cases)
    monkeypatch.setattr(awards, "CalculatedAwards", reckon_as_a_notice_arrives)
    assert market.close()["north"]["availability"] == "90.00"  # Five at £20, less one hour at £10.
    assert (sizes, AwardResult.objects.count()) == ([5, 2], 5)


def test_a_result_that_comes_while_a_statement_waits_for_the_lock_is_on_it(delivered, monkeypatch):
    def settle():
        awards.settle_awards(provider_id=1, award_ids=[1], month=JULY, by=BY, now=NOW)

    def lock_after_a_correction(*chains):
        monkeypatch.undo()
        send(half_hours("north-1", second="-100"))
        settle()
        return log.locked(*chains)

    settle()
    monkeypatch.setattr(log, "locked", lock_after_a_correction)
    issue_statements(provider_ids=[1], month=JULY, by=BY, now=NOW)
    # The second half hour delivers 80%, at a multiplier of 0.5.
    assert Statement.objects.get().utilisation_pence == 5_000 + 5_000 * 0.8 * 0.5


def test_reports_wait_for_a_close_unless_it_has_failed(delivered):
    def queued():
        queue_reports(now=NOW)
        return Job.objects.filter(kind=MAKE_REPORTS).count()

    run = close.start_close(month=JULY, by=BY, now=NOW)
    assert queued() == 0
    Job.objects.filter(run=run, stage=0).update(state=Job.State.FAILED)
    assert queued() == 2


def due(*when):
    return close.start_due_closes(by=BY, now=datetime(*when, tzinfo=LONDON))


def test_the_schedule_closes_a_month_once_from_six_on_the_first(db):
    market.load(now=datetime(2023, 6, 1, tzinfo=LONDON))
    assert due(2023, 8, 1, 5, 59) == []
    assert due(2023, 8, 1, 6, 0) == [JULY]
    assert due(2023, 8, 1, 6, 1) == []
    jobs.wait_for(Job.objects.first().run)
    Job.objects.all().delete()
    assert (due(2023, 8, 20), versions()) == ([], [("north", 1), ("south", 1)])


def test_a_close_by_hand_just_after_midnight_does_not_cancel_the_scheduled_one(db, time_machine):
    market.load(now=datetime(2023, 6, 1, tzinfo=LONDON))
    time_machine.move_to(JULY.ends_at)
    market.close(now=JULY.ends_at)
    assert due(2023, 8, 1, 6, 0) == [JULY]


def test_the_schedule_catches_up_after_downtime(db):
    market.load(now=datetime(2023, 6, 1, tzinfo=LONDON))
    assert due(2023, 10, 9) == [JULY]


def test_the_schedule_leaves_history_that_is_being_loaded_to_a_person(db):
    market.load(now=datetime(2023, 8, 2, tzinfo=LONDON))
    assert due(2023, 8, 3) == []


def race_two_closes(monkeypatch):
    market.load()
    send(half_hours("north-1") + half_hours("south-1"))
    meet_at(monkeypatch, awards, "_calculate")
    meet_at(monkeypatch, statements, "_added_up")


def test_two_closes_racing_make_one_statement(committed_db, monkeypatch):
    race_two_closes(monkeypatch)
    assert market.at_once(market.close, market.close) == [{"north": IN_FULL, "south": IN_FULL}] * 2
    assert (versions(), AwardResult.objects.count()) == ([("north", 1), ("south", 1)], 2)
    assert Record.objects.filter(type="month.closed").count() == 1
    assert set(Job.objects.values_list("attempts", flat=True)) == {1}
    assert verify().events == Record.objects.count()


@pytest.mark.postgresql
def test_without_the_lock_the_same_race_collides(committed_db, monkeypatch):
    """The control for the test above: it shows that the two closes there really do meet."""
    race_two_closes(monkeypatch)
    lift_the_lock(monkeypatch)
    meet_at(monkeypatch, log, "digest")

    def settle():
        awards.settle_awards(provider_id=1, award_ids=[1], month=JULY, by=BY, now=NOW)

    with pytest.raises(IntegrityError):
        market.at_once(settle, settle)
