"""Closing months under the schemes of traded products. NIE's July 2023 runs from Sunday 25 June to Saturday 29 July."""

from datetime import datetime, timedelta

import pytest

from flexledger.core.calendar import Month
from flexledger.eventlog.models import Record
from flexledger.rules.formats.case import write_case
from flexledger.settlement.models import AwardResult
from flexledger.settlement.operations import awards
from flexledger.settlement.queries.statements import awards_in, case_of, lines_of, results_in, statement_of, working_of
from tests import market
from tests.market import JULY, award, book, half_hours, send, unit
from tests.rules.documents import event, result, run, window

JUNE, AUGUST = Month(2023, 6), Month(2023, 8)
HISTORY = "2023-06-19T16:00:00Z"


def later(start, minutes):
    return (datetime.fromisoformat(start) + timedelta(minutes=minutes)).isoformat()


def hour(start):
    return {"start": start, "end": later(start, 60)}


def nie_award(starts, **changes):
    terms = {"availability": [window(price="300")], "events": [event(**hour(start)) for start in starts]}
    return award("nie", "n1", scheme="nie-flex", **terms | changes)


def load(deliveries, **changes):
    """An hour of 1 MW from each start, and £300 of availability on 3 July. 0 kWh is full delivery, and −250 is half."""
    baseline = [piece for start in deliveries for piece in run("-1", start=start)]
    market.load(book(units=[unit("n1", "north", baseline=baseline)], awards=[nie_award(deliveries, **changes)]))
    for start, kwh in deliveries.items():
        deliver(start, kwh)


def deliver(start, kwh):
    send([{"unit": "n1", "start": at, "kwh": kwh} for at in (start, later(start, 30))])


def result_of(month=JULY, version=None):
    [found] = results_in(statement_of(provider_id=1, month=month, version=version))
    return found


def test_each_scheme_closes_beside_the_others_and_shows_its_working(db):
    names = ["flexible-power", "flexible-power-restore", "nie-flex"]
    market.load(book(units=[unit(n, "north") for n in names], awards=[award(n, n, scheme=n) for n in names]))
    send([reading for name in names for reading in half_hours(name, "0", "-100")])
    market.close()
    results = list(results_in(statement_of(provider_id=1, month=JULY)))
    # Half an hour in full and half an hour at 80%, which flexible-power tapers to 50%.
    assert [(r.availability_pence, r.utilisation_pence) for r in results] == [(1800, 7500), (0, 9000), (2000, 9000)]
    assert all(working_of(r, n).rows for r in results for n in range(1, len(lines_of(r)) + 1))


def test_an_event_is_paid_once_in_the_month_in_which_its_week_ends(db, time_machine):
    load({HISTORY: "0", "2023-06-26T16:00:00Z": "-50", "2023-07-31T16:00:00Z": "-100"})
    time_machine.move_to(AUGUST.ends_at)
    paid = [market.close(month, now=AUGUST.ends_at)["north"]["utilisation"] for month in (JUNE, JULY, AUGUST)]
    assert paid == ["100.00", "90.00", "80.00"]


def test_an_award_is_in_the_months_that_pay_for_its_time_under_its_own_scheme(db):
    terms = {"availability": [window(**hour("2023-06-26T16:00:00Z"))], "events": []}
    both = [award("weekly", "north-1", scheme="nie-flex", **terms), award("monthly", "south-1", **terms)]
    market.load(book(awards=both))
    assert [[a.ref for a in awards_in(month)] for month in (JUNE, JULY)] == [["monthly"], ["weekly"]]
    assert market.close()["north"]["availability"] == "10.00"


@pytest.mark.parametrize(
    ("start", "parameters", "availability"),
    [
        # (0.5 + 0.8 × 0.5 + 0.6 × 0 + 0.4 + 0.2) / 3
        (HISTORY, {}, "150.00"),
        # Ten weeks before the month's first: only the oldest weighted week borrows it, losing 0.2 × 0.5 / 3.
        ("2023-04-15T23:00:00Z", {}, "290.00"),
        ("2023-02-06T16:00:00Z", {"look_back_weeks": 26}, "150.00"),
    ],
)
def test_earlier_weeks_reach_the_close_the_working_and_the_downloaded_case(db, start, parameters, availability):
    first_week = window(**hour("2023-06-26T16:00:00Z"), price="300")
    load({start: "-250"}, parameters=parameters, **({} if start == HISTORY else {"availability": [first_week]}))
    assert market.close()["north"] == {"availability": availability, "utilisation": "0.00", "total": availability}
    assert working_of(result_of(), 1).rows[0]["delivery"] == "0.5"
    assert result(write_case(case_of(result_of())))["total"] == availability
    events = Record.objects.count()
    market.close()
    assert Record.objects.count() == events


def test_a_correction_to_history_reissues_the_statement_and_the_old_one_keeps_its_working(db):
    load({HISTORY: "-250"})
    market.close()
    deliver(HISTORY, "0")
    assert market.close()["north"]["total"] == "300.00"
    assert [working_of(result_of(version=v), 1).rows[0]["delivery"] for v in (1, 2)] == ["0.5", "1"]


@pytest.mark.parametrize(
    ("start", "notice_start", "total"),
    [
        (HISTORY, HISTORY, "300.00"),
        # The event starts in the month's last week, and the notice after that week: half an hour at 0.5 MW is paid.
        ("2023-07-29T22:30:00Z", "2023-07-29T23:00:00Z", "325.00"),
    ],
)
def test_a_notice_outside_the_paid_weeks_counts_even_if_it_arrives_during_the_close(
    db, monkeypatch, start, notice_start, total
):
    load({start: "-250"})
    real, notices = awards._calculate, [[hour(notice_start)]]

    def calculate_as_a_notice_arrives(inputs, now):
        if notices:
            market.load({"awards": [nie_award([start], unavailable=notices.pop())]})
        return real(inputs, now)

    monkeypatch.setattr(awards, "_calculate", calculate_as_a_notice_arrives)
    assert market.close()["north"]["total"] == total
    assert AwardResult.objects.count() == 1
