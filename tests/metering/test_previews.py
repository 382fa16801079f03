import numpy as np

from flexledger.metering.previews import Preview
from flexledger.metering.submission import UnitReadings


def test_a_preview_averages_a_long_file_and_says_where_its_gaps_are():
    starts = np.delete(np.arange(0, 10 * 1_440, 30), [2, 3, 5])
    watts = np.where(starts == 30, 3_000, -1_000)
    [found] = Preview.of([UnitReadings("u", 30, starts, watts)]).first
    assert (found.step, len(found.watts), found.watts[:4]) == (60, 240, [1_000, None, -1_000, -1_000])
    assert (found.readings, found.missing, found.gaps) == (477, 3, [(60, 120), (150, 180)])
    assert (found.import_watt_minutes, found.export_watt_minutes) == (476 * 30_000, 90_000)
