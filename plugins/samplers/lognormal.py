from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simexp import Array, Real, Shape, param
from simexp.toolkit import ScipyFamily, rescaled


@dataclass(frozen=True)
class Lognormal(ScipyFamily):
    """The distribution whose logarithm is normal."""

    log_mean: Real = param("Mean of the logarithm.", default=0.0)
    log_sd: Real = param("Standard deviation of the logarithm.", default=1.0, above=0)

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        logs = rescaled(rng.standard_normal(size), self.log_mean, self.log_sd)
        return np.exp(logs, out=logs)

    def law(self) -> tuple[str, dict[str, Real]]:
        return "lognorm", {"s": self.log_sd, "scale": np.exp(self.log_mean)}
