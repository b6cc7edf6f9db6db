from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simexp import Array, Real, Shape, param
from simexp.toolkit import ScipyFamily, rescaled


@dataclass(frozen=True)
class Cauchy(ScipyFamily):
    """The Cauchy distribution."""

    loc: Real = param("Centre.", default=0.0)
    scale: Real = param("Scale.", default=1.0, above=0)

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        return rescaled(rng.standard_cauchy(size), self.loc, self.scale)

    def law(self) -> tuple[str, dict[str, Real]]:
        return "cauchy", self.arguments()
