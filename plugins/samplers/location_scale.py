from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simexp import Array, Moments, Real, Sampler, Shape, param
from simexp.stats.samplers import Combinator


@dataclass(frozen=True)
class LocationScale(Combinator):
    """loc + scale * X, for X from another sampler."""

    example = "location_scale(chi2(3), 1, 2)"

    sampler: Sampler = param("Distribution of X.")
    loc: Real = param("Shift.", default=0.0)
    scale: Real = param("Factor.", default=1.0, above=0)

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        return self._forward(self.sampler.sample(rng, size))

    def _forward(self, x: Real) -> Array:
        return np.asarray(self.loc + self.scale * x)

    def _back(self, x: Real) -> Array:
        z = (np.asarray(x) - self.loc) / self.scale
        return np.round(z, 9) if self.discrete else z  # rounding must not lose an atom

    @property
    def _sources(self) -> tuple[Sampler, ...]:
        return (self.sampler,)

    @property
    def dimension(self) -> int | None:
        return self.sampler.dimension

    def knows(self, method: str) -> bool:
        needed = method.replace("survival", "cdf").replace("upper_", "")
        return super().knows(method) and self.sampler.knows(needed)

    def log_density_at(self, x: Real) -> Array:
        stretch = 0 if self.discrete else np.log(self.scale)
        if self.dimension:
            stretch = (stretch + np.zeros(self.dimension)).sum(-1)
        return self.sampler.log_density_at(self._back(x)) - stretch

    def _just_below(self, x: Real) -> Real:
        back = self._back(x)
        below = self.sampler._just_below(back)
        if self.discrete:
            below = np.minimum(below, back - 2e-9)  # past what `_back` would round away
        return np.minimum(self._forward(below), np.nextafter(x, -np.inf))

    def cdf_at(self, x: Real) -> Array:
        return self.sampler.cdf_at(self._back(x))

    def survival_at(self, x: Real) -> Array:
        return self.sampler.survival_at(self._back(x))

    def quantile_at(self, u: Real) -> Array:
        return self._forward(self.sampler.quantile_at(u))

    def upper_quantile_at(self, u: Real) -> Array:
        return self._forward(self.sampler.upper_quantile_at(u))

    def moments(self) -> Moments:
        mean, variance = self.sampler.moments()
        return Moments(
            None if mean is None else self._forward(mean),
            None if variance is None else self.scale * self.scale * variance,
        )
