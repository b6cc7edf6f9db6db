from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

import simexp
from simexp import Array, Columns, Estimate, Estimator, Model, Terms, Traits, param
from simexp.plugins.models.arma import Arma, lags_in
from simexp.stats.design.linear_model import LinearModel
from simexp.stats.regression.estimator import coefficient_terms
from simexp.stats.truths import WITHHELD, confirmed
from simexp.toolkit import INTERCEPT, STUDY_LEVEL, complete_cases, least_squares, too_few


@dataclass(frozen=True)
class Autoregression(Estimator):
    """Least squares on a series' own lags. Its terms are `intercept`, `ar1`, ... and `sigma2`."""

    order: int = param("Number of lags.", default=1, at_least=1, at_most=1000)
    column: str | None = param("The series, if the data has several columns.", default=None)

    def _lags(self, data: Columns) -> list[Array]:
        """The series and then each of its lags, all (replicates, rows - order)."""
        x = simexp.column(data, self.column)
        rows = max(x.shape[1] - self.order, 0)
        return [x[:, self.order - k :][:, :rows] for k in range(self.order + 1)]

    def estimate_block(self, data: Columns) -> Terms:
        names = ["intercept", *(f"ar{k}" for k in range(1, self.order + 1))]

        def fit(y: Array, *lags: Array) -> Terms:
            if y.shape[1] <= len(names):
                return dict.fromkeys([*names, "sigma2"], too_few(y, len(names) + 1))
            found = least_squares(y, lags)
            terms = coefficient_terms(names, found, y.shape[1] - len(names), STUDY_LEVEL)
            return {**terms, "sigma2": Estimate(found.other, error=found.error)}

        return complete_cases(fit, *self._lags(data))

    def residuals(self, data: Columns, fit: Mapping[str, Array]) -> Array:
        y, *lags = self._lags(data)
        from_lags = sum(fit[f"ar{k}"][:, None] * x for k, x in enumerate(lags, 1))
        left = y - fit["intercept"][:, None] - from_lags
        return np.pad(left, ((0, 0), (self.order, 0)), constant_values=np.nan)

    def truth(self, model: Model) -> Mapping[str, float]:
        """Those that the model states, if it states no lag that this fit lacks."""
        known = model.truth()
        names = [f"ar{k}" for k in range(1, self.order + 1)]
        terms = [INTERCEPT, *names, "sigma2"]
        if lags_in(known) - set(names) or isinstance(model, LinearModel):
            return {}
        truth = {term: known[term] for term in terms if term in known}
        if isinstance(model, Arma):
            truth = {**dict.fromkeys(names, 0.0), **truth}
        if "sigma2" in truth:
            truth |= confirmed(self, model, {"sigma2": truth["sigma2"]})
        has_slopes = all(name in truth for name in names)
        if INTERCEPT not in truth and has_slopes and "mean" in known:
            truth[INTERCEPT] = known["mean"] * (1 - sum(truth[name] for name in names))
        return {**dict.fromkeys(terms, WITHHELD), **truth} if truth else {}

    @property
    def traits(self) -> Traits:
        return super().traits.replace(serial=True)
