from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simexp import Array, Real, Shape, param
from simexp.toolkit import ScipyFamily


@dataclass(frozen=True)
class Bernoulli(ScipyFamily):
    """1 with probability p, and otherwise 0."""

    example = "bernoulli(0.3)"

    p: Real = param("Probability of success.", at_least=0, at_most=1)

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        return (rng.random(size) < self.p).astype(np.int64)

    def law(self) -> tuple[str, dict[str, Real]]:
        return "bernoulli", self.arguments()

    @property
    def discrete(self) -> bool:
        return True
