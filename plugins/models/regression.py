from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from simexp import Columns, Sampler, Simulated, param
from simexp.stats.design.linear_model import LinearModel
from simexp.toolkit import INTERCEPT, Law, centre_of_symmetry


@dataclass(frozen=True)
class Regression(LinearModel):
    """response = intercept + the covariates times their coefficients + sigma * error.

    The true `intercept` includes the errors' mean, and the true `sigma` is their standard
    deviation, where they have them. For errors with no mean, their centre of symmetry serves.
    """

    example = "regression(100, {intercept: 1, x: 2}, error=t(5))"

    _link = "regression"

    error: Sampler = param("Distribution of the errors.", default="normal")
    sigma: float = param("Factor on the errors.", default=1.0, above=0)

    def _laws(self) -> list[Law | Sampler]:
        return [self.error, *super()._laws()]

    def simulate_block(self, rng: np.random.Generator, size: int) -> Columns | Simulated:
        columns = self.draw_covariates(rng, size)
        errors = self.sigma * self.error.sample(rng, (size, self.n))
        drawn = [] if self.error._chain_labels(self.n) is None else [errors.copy()]
        return self._marked({**columns, self.response: self.add_predictor(errors, columns)}, drawn)

    def truth(self) -> Mapping[str, float]:
        truth = dict(super().truth())
        mean, variance = self.error.moments()
        if mean is not None and not np.ndim(mean):
            truth[INTERCEPT] += self.sigma * float(mean)
        else:
            truth[INTERCEPT] += self.sigma * centre_of_symmetry(self.error)
        if variance is not None and not np.ndim(variance):
            truth["sigma"] = self.sigma * math.sqrt(variance)
        return truth
