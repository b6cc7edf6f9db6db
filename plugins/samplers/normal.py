from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from simexp import Array, Moments, Real, Sampler, Shape, param
from simexp.toolkit import require_broadcast, rescaled


@dataclass(frozen=True)
class Normal(Sampler):
    """The normal distribution."""

    mean: Real = param("Mean.", default=0.0)
    sd: Real = param("Standard deviation.", default=1.0, above=0)

    def validate(self) -> None:
        require_broadcast(mean=self.mean, sd=self.sd)

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        return rescaled(rng.standard_normal(size), self.mean, self.sd)

    def log_density_at(self, x: Real) -> Array:
        z = (np.asarray(x) - self.mean) / self.sd
        return np.asarray(-0.5 * z * z - np.log(self.sd * np.sqrt(2 * np.pi)))

    def cdf_at(self, x: Real) -> Array:
        return np.asarray(scipy.special.ndtr((np.asarray(x) - self.mean) / self.sd))

    def survival_at(self, x: Real) -> Array:
        return np.asarray(scipy.special.ndtr((self.mean - np.asarray(x)) / self.sd))

    def quantile_at(self, u: Real) -> Array:
        return np.asarray(self.mean + self.sd * scipy.special.ndtri(u))

    def upper_quantile_at(self, u: Real) -> Array:
        return np.asarray(self.mean - self.sd * scipy.special.ndtri(u))

    def moments(self) -> Moments:
        return Moments(self.mean, self.sd * self.sd)
