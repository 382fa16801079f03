from contextlib import suppress

import pytest
from django.db import connection, transaction
from django.test.utils import CaptureQueriesContext

from flexledger.eventlog import bulk, gathering, log
from flexledger.eventlog.events import HeadsSealed
from flexledger.eventlog.models import Chain, Record
from tests.market import BY, NOW


@pytest.mark.postgresql
def test_gathered_writes_travel_together_and_nothing_overtakes_them(db):
    with CaptureQueriesContext(connection) as asked, gathering.gathered():
        bulk.insert(Chain, [Chain(1)])
        bulk.overwrite(Chain, [Chain(1, 5)], ["position"])
        assert not asked
        assert log.heads(1) == [5]
        assert len(asked) == 2
        bulk.overwrite(Chain, [Chain(2, 6)], ["position"])
        bulk.insert(Chain, [Chain(2), Chain(3)])
        bulk.overwrite(Chain, [Chain(3, 7)], ["position"])
    assert log.heads(1, 2, 3) == [5, 0, 7]


def test_an_append_that_is_rolled_back_under_a_lock_leaves_no_gap_for_the_next(db):
    with log.locked(log.MARKET):
        for is_undone in (True, False, True, False):
            with suppress(KeyError), transaction.atomic():
                log.append([HeadsSealed(heads=[])], by=BY, at=NOW)
                if is_undone:
                    raise KeyError
    assert (list(Record.objects.order_by("id").values_list("position", flat=True)), log.heads(0)) == ([1, 2], [2])
