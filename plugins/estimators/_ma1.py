"""What the two estimators of an MA(1) share."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

import numpy as np
import scipy

import simexp
from simexp import Array, Columns, Estimate, Estimator, Model, Terms, Traits, flag, param
from simexp.plugins.models.arma import Arma, lags_in
from simexp.stats.truths import WITHHELD, confirmed
from simexp.toolkit import t_estimate, too_few


@dataclass(frozen=True)
class Ma1(Estimator):
    _: KW_ONLY
    column: str | None = param("The series, if the data has several columns.", default=None)

    def fit(self, x: Array) -> Terms:
        """The terms of each series in `x`, which is (replicates, rows)."""
        raise NotImplementedError

    def estimate_block(self, data: Columns) -> Terms:
        x = simexp.column(data, self.column)
        if x.shape[1] < 4:
            return dict.fromkeys(("ma1", "sigma2"), too_few(x, 4))
        if not (np.ptp(x, axis=1) > 0).all():
            raise ValueError("the series is constant or has missing values")
        return self.fit(x)

    @property
    def traits(self) -> Traits:
        return super().traits.replace(serial=True)

    def truth(self, model: Model) -> Mapping[str, float]:
        """The parameters of the invertible form, which is fitted; 1 / ma1 is the same series."""
        truth = {"ma1": 0.0, **model.truth()} if isinstance(model, Arma) else dict(model.truth())
        if lags_in(truth) - {"ma1"}:
            return {**truth, "ma1": WITHHELD, "sigma2": WITHHELD}
        theta = truth.get("ma1", 0.0)
        if abs(theta) > 1:
            truth["ma1"] = 1 / theta
            truth["sigma2"] = truth.get("sigma2", WITHHELD) * theta**2
        if "sigma2" in truth:
            truth |= confirmed(self, model, {"sigma2": truth["sigma2"]})
        return truth

    def residuals(self, data: Columns, fit: Mapping[str, Array]) -> Array:
        """The shocks, taking the one before the start as 0."""
        x = simexp.column(data, self.column)
        x = x - fit.get("mean", x.mean(axis=1))[:, None]
        pairs = zip(fit["ma1"], x, strict=True)
        return np.stack([scipy.signal.lfilter([1], [1, theta], row) for theta, row in pairs])


def normal_term(value: Array, variance: Array, on_bound: Array) -> Estimate:
    error = np.sqrt(np.where(on_bound | ~(variance > 0), np.nan, variance))
    warning = flag(on_bound, "the fit is on the bound |ma1| = 1, where standard errors do not hold")
    return dataclasses.replace(t_estimate(value, error, np.inf), warning=warning)
