from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simexp import Array, ConfigError, Moments, Real, Sampler, Shape, param
from simexp.toolkit import require_broadcast, rescaled


@dataclass(frozen=True)
class Uniform(Sampler):
    """The uniform distribution. On [0, 1) it gives the generator's uniforms as they are."""

    low: Real = param("Lower end.", default=0.0)
    high: Real = param("Upper end.", default=1.0)

    def validate(self) -> None:
        require_broadcast(low=self.low, high=self.high)
        if np.any(self.high <= self.low):
            raise ConfigError.about("high", self.high, "must be above low")

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        return rescaled(rng.random(size), self.low, self.high - self.low)

    def log_density_at(self, x: Real) -> Array:
        inside = (self.low <= np.asarray(x)) & (np.asarray(x) <= self.high)
        return np.where(inside, -np.log(self.high - self.low), -np.inf)

    def cdf_at(self, x: Real) -> Array:
        return np.asarray(np.clip((np.asarray(x) - self.low) / (self.high - self.low), 0, 1))

    def quantile_at(self, u: Real) -> Array:
        return np.asarray(self.low + (self.high - self.low) * np.asarray(u))

    def moments(self) -> Moments:
        width = self.high - self.low
        return Moments((self.low + self.high) / 2, width * width / 12)
