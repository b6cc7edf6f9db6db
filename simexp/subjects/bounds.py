"""The distributions from which the points of a definite integral are drawn."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from simexp.interfaces.sampler import Sampler, Shape
from simexp.numerics.draws import open_uniforms
from simexp.registry.convert import convert
from simexp.values.arrays import Array, Real


@lru_cache(maxsize=256)
def span_of(low: float, high: float) -> Sampler:
    if math.isfinite(high - low):
        return convert(Sampler, {"name": "uniform", "low": low, "high": high})
    return _Unbounded(low, high)


@dataclass(frozen=True)
class _Unbounded(Sampler):
    """A Cauchy distribution, or half of one from a finite end."""

    low: float
    high: float

    @property
    def _centre(self) -> float:
        return next((end for end in (self.low, self.high) if math.isfinite(end)), 0.0)

    @property
    def _angles(self) -> tuple[float, float]:
        return math.atan(self.low - self._centre), math.atan(self.high - self._centre)

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        return self.quantile_at(open_uniforms(rng, size))

    def quantile_at(self, u: Real) -> Array:
        first, last = self._angles
        angle = (last - first) * np.asarray(u)
        x = self._centre + np.tan(first + angle)
        if math.isfinite(self.low):
            return np.asarray(x)
        with np.errstate(divide="ignore"):  # adding so small an angle to -pi/2 loses its digits
            return np.where(angle < 1e-9, self._centre - 1 / angle, x)

    def upper_quantile_at(self, u: Real) -> Array:
        first, last = self._angles
        if math.isfinite(self.high):
            return np.asarray(self.high - np.tan((last - first) * np.asarray(u)))
        return np.asarray(self._centre + 1 / np.tan((last - first) * np.asarray(u)))

    def log_density_at(self, x: Real) -> Array:
        return -np.log1p((x - self._centre) ** 2) - math.log(self._angles[1] - self._angles[0])
