"""NumPy's distributions as functions of one uniform, so that a draw moves with its parameters."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from simexp.numerics.bisection import first_count
from simexp.values.arrays import Array


def _count(u: Array, cdf: Callable[[Array], Array], mean: Any, variance: Any, skew: Any) -> Array:
    """The least k with cdf(k) >= u, from a guess by Cornish and Fisher. `skew` is skewness * sd."""
    z = scipy.special.ndtri(u)
    guess = np.maximum(np.round(mean + np.sqrt(variance) * z + skew * (z * z - 1) / 6), 0)
    return first_count(lambda k: (k >= 0) & ~(cdf(np.maximum(k, 0)) < u), guess)


def _poisson(u: Array, lam: Any = 1.0) -> Array:
    return _count(u, lambda k: scipy.special.pdtr(k, lam), lam, lam, 1)


def _binomial(u: Array, n: Any, p: Any) -> Array:
    def cdf(k: Array) -> Array:
        return np.where(k >= n, 1, scipy.special.betaincc(k + 1, np.maximum(n - k, 1), p))

    return _count(u, cdf, n * p, n * p * (1 - p), 1 - 2 * p)


def _negative_binomial(u: Array, n: Any, p: Any) -> Array:
    mean = n * (1 - p) / p
    return _count(u, lambda k: scipy.special.betainc(n, k + 1, p), mean, mean / p, 2 / p - 1)


def _gamma(u: Array, shape: Any, scale: Any = 1.0) -> Array:
    return np.asarray(scale * scipy.special.gammaincinv(shape, u))


INVERSES: dict[str, tuple[tuple[str, ...], Callable[..., Array]]] = {
    "poisson": (("lam",), _poisson),
    "binomial": (("n", "p"), _binomial),
    "negative_binomial": (("n", "p"), _negative_binomial),
    "standard_gamma": (("shape",), _gamma),
    "gamma": (("shape", "scale"), _gamma),
    "chisquare": (("df",), lambda u, df: _gamma(u, df / 2, 2)),
    "standard_t": (("df",), lambda u, df: scipy.special.stdtrit(df, u)),
    "beta": (("a", "b"), lambda u, a, b: scipy.special.betaincinv(a, b, u)),
}
"""By a method of NumPy's generator: the names of its parameters, and its quantile function."""
