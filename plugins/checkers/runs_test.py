from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy

from simexp import (
    Array,
)
from simexp.plugins.checkers._one_series import OneSeries


@dataclass(frozen=True)
class RunsTest(OneSeries):
    """The number of runs up and down, as a z score. For continuous values, a few dozen or more."""

    def test(self, x: Array) -> tuple[float, float]:
        rises = np.diff(x) > 0
        runs = 1 + np.count_nonzero(rises[1:] != rises[:-1])
        z = (runs - (2 * x.size - 1) / 3) / math.sqrt((16 * x.size - 29) / 90)
        return z, 2 * scipy.special.ndtr(-abs(z))
