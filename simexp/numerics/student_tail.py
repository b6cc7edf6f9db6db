"""The two tails of Student's t, several times faster than SciPy where the df is one number."""

from __future__ import annotations

import functools

import numpy as np
import scipy

from simexp.values.arrays import Array

_PIECES_A_UNIT = 8
_DEGREE = 7
_FARTHEST = 36
"""Of w. The probability there is about 1e-283."""
_TABULATED_DF = (1, 1e9)


def two_tails(t: Array, df: Array | float) -> Array:
    """P(|T| > |t|), to a relative error of about 1e-13.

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
