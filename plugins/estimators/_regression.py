"""What the regressions share."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass

from simexp import (
    Array,
    Columns,
    ConfigError,
    Estimate,
    Estimator,
    Terms,
    param,
)
from simexp.numerics.least_squares import Fit
from simexp.numerics.missing import complete_cases, too_few
from simexp.numerics.regressors import INTERCEPT, regressor_names, variable
from simexp.numerics.student import t_estimate


@dataclass(frozen=True)
class OnRegressors(Estimator):
    response: str = param("A column, or a formula of columns.", default="y")
    regressors: tuple[str, ...] | None = param(
        "Columns or formulas; by default all the other columns.", default=None
    )
    _: KW_ONLY
    intercept: bool = param("Fit an intercept.", default=True)

    def validate(self) -> None:
        if self.regressors == () and not self.intercept:
            raise ConfigError("needs at least one, or an intercept", "regressors")

    def names(self, data: Columns) -> list[str]:
        return regressor_names(data, self.regressors, self.response)

    def term_names(self, data: Columns) -> list[str]:
        return [INTERCEPT] * self.intercept + self.names(data)

    def on_complete_rows(
        self, data: Columns, fit: Callable[[Array, Sequence[Array]], Terms], other: str
    ) -> Terms:
        terms = self.term_names(data)

        def guarded(y: Array, *columns: Array) -> Terms:
            if y.shape[1] <= len(terms):
                return dict.fromkeys([*terms, other], too_few(y, len(terms) + 1))
            return fit(y, columns)

        return complete_cases(
            guarded, *(variable(data, name) for name in (self.response, *self.names(data)))
        )


def coefficient_terms(
    names: Sequence[str], fit: Fit, df: float, level: float
) -> dict[str, Estimate]:
    return {
        name: dataclasses.replace(
            t_estimate(fit.coefficients[:, j], fit.std_errors[:, j], df, level), error=fit.error
        )
        for j, name in enumerate(names)
    }
