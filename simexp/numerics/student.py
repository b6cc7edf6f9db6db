"""Student's t intervals and p-values."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import scipy

from simexp.core.outputs import Array, Estimate


@functools.lru_cache(maxsize=4096)
def t_critical(df: float, level: float) -> float:
    return float(scipy.special.stdtrit(df, 0.5 + level / 2))


def t_p_value(t: Array, df: float) -> Array:
    """Two-sided."""
    return np.asarray(2 * scipy.special.stdtr(df, -np.abs(t)))


def t_estimate(
    estimate: Any, std_error: Any, df: float, level: float = 0.95, null: float = 0.0
) -> Estimate:
    """An estimate with its t interval, and the p-value against `null`."""
    half = t_critical(df, level) * std_error
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = t_p_value(np.divide(estimate - null, std_error), df)
    return Estimate(estimate, std_error, estimate - half, estimate + half, p_value)
