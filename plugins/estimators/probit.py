from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy

from simexp import Array, Columns, Estimate, Model, Terms, param
from simexp.plugins.estimators._regression import OnRegressors, coefficient_terms
from simexp.toolkit import STUDY_LEVEL, predictor, probit, variable


@dataclass(frozen=True)
class Probit(OnRegressors):
    """Probit by exact maximum likelihood, with standard errors from the observed information."""

    example = "probit(y, [x])"
    example_study: ClassVar[Mapping[str, Any]] = {"model": "probit(200, {intercept: 0.3, x: 1})"}

    level: float = param(
        "Level of the intervals; by default the study's.", default=STUDY_LEVEL, above=0, below=1
    )

    def estimate_block(self, data: Columns) -> Terms:
        def fit(y: Array, columns: Sequence[Array]) -> Terms:
            found = probit(y, columns, self.intercept)
            terms = coefficient_terms(self.term_names(data), found, np.inf, self.level)
            return {**terms, "log_likelihood": Estimate(found.other, error=found.error)}

        return self.on_complete_rows(data, fit, "log_likelihood")

    def residuals(self, data: Columns, fit: Mapping[str, Array]) -> Array:
        return variable(data, self.response) - scipy.special.ndtr(
            predictor(data, fit, self.names(data))
        )

    def truth(self, model: Model) -> Mapping[str, float]:
        return self._coefficients(model, "probit")
