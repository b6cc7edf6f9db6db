from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from simexp import Array, Columns, Estimate, Model, Terms, flag, param
from simexp.plugins.estimators._regression import OnRegressors, coefficient_terms
from simexp.toolkit import STUDY_LEVEL, least_squares, predictor, variable

_LEVERAGE = "a row has leverage 1, so HC2 and HC3 have no standard error; hc1 ignores that row"


@dataclass(frozen=True)
class Ols(OnRegressors):
    """Least squares with t intervals. Its terms are `intercept`, the regressors and `sigma`."""

    example = "ols(y, [x], errors=robust)"
    example_study: ClassVar[Mapping[str, Any]] = {"model": "regression(60, {intercept: 1, x: 2})"}

    errors: Literal["classical", "robust", "hc0", "hc1", "hc2"] = param(
        "Standard errors. robust is HC3; the others are the earlier sandwich estimators.",
        default="classical",
    )
    level: float = param(
        "Level of the intervals; by default the study's.", default=STUDY_LEVEL, above=0, below=1
    )

    def estimate_block(self, data: Columns) -> Terms:
        names = self.term_names(data)

        def fit(y: Array, columns: Sequence[Array]) -> Terms:
            found = least_squares(y, columns, self.intercept, self.errors.replace("robust", "hc3"))
            terms = coefficient_terms(names, found, y.shape[1] - len(names), self.level)
            if self.errors not in ("classical", "hc0", "hc1"):
                lost = flag(np.isnan(found.std_errors).any(axis=1), _LEVERAGE)
                terms = {name: dataclasses.replace(t, warning=lost) for name, t in terms.items()}
            return {**terms, "sigma": Estimate(np.sqrt(found.other), error=found.error)}

        return self.on_complete_rows(data, fit, "sigma")

    def residuals(self, data: Columns, fit: Mapping[str, Array]) -> Array:
        return variable(data, self.response) - predictor(data, fit, self.names(data))

    def truth(self, model: Model) -> Mapping[str, float]:
        return self._coefficients(model, "regression")
