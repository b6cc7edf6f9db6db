from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from simexp import Array, Moments, Real, Sampler, Shape, param
from simexp.toolkit import probabilities


@dataclass(frozen=True)
class Multinomial(Sampler):
    """The counts of each category in n trials."""

    example = "multinomial(10, [1, 2, 5])"

    n: int = param("Number of trials.", at_least=0, at_most=1e18)
    weights: Array = param("A weight for each category. They need not sum to 1.", at_least=0)

    def validate(self) -> None:
        probabilities(self.weights)

    @property
    def discrete(self) -> bool:
        return True

    @property
    def dimension(self) -> int:
        return self.weights.shape[-1]

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        return rng.multinomial(self.n, probabilities(self.weights), size)

    def log_density_at(self, x: Real) -> Array:
        return np.asarray(scipy.stats.multinomial.logpmf(x, self.n, probabilities(self.weights)))

    def moments(self) -> Moments:
        p = probabilities(self.weights)
        return Moments(self.n * p, self.n * p * (1 - p))
