from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import scipy

from simexp import Array, Estimate, Model
from simexp.stats.one_column import OneColumnEstimator
from simexp.toolkit import level_of, mean_and_squares, population_values


@dataclass(frozen=True)
class Variance(OneColumnEstimator):
    """The sample variance (divisor n - 1), with the chi-squared interval for normal data."""

    least: ClassVar[int] = 2

    def of_rows(self, x: Array) -> Estimate:
        df, tail = x.shape[1] - 1, (1 - level_of(self.level)) / 2
        squares = mean_and_squares(x)[1]
        upper, lower = scipy.special.chdtri(df, [tail, 1 - tail])
        return Estimate(squares / df, conf_low=squares / upper, conf_high=squares / lower)

    def truth(self, model: Model) -> Mapping[str, float]:
        return self._truth(model, population_values(model.marginal(self.column)).get("variance"))
