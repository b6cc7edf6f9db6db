from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simexp import Array, ConfigError, Moments, Real, Sampler, Shape, param
from simexp.toolkit import require_broadcast


@dataclass(frozen=True)
class Integers(Sampler):
    """The whole numbers from `low` to `high`, both included, with equal chances."""

    example = "integers(1, 6)"

    low: Real = param("The smallest value.", at_least=-1e15, at_most=1e15)
    high: Real = param("The largest value. It is included.", at_least=-1e15, at_most=1e15)

    def validate(self) -> None:
        require_broadcast(low=self.low, high=self.high)
        for key, value in self.arguments().items():
            if np.any(np.floor(value) != value):
                raise ConfigError.about(key, value, "must be a whole number")
        if np.any(np.less(self.high, self.low)):
            raise ConfigError.about("high", self.high, "must be at least low")

    @property
    def _count(self) -> Real:
        return self.high - self.low + 1

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        low, high = (np.asarray(end).astype(np.int64) for end in (self.low, self.high))
        return rng.integers(low, high, size, endpoint=True)

    @property
    def discrete(self) -> bool:
        return True

    def log_density_at(self, x: Real) -> Array:
        is_value = np.clip(np.floor(x), self.low, self.high) == x
        return np.where(is_value, -np.log(self._count), -np.inf)

    def cdf_at(self, x: Real) -> Array:
        return np.asarray(np.clip((np.floor(x) - self.low + 1) / self._count, 0, 1))

    def survival_at(self, x: Real) -> Array:
        return np.asarray(np.clip((self.high - np.floor(x)) / self._count, 0, 1))

    def quantile_at(self, u: Real) -> Array:
        # The product u * count is rounded, so start a value too low and let `cdf_at` decide.
        x = self.low + np.ceil(np.multiply(u, self._count)) - 2
        for _ in range(2):
            x = x + (self.cdf_at(x) < u)
        return np.asarray(np.clip(x, self.low, self.high))

    def upper_quantile_at(self, u: Real) -> Array:
        x = self.high - np.floor(np.multiply(u, self._count)) - 1
        for _ in range(2):
            x = x + (self.survival_at(x) > u)
        return np.asarray(np.clip(x, self.low, self.high))

    def moments(self) -> Moments:
        return Moments((self.low + self.high) / 2, (self._count * self._count - 1) / 12)
