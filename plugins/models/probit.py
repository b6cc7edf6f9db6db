from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simexp import Columns, Simulated
from simexp.stats.design.linear_model import LinearModel


@dataclass(frozen=True)
class Probit(LinearModel):
    """A response of 1 where the linear predictor plus a standard normal error is above 0."""

    example = "probit(100, {intercept: 0.3, x: 1})"

    def simulate_block(self, rng: np.random.Generator, size: int) -> Columns | Simulated:
        columns = self.draw_covariates(rng, size)
        latent = self.add_predictor(rng.standard_normal((size, self.n)), columns)
        return self._marked({**columns, self.response: (latent > 0).astype(float)}, [])
