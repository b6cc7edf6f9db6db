from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from simexp import Array, Columns, StudyError, Terms, Traits, param
from simexp.stats.design.model_matrix import ModelMatrix, regressors_of, term_names
from simexp.stats.regression.estimator import (
    ERRORS,
    LEVEL,
    UNSAID,
    Kind,
    LeastSquaresEstimator,
    regression_terms,
)
from simexp.stats.regression.least_squares import linear_regression
from simexp.toolkit import STUDY_LEVEL


@dataclass(frozen=True)
class Ols(LeastSquaresEstimator):
    """Least squares with t intervals. Its terms are `intercept`, the regressors and `sigma`."""

    example = "ols(y, [x], errors=robust)"
    example_study: ClassVar[Mapping[str, object]] = {
        "model": "regression(60, {intercept: 1, x: 2})"
    }

    errors: Kind = param(ERRORS, default=UNSAID)
    level: float = param(LEVEL, default=STUDY_LEVEL, above=0, below=1)

    def _fit(self, data: Columns, keep: Array | None) -> Terms:
        design = ModelMatrix(data, self.names(data))
        rows = self._read(data, keep, design)
        columns = design.columns(rows, self.intercept or bool(self.absorb))
        names = term_names(columns, self._has_intercept)
        if not names:
            raise StudyError("the data has no column left to be a regressor")
        if not rows.require(len(names) + 1):
            return rows.failed([*names, "sigma"])
        x = regressors_of(rows, columns, self._has_intercept)
        fit = linear_regression(rows.numbers(self.response), x, self._options(rows))
        return regression_terms(rows, names, fit, self.level)

    @property
    def traits(self) -> Traits:
        """Without groups, a fit for each size is quick, and a replay matches it to the bit."""
        traits = super().traits
        return traits if traits.groups else traits.replace(unequal_sizes=False)
