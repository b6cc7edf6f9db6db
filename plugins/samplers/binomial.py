from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simexp import Array, ConfigError, Real, Shape, param
from simexp.toolkit import ScipyFamily


@dataclass(frozen=True)
class Binomial(ScipyFamily):
    """The number of successes in n trials."""

    example = "binomial(10, 0.3)"

    n: Real = param("Number of trials.", at_least=0, at_most=1e18)
    p: Real = param("Probability of success.", at_least=0, at_most=1)

    def validate(self) -> None:
        super().validate()
        if np.any(np.mod(self.n, 1)):
            raise ConfigError.about("n", self.n, "must be a whole number")

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        return rng.binomial(np.asarray(self.n).astype(np.int64), self.p, size)

    def law(self) -> tuple[str, dict[str, Real]]:
        return "binom", self.arguments()

    @property
    def discrete(self) -> bool:
        return True
