from collections import Counter

import pytest

from tests.crashes import faults
from tests.crashes.faults import Fault
from tests.crashes.market import CLOSE, DISPATCH, READINGS, UPLOAD
from tests.crashes.proof import prove
from tests.crashes.stack import BATCH_WORKER, POSTGRESQL, REDIS, WEB


def test_a_hundred_faults_cover_every_victim_in_every_phase_four_times_or_more():
    pairs = Counter(faults.plan(100, seed=1))
    assert (pairs.total(), len(pairs), min(pairs.values())) == (100, 6 * 4, 4)


@pytest.mark.postgresql
@pytest.mark.redis
def test_crashes_in_the_midst_of_work_lose_nothing_and_leave_the_statements_as_they_would_have_been():
    sample = [Fault(REDIS, DISPATCH), Fault(POSTGRESQL, READINGS), Fault(WEB, UPLOAD), Fault(BATCH_WORKER, CLOSE)]
    outcome = prove(sample, seed=1)
    assert Counter(strike.fault for strike in outcome.strikes if strike.in_flight) == Counter(sample)
    # Twelve awards, each with a line for availability and one for its event.
    assert outcome.counts["lines"] == 12 * 2 * outcome.counts["months"]
    assert all(statement["utilisation"] != "0.00" for statement in outcome.statements.values())
