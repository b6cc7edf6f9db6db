from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import scipy

from simexp import Array, Columns, Model, Terms, Traits, param
from simexp.stats.design.model_frame import ModelFrame, ModelFrameEstimator
from simexp.stats.design.model_matrix import (
    ModelMatrix,
    linear_predictor,
    regressors_of,
    term_names,
)
from simexp.stats.regression.estimator import LEVEL, RegressionEstimator, regression_terms
from simexp.stats.regression.glm import probit_regression
from simexp.toolkit import STUDY_LEVEL, variable


@dataclass(frozen=True)
class Probit(ModelFrameEstimator, RegressionEstimator):
    """Probit by exact maximum likelihood, with standard errors from the observed information."""

    example = "probit(y, [x])"
    example_study: ClassVar[Mapping[str, object]] = {"model": "probit(200, {intercept: 0.3, x: 1})"}

    level: float = param(LEVEL, default=STUDY_LEVEL, above=0, below=1)

    def _texts(self) -> Sequence[str | None]:
        return [self.response, *(self.regressors or ())]

    def _fit(self, data: Columns, keep: Array | None) -> Terms:
        design = ModelMatrix(data, self.names(data))
        rows = ModelFrame(data, keep, [self.response, *design.numbers], design.labels)
        columns = design.columns(rows, self.intercept)
        names = term_names(columns, self.intercept)
        if not rows.require(len(names) + 1):
            return rows.failed([*names, "log_likelihood"])
        x = regressors_of(rows, columns, self.intercept)
        fit = probit_regression(rows.numbers(self.response), x)
        return regression_terms(rows, names, fit, self.level)

    @property
    def traits(self) -> Traits:
        return super().traits.replace(unequal_sizes=False)

    def residuals(self, data: Columns, fit: Mapping[str, Array]) -> Array:
        predictor = linear_predictor(data, fit, self.names(data))
        return variable(data, self.response) - scipy.special.ndtr(predictor)

    def truth(self, model: Model) -> Mapping[str, float]:
        return self._coefficients(model, "probit")
