from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import scipy

from simexp import Array, Columns, Model, Terms, param
from simexp.numerics.regression.generalised import probit_regression
from simexp.plugins.estimators._complete_rows import CompleteRows, OnCompleteRows
from simexp.plugins.estimators._design import (
    Design,
    linear_predictor,
    regression_terms,
    regressors_of,
    term_names,
)
from simexp.plugins.estimators._regression import LEVEL, OnRegressors
from simexp.toolkit import STUDY_LEVEL, variable


@dataclass(frozen=True)
class Probit(OnCompleteRows, OnRegressors):
    """Probit by exact maximum likelihood, with standard errors from the observed information."""

    example = "probit(y, [x])"
    example_study: ClassVar[Mapping[str, Any]] = {"model": "probit(200, {intercept: 0.3, x: 1})"}

    level: float = param(LEVEL, default=STUDY_LEVEL, above=0, below=1)

    def _texts(self) -> Sequence[str | None]:
        return [self.response, *(self.regressors or ())]

    def _fit(self, data: Columns, keep: Array | None) -> Terms:
        design = Design(data, self.names(data))
        rows = CompleteRows(data, keep, [self.response, *design.numbers], design.labels)
        columns = design.columns(rows, self.intercept)
        names = term_names(columns, self.intercept)
        if not rows.require(len(names) + 1):
            return rows.failed([*names, "log_likelihood"])
        x = regressors_of(rows, columns, self.intercept)
        fit = probit_regression(rows.numbers(self.response), x)
        return regression_terms(rows, names, fit, self.level)

    @property
    def _takes_keep(self) -> bool:
        return False

    def residuals(self, data: Columns, fit: Mapping[str, Array]) -> Array:
        predictor = linear_predictor(data, fit, self.names(data))
        return variable(data, self.response) - scipy.special.ndtr(predictor)

    def truth(self, model: Model) -> Mapping[str, float]:
        return self._coefficients(model, "probit")
