from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simexp import Array, Moments, Real, Sampler, Shape, param
from simexp.toolkit import rescaled


@dataclass(frozen=True)
class Exponential(Sampler):
    """The exponential distribution."""

    rate: Real = param("Rate: the mean is 1 / rate.", default=1.0, above=0)

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        return rescaled(rng.standard_exponential(size), 0, 1 / self.rate)

    def log_density_at(self, x: Real) -> Array:
        return np.where(np.asarray(x) >= 0, np.log(self.rate) - self.rate * np.asarray(x), -np.inf)

    def cdf_at(self, x: Real) -> Array:
        return np.asarray(-np.expm1(-self.rate * np.maximum(x, 0)))

    def survival_at(self, x: Real) -> Array:
        return np.asarray(np.exp(-self.rate * np.maximum(x, 0)))

    def quantile_at(self, u: Real) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray(-np.log1p(-np.asarray(u)) / self.rate)

    def upper_quantile_at(self, u: Real) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray(-np.log(u) / self.rate)

    def moments(self) -> Moments:
        return Moments(1 / self.rate, 1 / self.rate / self.rate)
