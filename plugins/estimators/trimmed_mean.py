from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from simexp import Array, Estimate, Model, param
from simexp.stats.one_column import OneColumnEstimator
from simexp.toolkit import mean_and_squares, population_trimmed_mean, t_estimate


@dataclass(frozen=True)
class TrimmedMean(OneColumnEstimator):
    """The mean after cutting both tails, with a t interval from the Winsorised variance.

    Its truth is the population's trimmed mean.
    """

    fraction: float = param("Share cut from each end.", default=0.1, at_least=0, below=0.5)

    def of_rows(self, x: Array) -> Estimate:
        """The squared standard error is the Winsorised sum of squares over kept (kept - 1)."""
        n = x.shape[1]
        cut = min(int(self.fraction * n + 1e-9), (n - 1) // 2)
        kept = n - 2 * cut
        ordered = np.sort(x, axis=1)
        mean = ordered[:, cut : n - cut].mean(axis=1)
        if kept < 2:
            return Estimate(mean)
        ordered[:, :cut], ordered[:, n - cut :] = ordered[:, [cut]], ordered[:, [n - cut - 1]]
        squares = mean_and_squares(ordered)[1]
        return t_estimate(mean, np.sqrt(squares / (kept * (kept - 1))), kept - 1, self.level)

    def truth(self, model: Model) -> Mapping[str, float]:
        value = population_trimmed_mean(model.marginal(self.column), self.fraction)
        return self._truth(model, value)
