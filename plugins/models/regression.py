from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from simexp import (
    Columns,
    Sampler,
    param,
)
from simexp.numerics.regressors import INTERCEPT
from simexp.plugins.models._linear import Linear


@dataclass(frozen=True)
class Regression(Linear):
    """response = intercept + the covariates times their coefficients + sigma * error.

    The true `intercept` includes the errors' mean, and the true `sigma` is their standard
    deviation, where they have them.
    """

    example = "regression(100, {intercept: 1, x: 2}, error=t(5))"

    error: Sampler = param("Distribution of the errors.", default="normal")
    sigma: float = param("Factor on the errors.", default=1.0, above=0)

    def simulate_block(self, rng: np.random.Generator, size: int) -> Columns:
        columns = self.draw_covariates(rng, size)
        errors = self.sigma * self.error.sample(rng, (size, self.n))
        return {**columns, self.response: self.add_predictor(errors, columns)}

    def truth(self) -> Mapping[str, float]:
        truth = dict(super().truth())
        mean, variance = self.error.moments()
        if mean is not None and not np.ndim(mean):
            truth[INTERCEPT] += self.sigma * float(mean)
        if variance is not None and not np.ndim(variance):
            truth["sigma"] = self.sigma * math.sqrt(variance)
        return truth
