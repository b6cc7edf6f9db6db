from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simexp import Array, ConfigError, Moments, Real, Sampler, Shape, param
from simexp.toolkit import pick, probabilities


@dataclass(frozen=True)
class Categorical(Sampler):
    """One of several values, by their weights."""

    example = "categorical([1, 2, 5])"

    weights: Array = param("A weight for each value. They need not sum to 1.", at_least=0)
    values: Array | None = param("The values; by default 0, 1, 2, ...", default=None)

    def validate(self) -> None:
        if self._values.shape != self._shares.shape[-1:]:
            raise ConfigError.about("values", self.values, "must be one for each weight")

    @cached_property
    def _shares(self) -> Array:
        return probabilities(self.weights)

    @cached_property
    def _values(self) -> Array:
        return np.arange(self._shares.shape[-1]) if self.values is None else self.values

    @property
    def discrete(self) -> bool:
        return True

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        chosen = pick(rng, self._shares, size)
        return chosen if self.values is None else self.values[chosen]

    def log_density_at(self, x: Real) -> Array:
        with np.errstate(divide="ignore"):
            return np.log((self._shares * (self._values == np.asarray(x)[..., None])).sum(-1))

    def cdf_at(self, x: Real) -> Array:
        return (self._shares * (self._values <= np.asarray(x)[..., None])).sum(-1)

    def quantile_at(self, u: Real) -> Array:
        order = np.argsort(self._values)
        edges = np.cumsum(self._shares[..., order], axis=-1)[..., :-1]
        return self._values[order][(np.asarray(u)[..., None] > edges).sum(-1)]

    def survival_at(self, x: Real) -> Array:
        return (self._shares * (self._values > np.asarray(x)[..., None])).sum(-1)

    def upper_quantile_at(self, u: Real) -> Array:
        order = np.argsort(self._values)[::-1]
        above = np.cumsum(self._shares[..., order], axis=-1)[..., :-1]
        return self._values[order][(np.asarray(u)[..., None] >= above).sum(-1)]

    def moments(self) -> Moments:
        mean = (self._shares * self._values).sum(-1)
        return Moments(mean, (self._shares * (self._values - mean[..., None]) ** 2).sum(-1))
