"""Readings that are handed straight to the operation are held to the rules of a file or a request."""

from dataclasses import replace

import numpy as np
import pytest

from flexledger.core.calendar import parse_instant, to_minute
from flexledger.core.errors import InvalidInput
from flexledger.core.power import MAX_WATTS
from flexledger.core.series import GAP
from flexledger.eventlog import log
from flexledger.metering.operations.readings import store_readings
from flexledger.metering.submission import Submission, UnitReadings
from tests import market
from tests.market import BY, NOW

START = parse_instant(market.FIRST_HALF)
GOOD = UnitReadings("north-1", 30, np.array([START, START + 30]), np.array([-MAX_WATTS, MAX_WATTS]))
FAULTS = [
    ({"starts": np.array([START + 30, START])}, "in order of time"),
    ({"starts": np.array([START, START])}, "each instant once"),
    ({"starts": np.array([START, START + 31])}, "off the half hour"),
    ({"starts": np.array([-30, START])}, "starts: "),
    ({"starts": np.array([START, 30 * 2**40])}, "starts: "),
    ({"starts": np.array([START, to_minute(NOW) // 30 * 30 + 30])}, "is in the future"),
    ({"watts": np.array([0, MAX_WATTS + 1])}, "beyond the limit"),
    ({"watts": np.array([0, GAP])}, "beyond the limit"),
    ({"watts": np.array([0.5, 1.5])}, "whole numbers"),
    ({"watts": [1, 2]}, "watts"),
    ({"watts": np.array([1])}, "as many starts as watts"),
    ({"starts": GOOD.starts[:0], "watts": GOOD.watts[:0]}, "at least one"),
    ({"minutes": 15}, "is not 1 or 30"),
]


def test_readings_that_no_reader_would_give_are_refused_and_store_nothing(db):
    market.load()
    for changes, cause in FAULTS:
        with pytest.raises(InvalidInput, match=cause):
            store_readings(submissions=[Submission([GOOD]), Submission([replace(GOOD, **changes)])], by=BY, now=NOW)
    assert log.heads(1) == [0]
    [outcome] = store_readings(submissions=[Submission([GOOD])], by=BY, now=NOW)
    assert outcome.held == 2
