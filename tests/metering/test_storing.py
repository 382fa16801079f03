import json
from dataclasses import replace

import numpy as np
import pytest
from django.db import transaction
from hypothesis import given, settings
from hypothesis import strategies as st

from flexledger.core.calendar import Span, parse_instant
from flexledger.core.errors import InvalidInput
from flexledger.core.series import GAP
from flexledger.eventlog import log
from flexledger.eventlog.idempotency import KeyReused
from flexledger.eventlog.operations import rebuild
from flexledger.metering import days, queries
from flexledger.metering.operations import readings as storing
from flexledger.metering.operations.readings import store_readings
from flexledger.metering.outcomes import Outcome
from flexledger.metering.posted import read_body
from flexledger.metering.submission import Submission, UnitReadings
from flexledger.registry.models import Unit
from tests import market
from tests.market import BY, FIRST_HALF, NOW, half_hours, send

START = parse_instant(FIRST_HALF)


@pytest.fixture
def loaded(db):
    market.load()


def values():
    history = queries.history(Unit.objects.get(ref="north-1"), Span(START, START + 60))
    return [[version.watts for version in versions] for versions in history.values()]


def test_identical_repeats_count_once_and_add_nothing_to_the_log(loaded):
    assert send(half_hours("north-1", "1", "2") * 2) == Outcome(stored=2, repeated=2)
    assert send(half_hours("north-1", "1.000", None)) == Outcome(repeated=1)
    assert (values(), log.heads(1)) == ([[2_000], [4_000]], [1])


def test_a_later_different_value_is_a_correction_and_both_are_kept(loaded):
    send(half_hours("north-1", "1", "2"))
    assert send(half_hours("north-1", "1", "3")) == Outcome(corrected=1, repeated=1)
    assert values() == [[2_000], [4_000, 6_000]]


def test_a_retry_never_undoes_a_correction_even_after_a_rebuild(loaded):
    send(half_hours("north-1", "1", "2"))
    send(half_hours("north-1", None, "2"))
    send(half_hours("north-1", None, "3"))
    rebuild()
    assert send(half_hours("north-1", "1", "2")[::-1]) == Outcome(repeated=1, superseded=1)
    assert send(half_hours("north-1", None, "2")) == Outcome(superseded=1)
    assert values() == [[2_000], [4_000, 6_000]]


def test_a_file_loaded_again_for_its_skipped_rows_undoes_no_correction(loaded):
    def file(*readings):
        return replace(read_body(json.dumps(readings).encode(), now=NOW), origin=b"the same bytes")

    first, second = half_hours("north-1", "1", "2")
    store_readings(submissions=[file(first)], by=BY, now=NOW)
    send(half_hours("north-1", "3", None))
    assert store_readings(submissions=[file(first, second)], by=BY, now=NOW) == [Outcome(stored=1, superseded=1)]
    assert values() == [[2_000, 6_000], [4_000]]


def test_of_files_given_together_the_last_wins(loaded):
    files = [read_body(json.dumps(half_hours("north-1", kwh, None)).encode(), now=NOW) for kwh in "121"]
    store_readings(submissions=files, by=BY, now=NOW)
    assert values() == [[2_000, 4_000, 2_000]]


def test_a_new_key_goes_back_to_an_earlier_value_on_purpose(loaded):
    send(half_hours("north-1", "1", None))
    send(half_hours("north-1", "2", None))
    assert send(half_hours("north-1", "1", None), key="back") == Outcome(corrected=1)
    assert values() == [[2_000, 4_000, 2_000]]


def test_a_retry_under_its_key_gets_the_first_answer_and_changes_nothing(loaded):
    first = send(half_hours("north-1", "1", None), key="k")
    send(half_hours("north-1", "2", None))
    assert send(half_hours("north-1", "1", None), key="k") == first == Outcome(stored=1)
    assert values() == [[2_000, 4_000]]


def test_another_request_under_a_used_key_is_refused(loaded):
    send(half_hours("north-1", "1", None), key="k")
    with pytest.raises(KeyReused):
        send(half_hours("north-1", "2", None), key="k")


def test_a_refused_request_stores_nothing_and_leaves_its_key_free(loaded):
    with pytest.raises(InvalidInput, match=r"\[2\] and 1 more: unknown unit 'nobody'"):
        send(half_hours("north-1") + half_hours("nobody"), key="k")
    assert values() == []
    assert send(half_hours("north-1"), key="k").stored == 2


