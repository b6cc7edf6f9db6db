"""Intervals and p-values from standard errors, with a fast tail of Student's t."""

from __future__ import annotations

import functools
from statistics import NormalDist

import numpy as np
import scipy

from simexp.base.arrays import Array, Real
from simexp.base.levels import STUDY_LEVEL, level_of
from simexp.base.outputs import Estimate

_PIECES_A_UNIT = 8
_DEGREE = 7
_FARTHEST = 36
"""The largest w that `two_tails` tabulates. The probability there is about 1e-283."""
_TABULATED_DF = (1, 1e9)


def two_tails(t: Array, df: Array | float) -> Array:
    """P(|T| > |t|) for Student's T on `df` degrees of freedom, to a relative error near 1e-13.

    With w^2 = df log(1 + t^2 / df), it is exp(-w^2 / 2) h(w), where h is smooth and varies slowly.
    So h is interpolated between SciPy's values, by a polynomial for each piece of w.
    """
    t = np.asarray(t, dtype=float)
    if np.ndim(df) == 0 and df == np.inf:
        return np.asarray(2 * scipy.special.ndtr(-np.abs(t)))
    if np.ndim(df) or not _TABULATED_DF[0] <= df <= _TABULATED_DF[1]:
        return _by_scipy(t, df)
    table = _table(float(df))
    flat = t.ravel()
    with np.errstate(over="ignore"):
        squared = df * np.log1p(flat * flat / df)
    place = np.sqrt(squared) * _PIECES_A_UNIT
    outside = ~(place < table.shape[1])
    is_all_inside = not outside.any()
    if not is_all_inside:
        place[outside] = 0
    piece = place.astype(np.intp)
    offset = place - piece
    coefficients = table.take(piece, axis=1)
    p = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        p *= offset
        p += coefficient
    p = np.minimum(p * np.exp(-0.5 * squared), 1)
    if not is_all_inside:
        p[outside] = _by_scipy(flat[outside], df)
    return p.reshape(t.shape)


def _by_scipy(t: Array, df: Array | float) -> Array:
    return np.asarray(2 * scipy.special.stdtr(df, -np.abs(t)))


@functools.lru_cache(maxsize=1024)
def _table(df: float) -> Array:
    """(powers, pieces): h as a polynomial of the offset into the piece, from 0 to 1."""
    pieces = int(min(_FARTHEST, 10 * np.sqrt(df)) * _PIECES_A_UNIT)
    offsets = (1 - np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)) / 2  # Chebyshev's extrema
    w = (offsets[:, None] + np.arange(pieces)) / _PIECES_A_UNIT
    t = np.sqrt(df * np.expm1(w * w / df))
    h = _by_scipy(t, df) * np.exp(w * w / 2)
    table = np.linalg.solve(np.vander(offsets, increasing=True), h - h[0])
    table[0] = h[0]
    return table


def size_of_tests() -> float:
    """Alpha: one minus the study's confidence level, rounded so that 0.95 gives just 0.05."""
    return round(1 - level_of(), 12)


def t_critical(df: float, level: float) -> float:
    """The multiple of a standard error that gives a two-sided t interval at `level`."""
    return _t_critical(df, level_of(level))


@functools.lru_cache(maxsize=4096)
def _t_critical(df: float, level: float) -> float:
    return float(scipy.special.stdtrit(df, 0.5 + level / 2))


def t_p_value(t: Array, df: Real) -> Array:
    """The two-sided p-value of a t statistic. An infinite `df` gives the normal one."""
    return two_tails(t, df)


def t_estimate(
    estimate: Real, std_error: Real, df: Real, level: float = STUDY_LEVEL, null: float = 0.0
) -> Estimate:
    """`estimate` +- t(df) `std_error` at `level`, with the two-sided p-value against `null`.

    The arguments are numbers, or arrays that broadcast together.
    """
    if isinstance(df, np.ndarray):
        half_width = scipy.special.stdtrit(df, 0.5 + level_of(level) / 2) * std_error
    else:
        half_width = t_critical(df, level) * std_error
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = t_p_value(np.divide(estimate - null, std_error), df)
    return Estimate(estimate, std_error, estimate - half_width, estimate + half_width, p_value)


def normal_p_value(z: Real, alternative: str) -> Array:
    """P(Z >= z) for "greater", P(Z <= z) for "less", and otherwise P(|Z| >= |z|)."""
    if alternative in ("greater", "less"):
        return scipy.special.ndtr(-z if alternative == "greater" else z)
    return t_p_value(np.asarray(z), np.inf)


def own_or_normal(
    estimate: Real, std_error: Real, low: Real, high: Real, level: float = STUDY_LEVEL
) -> tuple[Array, Array]:
    """The interval (`low`, `high`), or where an end is NaN, `estimate` +- z `std_error`."""
    half_width = NormalDist().inv_cdf(0.5 + level_of(level) / 2) * std_error
    missing = np.isnan(low) | np.isnan(high)
    return np.where(missing, estimate - half_width, low), np.where(
        missing, estimate + half_width, high
    )


def covers(low: Array, high: Array, truth: Real) -> Array:
    """1 where low <= truth <= high, and 0 elsewhere; NaN where any of the three is missing."""
    return np.where(
        np.isnan(low) | np.isnan(high) | np.isnan(truth), np.nan, (low <= truth) & (truth <= high)
    )
