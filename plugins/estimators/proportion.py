from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
import scipy

from simexp import Array, Estimate, Model, StudyError, param
from simexp.stats.one_column import OneColumnEstimator
from simexp.toolkit import level_of, population_values, t_critical, t_p_value


@dataclass(frozen=True)
class Proportion(OneColumnEstimator):
    """The share of ones in a column of zeros and ones."""

    example = "proportion(wilson)"
    example_study: ClassVar[Mapping[str, object]] = {"model": "iid(50, bernoulli(0.3))"}

    interval: Literal["wilson", "wald", "exact"] = param(
        "exact is Clopper and Pearson's.", default="wilson"
    )
    hypothesis: float | None = param(
        "The share to test: by the score test, Wald's or the exact binomial one, to match.",
        default=None,
        above=0,
        below=1,
    )

    def of_rows(self, x: Array) -> Estimate:
        is_other = (x != 0) & (x != 1)
        if is_other.any():
            raise StudyError(f"a proportion's column must be 0 or 1, not {x[is_other][0]:g}")
        n = x.shape[1]
        distinct, places = np.unique(np.einsum("ij->i", x), return_inverse=True)
        share = distinct / n
        std_error = np.sqrt(share * (1 - share) / n)
        fields = [share, std_error, *self._interval(distinct, n, std_error)]
        if self.hypothesis is not None:
            fields.append(self._p_values(distinct, n, std_error, self.hypothesis))
        return Estimate(*(values[places] for values in fields))

    def _interval(self, ones: Array, n: int, std_error: Array) -> tuple[Array, Array]:
        z, share = t_critical(np.inf, self.level), ones / n
        if self.interval == "wald":
            return np.maximum(share - z * std_error, 0), np.minimum(share + z * std_error, 1)
        if self.interval == "wilson":
            centre = (ones + z * z / 2) / (n + z * z)
            half = z * np.sqrt(ones * (1 - share) + z * z / 4) / (n + z * z)
            low, high = centre - half, centre + half
        else:
            tail = (1 - level_of(self.level)) / 2
            low = scipy.special.betaincinv(np.maximum(ones, 1), n - ones + 1, tail)
            high = scipy.special.betainccinv(ones + 1, np.maximum(n - ones, 1), tail)
        return np.where(ones == 0, 0, low), np.where(ones == n, 1, high)

    def _p_values(self, ones: Array, n: int, std_error: Array, null: float) -> Array:
        if self.interval == "exact":
            return _as_unlikely(ones.astype(int), n, null)
        if self.interval == "wilson":
            std_error = np.full(ones.shape, np.sqrt(null * (1 - null) / n))
        with np.errstate(divide="ignore"):
            return t_p_value((ones / n - null) / std_error, np.inf)

    def truth(self, model: Model) -> Mapping[str, float]:
        return self._truth(model, population_values(model.marginal(self.column)).get("mean"))


def _as_unlikely(ones: Array, n: int, null: float) -> Array:
    """The chance of a count that is no more likely than this one, allowing for rounding."""
    masses = scipy.stats.binom.pmf(np.arange(n + 1), n, null)
    rising = np.sort(masses)
    places = np.searchsorted(rising, masses[ones] * (1 + 1e-7), "right") - 1
    return np.minimum(np.cumsum(rising)[places], 1)
