from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simexp import Array, Real, Shape, param
from simexp.toolkit import ScipyFamily, rescaled


@dataclass(frozen=True)
class Pareto(ScipyFamily):
    """The Pareto distribution, with density proportional to x^-exponent.

    SciPy's and NumPy's shape, the tail index, is exponent - 1.
    """

    example = "pareto(4)"

    exponent: Real = param("Exponent of the density.", above=1)
    minimum: Real = param("Lower end.", default=1.0, above=0)

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        logs = rescaled(rng.standard_exponential(size), 0, 1 / (self.exponent - 1))
        return rescaled(np.exp(logs, out=logs), 0, self.minimum)

    def law(self) -> tuple[str, dict[str, Real]]:
        return "pareto", {"b": self.exponent - 1, "scale": self.minimum}