def test_a_failure_part_way_through_stores_nothing_for_any_provider(loaded):
    def fail_at_the_end(done, total):
        if done == total:
            raise OSError("disk full")

    submission = read_body(json.dumps(half_hours("north-1") + half_hours("south-1")).encode(), now=NOW)
    with pytest.raises(OSError, match="disk full"):
        store_readings(submissions=[submission], by=BY, now=NOW, progress=fail_at_the_end)
    assert log.heads(1, 2) == [0, 0]
    assert send(half_hours("north-1")).stored == 2


def test_readings_of_the_wrong_length_for_their_unit_are_refused(loaded):
    with pytest.raises(InvalidInput, match="is metered every 30 min, but this was read as lasting 1"):
        send({"unit": "north-1", "start": FIRST_HALF, "kw": "1"})


@pytest.mark.parametrize("key", [None, "k"])
def test_the_same_request_racing_itself_is_stored_once(committed_db, key):
    market.load()
    outcomes = market.at_once(*[lambda: send(half_hours("north-1"), key=key)] * 4)
    assert sorted(outcome.stored for outcome in outcomes) == ([2] * 4 if key else [0, 0, 0, 2])
    assert log.heads(1) == [1]


@given(st.lists(st.integers(1, 2**40), max_size=20))
def test_a_days_list_of_positions_loses_nothing(steps):
    packed = b""
    for step in steps:
        packed = days.add_position(packed, step)
    assert list(days.positions(packed)) == np.cumsum(steps).tolist()


@given(
    st.lists(
        st.dictionaries(st.tuples(st.integers(1, 2), st.integers(0, 150)), st.integers(-2, 2), min_size=1), max_size=5
    )
)
@settings(max_examples=30)
@pytest.mark.django_db
def test_the_readings_as_they_stood_at_any_position_can_be_had(uploads):
    with pytest.MonkeyPatch.context() as patch, transaction.atomic():
        patch.setattr(storing, "BATCH_READINGS", 4)
        patch.setattr(storing, "BATCH_DAYS", 2)
        market.load(market.book(units=[market.unit("u1", "north"), market.unit("u2", "north")], awards=[]))
        expected, plain = {0: {}}, {}
        for number, upload in enumerate(uploads):
            units = [
                UnitReadings(f"u{unit}", 30, START + 30 * np.array(slots), np.array([upload[unit, s] for s in slots]))
                for unit in (1, 2)
                if (slots := sorted(slot for owner, slot in upload if owner == unit))
            ]
            store_readings(submissions=[Submission(units)], key=str(number), by=BY, now=NOW)
            expected[log.heads(1)[0]] = plain = plain | upload
        span = Span(START, START + 151 * 30)
        for position, then in [*expected.items(), (None, plain)]:
            found = queries.metered(provider_id=1, needed={1: [span], 2: [span]}, as_of=position)
            slots = {
                (u, s): w for u in (1, 2) for s, w in enumerate(found[u].by_minute(*span)[::30].tolist()) if w != GAP
            }
            assert slots == then
        transaction.set_rollback(True)


def test_the_latest_readings_come_newest_first_across_empty_days(loaded):
    starts = ["2023-01-01T00:00:00Z", "2023-03-01T23:30:00Z", "2023-05-01T12:00:00Z", FIRST_HALF, market.SECOND_HALF]
    send([{"unit": "north-1", "start": start, "kwh": number} for number, start in enumerate(starts)])
    send(half_hours("south-1", "9", "9"))
    unit = Unit.objects.get(ref="north-1")
    everything = [(parse_instant(start), 30, 2_000 * number) for number, start in enumerate(starts)][::-1]
    assert queries.latest_readings(unit, now=NOW, limit=9) == everything
    assert queries.latest_readings(unit, now=NOW, limit=4) == everything[:4]
    assert queries.latest_readings(unit, now=NOW.replace(month=7, day=3, hour=16), limit=1) == [everything[1]]
    shown = market.client_for("north").get("/api/v1/units/north-1/readings/latest/", {"limit": 1}).json()
    assert shown == [{"start": market.SECOND_HALF, "minutes": 30, "watts": 8_000}]
