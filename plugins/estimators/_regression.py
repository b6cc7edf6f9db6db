"""What the regressions share."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from simexp import (
    Array,
    Columns,
    ConfigError,
    Estimate,
    Estimator,
    Model,
    Terms,
    flag,
    joined,
    param,
)
from simexp.plugins.estimators._factors import check_marks, source_of
from simexp.plugins.estimators._pilots import WITHHELD, confirmed
from simexp.plugins.models._linear import Linear
from simexp.toolkit import (
    INTERCEPT,
    Fit,
    complete_cases,
    is_undefined,
    names_in,
    regressor_names,
    t_estimate,
    takes_lags,
    too_few,
    variable,
)

LEVEL = "Level of the intervals; by default the study's."
REGRESSORS = "Columns or formulas; by default all the other columns."


@dataclass(frozen=True)
class OnRegressors(Estimator):
    response: str = param("A column, or a formula of columns.", default="y")
    regressors: tuple[str, ...] | None = param(REGRESSORS, default=None)
    _: KW_ONLY
    intercept: bool = param("Fit an intercept.", default=True)

    def validate(self) -> None:
        check_marks(self.regressors or (), "regressors")
        if self.regressors == () and not self.intercept:
            raise ConfigError("needs at least one, or an intercept", "regressors")

    @property
    def _is_serial(self) -> bool:
        return any(takes_lags(text) for text in (self.response, *(self.regressors or ())))

    @property
    def _taken(self) -> list[str]:
        """The columns and formulas that have another role than that of a regressor."""
        return [self.response]

    def names(self, data: Columns) -> list[str]:
        return regressor_names(data, self.regressors, *self._taken)

    def _is_doubted(self, term: str) -> bool:
        """Whether a parameter of this name may well mean something else than the term."""
        return term in (INTERCEPT, "sigma")

    def term_names(self, data: Columns) -> list[str]:
        names = self.names(data)
        return [INTERCEPT, *names] if self.intercept else names

    def _coefficients(self, model: Model, link: str) -> dict[str, float]:
        """The model's coefficients, if it is of this kind and this is its response."""
        stated = dict(model.truth())
        withheld = dict.fromkeys(stated, WITHHELD)
        if not isinstance(model, Linear):
            if model._population is not None and self.in_blocks:
                ours = {term: value for term, value in stated.items() if self._is_doubted(term)}
                return {**stated, **confirmed(self, model, ours)}
            return stated if names_in(self.response) == [self.response.casefold()] else withheld
        used = [name for text in self.regressors or () for name in names_in(source_of(text))]
        response = model.response.casefold()
        if model._link != link or self.response.casefold() != response or response in used:
            return withheld
        if not self.intercept and stated.get(INTERCEPT) and "sigma" in stated:
            stated["sigma"] = WITHHELD
        if self.regressors is None:
            return stated
        plain = {text.casefold() for text in self.regressors}
        left_out = [
            name.casefold()
            for name, coefficient in model.coefficients.items()
            if coefficient and name != INTERCEPT and name.casefold() not in plain
        ]
        # Against the other coefficients, leaving a covariate out is the bias that a study is after.
        if left_out and "sigma" in stated:
            stated["sigma"] = WITHHELD
        if any(name in used for name in left_out):  # it comes in some other form
            stated[INTERCEPT] = WITHHELD
        return stated

    def on_complete_rows(
        self, data: Columns, fit: Callable[[Array, Sequence[Array]], Terms], other: str
    ) -> Terms:
        """For a subclass's own fit: `fit(y, columns)` on data sets with equally many rows."""
        terms = self.term_names(data)

        def guarded(y: Array, *columns: Array) -> Terms:
            if y.shape[1] <= len(terms):
                return dict.fromkeys([*terms, other], too_few(y, len(terms) + 1))
            return fit(y, columns)

        texts = [self.response, *self.names(data)]
        variables = [variable(data, text) for text in texts]
        found = complete_cases(guarded, *variables)
        for text, values in zip(texts, variables, strict=True):
            message = f"{text} is not defined in some rows, which were left out"
            found = with_warning(found, flag(is_undefined(data, text, values), message))
        return found


def with_warning(terms: Terms, warning: Array | None) -> Terms:
    if warning is None:
        return terms
    join = np.frompyfunc(joined, 2, 1)
    estimates = {k: v if isinstance(v, Estimate) else Estimate(v) for k, v in terms.items()}
    return {
        k: dataclasses.replace(v, warning=join(v.warning, warning)) for k, v in estimates.items()
    }


def coefficient_terms(
    names: Sequence[str], fit: Fit, df: float, level: float
) -> dict[str, Estimate]:
    return {
        name: dataclasses.replace(
            t_estimate(fit.coefficients[:, j], fit.std_errors[:, j], df, level), error=fit.error
        )
        for j, name in enumerate(names)
    }
