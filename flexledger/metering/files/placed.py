"""What every layout's times come to."""

from dataclasses import dataclass

import numpy as np

from flexledger.core.series import Ints
from flexledger.metering.submission import Mask, Screen


@dataclass(frozen=True)
class Placed:
    """For each value."""

    starts: Ints
    minutes: np.ndarray
    is_known: Mask
    """Whether its time could be told. Otherwise it is bad, left out or a gap."""
    screen: Screen
