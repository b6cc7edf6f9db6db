from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simexp import Array, Real, Shape, param
from simexp.toolkit import ScipyFamily


@dataclass(frozen=True)
class Laplace(ScipyFamily):
    """The Laplace, or double exponential, distribution. Its variance is 2 scale^2."""

    loc: Real = param("Centre.", default=0.0)
    scale: Real = param("Scale.", default=1.0, above=0)

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        return rng.laplace(self.loc, self.scale, size)

    def law(self) -> tuple[str, dict[str, Real]]:
        return "laplace", self.arguments()
