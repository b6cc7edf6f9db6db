from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simexp import Array, Real, Shape, param
from simexp.toolkit import ScipyFamily


@dataclass(frozen=True)
class Beta(ScipyFamily):
    """The beta distribution."""

    example = "beta(5, 10)"

    a: Real = param("First shape: the mean is a / (a + b).", above=0)
    b: Real = param("Second shape.", above=0)

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        return rng.beta(self.a, self.b, size)

    def law(self) -> tuple[str, dict[str, Real]]:
        return "beta", self.arguments()
