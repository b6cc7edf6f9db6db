from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from simexp import Array, Terms, flag, joined, param
from simexp.plugins.estimators._ma1 import Ma1, normal_term

_NOT_CENTRED = "the series' mean is plainly not 0, as this fit takes it to be; set with_mean=true"
_EDGE = 1 - 1e-7
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Ma1Likelihood(Ma1):
    """A Gaussian MA(1) by exact maximum likelihood.

    The sine transform makes the covariance diagonal, with entries 1 + ma1^2 + 2 ma1 cos(pi k /
    (n + 1)), so each evaluation is one pass over the series.
    """

    with_mean: bool = param("Fit a mean too; otherwise it is 0.", default=False)

    def fit(self, x: Array) -> Terms:
        terms = self._maximum(x)
        if self.with_mean:
            return terms
        has_mean = self._has_mean(x, terms["log_likelihood"])
        if not has_mean.any():
            return terms
        warning: Any = flag(has_mean, _NOT_CENTRED)
        for name in ("ma1", "sigma2"):
            both = np.frompyfunc(joined, 2, 1)(warning, terms[name].warning)
            terms[name] = dataclasses.replace(terms[name], warning=both)
        return terms

    def _has_mean(self, x: Array, log_likelihood: Array) -> Array:
        """A likelihood ratio test at 1e-4, of the series whose mean looks large for an MA(1)."""
        n, mean = x.shape[1], x.mean(axis=1)
        centred = x - mean[:, None]
        variance = np.einsum("ij,ij->i", centred, centred) / n
        lagged = np.einsum("ij,ij->i", centred[:, 1:], centred[:, :-1]) / n
        long_run = np.maximum(variance * (1 - 2 / math.sqrt(n)) + 2 * lagged, variance / n)
        found = n * mean * mean > 6 * long_run
        if found.any():
            free = self.replace(with_mean=True)._maximum(x[found])["log_likelihood"]
            found[found] = 2 * (free - log_likelihood[found]) > 15.1
        return found

    def _maximum(self, x: Array) -> dict[str, Any]:
        """The fit to each series in `x` (replicates, rows), with sigma2 and the mean profiled out.

        With y the sine transform of the series less its mean, and d the covariance's diagonal,
        sigma2 = sum(y^2 / d) / n and the log-likelihood is -n (log(2 pi sigma2) + 1) / 2
        - sum(log d) / 2. The variance of ma1 comes from the curvature of that profile.
        """
        size, n = x.shape
        shift = x.mean(axis=1) if self.with_mean else np.zeros(size)
        y = scipy.fft.dst(x - shift[:, None], 1, norm="ortho")
        ones = scipy.fft.dst(np.ones(n), 1, norm="ortho")
        cosines = 2 * np.cos(np.pi * np.arange(1, n + 1) / (n + 1))
        squares = y * y

        def profile(theta: Array) -> tuple[Array, Array, Array, Array]:
            """The log-likelihood, sigma2, the mean, and the mean's precision times sigma2."""
            weights = 1 / (theta[:, None] * cosines + (1 + theta * theta)[:, None])
            total = np.einsum("ij,ij->i", weights, squares)
            mean, precision = np.zeros(size), np.ones(size)
            if self.with_mean:
                precision = np.einsum("ij,j->i", weights, ones * ones)
                mean = np.einsum("ij,ij,j->i", weights, y, ones) / precision
                total = total - mean * mean * precision
            log_determinant = np.log1p(-(theta ** (2 * n + 2))) - np.log1p(-theta * theta)
            log_likelihood = -n / 2 * (np.log(2 * np.pi * total / n) + 1) - log_determinant / 2
            return log_likelihood, total / n, mean, precision

        theta = _peak(lambda t: profile(t)[0], size)
        log_likelihood, sigma2, mean, precision = profile(theta)
        on_bound, h = np.abs(theta) > 1 - 1e-3, 5e-4
        above, below = (profile(np.clip(theta + step, -_EDGE, _EDGE)) for step in (h, -h))
        variance = h * h / np.where(on_bound, 1, 2 * log_likelihood - above[0] - below[0])
        slope = (above[1] - below[1]) / (2 * h)
        terms: dict[str, Any] = {
            "ma1": normal_term(theta, variance, on_bound),
            "sigma2": normal_term(sigma2, 2 * sigma2**2 / n + slope**2 * variance, on_bound),
        }
        if self.with_mean:
            terms["mean"] = normal_term(mean + shift, sigma2 / precision, on_bound)
        return {**terms, "log_likelihood": log_likelihood}


def _peak(function: Callable[[Array], Array], size: int) -> Array:
    """Each replicate's maximiser on (-1, 1): a grid, then golden sections around its best point."""
    grid = _EDGE * np.sin(np.linspace(-np.pi / 2, np.pi / 2, 25))
    best = np.argmax([function(np.full(size, point)) for point in grid], axis=0)
    low, high = grid[np.maximum(best - 1, 0)], grid[np.minimum(best + 1, grid.size - 1)]
    inner = high - _GOLDEN * (high - low)
    value = function(inner)
    for _ in range(30):
        mirror = low + high - inner
        new = function(mirror)
        inner, worse = np.where(new > value, mirror, inner), np.where(new > value, inner, mirror)
        low, high = np.where(worse < inner, worse, low), np.where(worse < inner, high, worse)
        value = np.maximum(new, value)
    return inner
