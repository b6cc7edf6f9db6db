from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

import simexp
from simexp import Array, Columns, Estimate, Model, Terms, flag, param
from simexp.stats.one_column import OneColumnEstimator
from simexp.toolkit import ess_mean, mean_and_squares, population_values, t_estimate

_FEWEST_DRAWS = 100
_FEW = f"the chains are worth under {_FEWEST_DRAWS} independent draws, so the interval is rough"


@dataclass(frozen=True)
class Mean(OneColumnEstimator):
    """The sample mean, with the t interval and the t test.

    For the draws of Markov chains, the standard error comes from their effective sample size.
    """

    hypothesis: float = param("The mean under the null hypothesis.", default=0.0)

    def of_rows(self, x: Array) -> Estimate:
        n = x.shape[1]
        mean, squares = mean_and_squares(x)
        if n == 1:
            return Estimate(mean)
        return t_estimate(
            mean, np.sqrt(squares / (n * (n - 1))), n - 1, self.level, self.hypothesis
        )

    def of_chains(self, x: Array) -> Estimate:
        ess = ess_mean(x)
        std_error = x.std(axis=(1, 2), ddof=1) / np.sqrt(ess)
        found = t_estimate(x.mean(axis=(1, 2)), std_error, np.inf, self.level, self.hypothesis)
        return dataclasses.replace(found, warning=flag(~(ess >= _FEWEST_DRAWS), _FEW))

    def _with_every_draw(self, found: Estimate, estimate: Array) -> Estimate:
        moved = t_estimate(estimate, found.std_error, np.inf, self.level, self.hypothesis)
        return dataclasses.replace(moved, warning=found.warning)

    def point_block(self, data: Columns) -> Terms:
        x = simexp.column(data, self.column)
        if x.ndim != 2 or not x.size:
            return self.estimate_block(data)
        mean = np.einsum("ij->i", x) / x.shape[1]
        if np.isnan(mean).any():
            return self.estimate_block(data)
        return {self.name: mean}

    def residuals(self, data: Columns, fit: Mapping[str, Array]) -> Array:
        return simexp.column(data, self.column) - fit[self.name][:, None]

    def truth(self, model: Model) -> Mapping[str, float]:
        return self._truth(model, population_values(model.marginal(self.column)).get("mean"))
