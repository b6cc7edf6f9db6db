"""The heaviness of a sample's tail, by a generalised Pareto fit."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from simexp.base.arrays import Array


class ParetoShape(NamedTuple):
    k: float
    std_error: float


def pareto_shape(values: Array) -> ParetoShape:
    """The shape k of a generalised Pareto fit to the largest values, by Zhang and Stephens (2009).

    Moments exist below the order 1 / k, so the variance needs k < 1/2. As in Pareto-smoothed
    importance sampling, the tail is the top min(n / 5, 3 sqrt(n)), here of the values that are
    not 0. k is NaN where they are too few or too tied to tell.
    """
    size = np.abs(values[values != 0])
    m = tail_length(size.size)
    if m < 20:
        return ParetoShape(math.nan, math.nan)
    return shape_of_tail(np.sort(np.partition(size, -m - 1)[-m - 1 :]))


def tail_length(n: int) -> int:
    """How many of n values a fit to their tail uses."""
    return int(min(n / 5, 3 * math.sqrt(n)))


def shape_of_tail(top: Array) -> ParetoShape:
    """The generalised Pareto shape of ascending values, of which the first is the threshold.

    Given theta, the maximum likelihood shape is k = mean log(1 - theta * excess), and the profile
    log-likelihood is m (log(-theta / k) - k - 1). Theta is averaged over a grid by that likelihood.
    """
    m = top.size - 1
    excess = top[1:] - top[0]
    if not excess[m // 4] > 1e-10 * top[0]:
        return ParetoShape(math.nan, math.nan)
    excess /= excess[m // 4]
    points = 30 + math.isqrt(m)
    theta = 1 / excess[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / 3
    k = np.log1p(-theta[:, None] * excess).mean(axis=1)
    likelihood = m * (np.log(-theta / k) - k - 1)
    best = np.average(theta, weights=np.exp(likelihood - likelihood.max()))
    shape = float(np.log1p(-best * excess).mean())
    return ParetoShape(shape, (1 + max(shape, 0)) / math.sqrt(m))
