"""Whether what is averaged has a tail so heavy that no error bar holds."""

from __future__ import annotations

import math

import numpy as np

from simexp import Array
from simexp.toolkit import ParetoShape, pareto_shape, tail_length

FEW_CARRY = 40
_CROWDED = 1.7
_NO_VARIANCE = "the variance looks infinite (Pareto k is above 0.5), so the error bar is too small"
_NO_MEAN = "the integral may not exist (Pareto k is about 1), although the pairs hide that"
_FEW = "a few draws carry the variance, so the error bar may be too small"


def about_the_tail(averaged: Array, carriers: float) -> str | None:
    if carriers > max(averaged.size / 20, 4 * FEW_CARRY):
        return None
    tail = _shape(averaged)
    if tail.k - tail.std_error > 0.5:
        return _NO_VARIANCE
    return _FEW if tail.k > 0.5 and carriers < FEW_CARRY else None


def about_the_mean(values: Array) -> str | None:
    """For values whose antithetic partners cancel them."""
    if np.ptp(values) < 20 * values.std():
        return None
    return _NO_MEAN if _shape(values).k > 0.75 else None


def _shape(values: Array) -> ParetoShape:
    unknown = ParetoShape(math.nan, math.nan)
    stride = (values.size // 1024) | 1  # odd, and leaves about 1,024 values
    sizes = np.abs(values - np.median(values[::stride]))
    m = tail_length(int(np.count_nonzero(sizes)))
    if m < 20:
        return unknown
    top = np.sort(np.partition(sizes, -m)[-m:])
    levels = np.unique(top)
    if levels.size < m / 4:  # ties defeat the fit, so this is Hill's, from between two levels
        if levels.size < 4:
            return unknown
        beyond = top[top > levels[0]]
        k = float(np.log(beyond / math.sqrt(levels[0] * levels[1])).mean())
        return ParetoShape(k, k / math.sqrt(beyond.size))
    # The flank of a bounded peak fits a heavy tail too, but its largest values crowd together.
    return pareto_shape(sizes) if top[-1] > _CROWDED * top[-10] else unknown
