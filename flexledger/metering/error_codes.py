"""Meters' error codes as they look if they were once stored as readings."""

import numpy as np
from numpy.typing import NDArray

from flexledger.core.error_codes import ERROR_CODES
from flexledger.core.series import Ints

# A code may have been taken for power, or for the energy of a half hour or a minute, with its point anywhere.
_AS_WATTS = [code * each * 10**shift for code in ERROR_CODES for each in (1, 2, 60) for shift in range(4)]


def were_error_codes(watts: Ints) -> NDArray[np.bool_]:
    is_large = (sizes := np.abs(watts)) >= min(ERROR_CODES)
    return np.isin(sizes, _AS_WATTS) if is_large.any() else is_large
