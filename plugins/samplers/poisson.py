from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simexp import Array, Real, Shape, param
from simexp.toolkit import ScipyFamily


@dataclass(frozen=True)
class Poisson(ScipyFamily):
    """The Poisson distribution."""

    example = "poisson(2)"

    mean: Real = param("Mean.", at_least=0, at_most=1e18)

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        return rng.poisson(self.mean, size)

    def law(self) -> tuple[str, dict[str, Real]]:
        return "poisson", {"mu": self.mean}

    @property
    def discrete(self) -> bool:
        return True
