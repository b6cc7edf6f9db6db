from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy

from simexp import Array, Estimate, Model, param
from simexp.stats.one_column import OneColumnEstimator
from simexp.toolkit import level_of, sorted_quantile, unique_quantile


@dataclass(frozen=True)
class Quantile(OneColumnEstimator):
    """A sample quantile, with the distribution-free interval from order statistics.

    The interval covers at least at its level. A side that the sample is too small to bound is
    infinite.
    """

    example = "quantile(0.9)"

    p: float = param("Probability.", above=0, below=1)

    def of_rows(self, x: Array) -> Estimate:
        return _with_interval(x, self.p, level_of(self.level))

    def truth(self, model: Model) -> Mapping[str, float]:
        value = unique_quantile(model.marginal(self.column), self.p)
        return {} if value is None else {self.name: value}


@dataclass(frozen=True)
class Median(OneColumnEstimator):
    """The sample median, with the distribution-free interval from order statistics."""

    def of_rows(self, x: Array) -> Estimate:
        return _with_interval(x, 0.5, level_of(self.level))

    def truth(self, model: Model) -> Mapping[str, float]:
        return self._truth(model, unique_quantile(model.marginal(self.column), 0.5))


def _with_interval(x: Array, p: float, level: float) -> Estimate:
    """The p-quantile of each row of `x`, between two order statistics."""
    ordered = np.sort(x, axis=1)
    n = x.shape[1]
    below, above = _outside(n, p, level), _outside(n, 1 - p, level)
    low = ordered[:, below - 1] if below else -np.inf
    high = ordered[:, n - above] if above else np.inf
    return Estimate(sorted_quantile(ordered, p), conf_low=low, conf_high=high)


@functools.lru_cache(maxsize=4096)
def _outside(n: int, p: float, level: float) -> int:
    """The largest k with P(Binomial(n, p) < k) <= (1 - level) / 2."""
    return int(np.searchsorted(scipy.special.bdtr(np.arange(n), n, p), (1 - level) / 2, "right"))
