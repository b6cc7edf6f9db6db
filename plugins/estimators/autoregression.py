from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

import simexp
from simexp import (
    Array,
    Columns,
    Estimate,
    Estimator,
    Model,
    Terms,
    param,
)
from simexp.numerics.least_squares import least_squares
from simexp.numerics.missing import complete_cases, too_few
from simexp.plugins.estimators._regression import coefficient_terms


@dataclass(frozen=True)
class Autoregression(Estimator):
    """Least squares on a series' own lags. Its terms are `intercept`, `ar1`, ... and `sigma2`."""

    order: int = param("Number of lags.", default=1, at_least=1, at_most=1000)
    column: str | None = param("The series, if the data has several columns.", default=None)

    def _lags(self, data: Columns) -> list[Array]:
        x = simexp.column(data, self.column)
        rows = max(x.shape[1] - self.order, 0)
        return [x[:, self.order - k :][:, :rows] for k in range(self.order + 1)]

    def estimate_block(self, data: Columns) -> Terms:
        names = ["intercept", *(f"ar{k}" for k in range(1, self.order + 1))]

        def fit(y: Array, *lags: Array) -> Terms:
            if y.shape[1] <= len(names):
                return dict.fromkeys([*names, "sigma2"], too_few(y, len(names) + 1))
            found = least_squares(y, lags)
            terms = coefficient_terms(names, found, y.shape[1] - len(names), 0.95)
            return {**terms, "sigma2": Estimate(found.other, error=found.error)}

        return complete_cases(fit, *self._lags(data))

    def residuals(self, data: Columns, fit: Mapping[str, Array]) -> Array:
        y, *lags = self._lags(data)
        left = (
            y
            - fit["intercept"][:, None]
            - sum(fit[f"ar{k}"][:, None] * x for k, x in enumerate(lags, 1))
        )
        return np.pad(left, ((0, 0), (self.order, 0)), constant_values=np.nan)

    def truth(self, model: Model) -> Mapping[str, float]:
        """Only where the model is an autoregression of this order or lower."""
        known = model.truth()
        if (
            "sigma2" not in known
            or known.get("ma1")
            or "ma2" in known
            or f"ar{self.order + 1}" in known
        ):
            return {}
        slopes = {f"ar{k}": known.get(f"ar{k}", 0.0) for k in range(1, self.order + 1)}
        return {
            "intercept": known.get("mean", 0.0) * (1 - sum(slopes.values())),
            **slopes,
            "sigma2": known["sigma2"],
        }
