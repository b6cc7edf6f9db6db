"""Intervals and p-values from standard errors."""

from __future__ import annotations

import functools
from statistics import NormalDist
from typing import Any

import numpy as np
import scipy

from simexp.numerics.student_tail import two_tails
from simexp.values.arrays import Array, Real
from simexp.values.levels import STUDY_LEVEL, level_of
from simexp.values.outputs import Estimate


def size_of_tests() -> float:
    """One minus the study's level, rounded so that 0.95 gives just 0.05."""
    return round(1 - level_of(), 12)


def t_critical(df: float, level: float) -> float:
    """The multiple of a standard error that gives a two-sided t interval at `level`."""
    return _t_critical(df, level_of(level))


@functools.lru_cache(maxsize=4096)
def _t_critical(df: float, level: float) -> float:
    return float(scipy.special.stdtrit(df, 0.5 + level / 2))


def t_p_value(t: Array, df: Real) -> Array:
    """Two-sided."""
    return two_tails(t, df)


def t_estimate(
    estimate: Any, std_error: Any, df: Real, level: float = STUDY_LEVEL, null: float = 0.0
) -> Estimate:
    """An estimate with its t interval, and the p-value against `null`."""
    if isinstance(df, np.ndarray):
        half = scipy.special.stdtrit(df, 0.5 + level_of(level) / 2) * std_error
    else:
        half = t_critical(df, level) * std_error
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = t_p_value(np.divide(estimate - null, std_error), df)
    return Estimate(estimate, std_error, estimate - half, estimate + half, p_value)


def own_or_normal(
    estimate: Any, std_error: Any, low: Any, high: Any, level: float = STUDY_LEVEL
) -> tuple[Array, Array]:
    """Each row's own interval, or where it has none, the normal one from its standard error."""
    half = NormalDist().inv_cdf(0.5 + level_of(level) / 2) * std_error
    missing = np.isnan(low) | np.isnan(high)
    return np.where(missing, estimate - half, low), np.where(missing, estimate + half, high)


def covers(low: Array, high: Array, truth: Any) -> Array:
    """1 or 0 for each interval; NaN where it or the truth is missing."""
    return np.where(
        np.isnan(low) | np.isnan(high) | np.isnan(truth), np.nan, (low <= truth) & (truth <= high)
    )
