from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simexp import Array, Real, Shape, param
from simexp.toolkit import ScipyFamily


@dataclass(frozen=True)
class Chi2(ScipyFamily):
    """The chi-squared distribution."""

    example = "chi2(3)"

    df: Real = param("Degrees of freedom.", above=0)

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        return rng.chisquare(self.df, size)

    def law(self) -> tuple[str, dict[str, Real]]:
        return "chi2", self.arguments()
