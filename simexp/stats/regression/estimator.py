"""Bases for the regression estimators: their variables, standard errors and terms."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from simexp.base.arrays import Array, Columns
from simexp.base.methods import Estimator, Traits
from simexp.base.model import Model
from simexp.base.outputs import Estimate, Terms, flag, joined
from simexp.base.parameters import param
from simexp.errors import ConfigError, StudyError
from simexp.expressions.regressors import (
    INTERCEPT,
    is_undefined,
    names_in,
    regressor_names,
    takes_lags,
    variable,
)
from simexp.stats.descriptive import complete_cases, too_few
from simexp.stats.design.factors import check_marks, source_of
from simexp.stats.design.linear_model import LinearModel
from simexp.stats.design.model_frame import ModelFrame, ModelFrameEstimator
from simexp.stats.design.model_matrix import ModelMatrix, linear_predictor, require_distinct
from simexp.stats.intervals import t_estimate
from simexp.stats.regression.covariance import CovarianceType
from simexp.stats.regression.least_squares import LeastSquaresOptions
from simexp.stats.regression.results import Fit, RegressionFit
from simexp.stats.truths import WITHHELD, confirmed

LEVEL = "Level of the intervals; by default the study's."
REGRESSORS = "Columns or formulas; by default all the other columns."


@dataclass(frozen=True)
class RegressionEstimator(Estimator):
    """An estimator with a response, regressors and perhaps an intercept."""

    response: str = param("A column, or a formula of columns.", default="y")
    regressors: tuple[str, ...] | None = param(REGRESSORS, default=None)
    _: KW_ONLY
    intercept: bool = param("Fit an intercept.", default=True)

    def validate(self) -> None:
        check_marks(self.regressors or (), "regressors")
        if self.regressors == () and not self.intercept:
            raise ConfigError("needs at least one, or an intercept", "regressors")

    @property
    def traits(self) -> Traits:
        texts = (self.response, *(self.regressors or ()))
        return super().traits.replace(serial=any(map(takes_lags, texts)))

    @property
    def _taken(self) -> list[str]:
        """The columns and formulas that have another role than that of a regressor."""
        return [self.response]

    def names(self, data: Columns) -> list[str]:
        """The regressors: those given, or else every column that has no other role."""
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
        if not isinstance(model, LinearModel):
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


def regression_terms(
    rows: ModelFrame,
    names: Sequence[str],
    fit: RegressionFit,
    level: float,
    others: Mapping[str, Estimate] | None = None,
) -> Terms:
    """A term for each coefficient, with its t interval, then `others` or the fit's other terms."""
    others = fit.others if others is None else others
    require_distinct([*names, *others])
    every = t_estimate(fit.coefficients, fit.std_errors, fit.df, level)
    cautions = None
    if fit.cautions is not None:
        cautions = np.broadcast_to(fit.cautions, fit.coefficients.shape)
    terms = {
        name: Estimate(
            every.estimate[:, j],
            every.std_error[:, j],
            every.conf_low[:, j],
            every.conf_high[:, j],
            every.p_value[:, j],
            warning=None if cautions is None else cautions[:, j],
        )
        for j, name in enumerate(names)
    }
    return rows.marked({**terms, **others}, fit.error, fit.warning)


Kind = Literal["classical", "robust", "hc0", "hc1", "hc2", "hc3", "cr1", "cr2"]
ERRORS = (
    "Standard errors. robust is hc3, and hc0 to hc2 are the earlier sandwiches. With `cluster`: "
    "cr1, or cr2, which is then the default."
)
CLUSTER = "The column of clusters, for errors that allow for dependence within them."
_CLUSTERED = ("cr1", "cr2")


class _Unsaid(str):
    """The default, told apart from the same word in a config."""


UNSAID = _Unsaid("classical")


def default_errors(errors: Kind, cluster: str | None) -> Kind:
    """The kind of standard error to use. One that contradicts `cluster` is refused."""
    if isinstance(errors, _Unsaid):
        return "classical" if cluster is None else "cr2"
    if cluster is None:
        if errors in _CLUSTERED:
            raise ConfigError.about("errors", errors, "needs the column of clusters in `cluster`")
        return errors
    if errors not in _CLUSTERED:
        raise ConfigError.about("errors", errors, "would ignore `cluster`; use cr1 or cr2")
    return errors


def covariance_type(rows: ModelFrame, errors: Kind, cluster: str | None) -> CovarianceType:
    return CovarianceType(
        errors.replace("robust", "hc3"), rows.groups(cluster) if cluster else None
    )


@dataclass(frozen=True)
class LeastSquaresEstimator(ModelFrameEstimator, RegressionEstimator):
    """A linear regression that may have weights, absorbed fixed effects and clusters."""

    _: KW_ONLY
    weights: str | None = param(
        "A column or formula of inverse variances, up to a factor.", default=None
    )
    absorb: tuple[str, ...] = param(
        "Columns whose levels get fixed effects. Those hold the intercept, and are not reported.",
        default=(),
    )
    cluster: str | None = param(CLUSTER, default=None)

    if TYPE_CHECKING:  # each subclass has it in its own place among the fields

        @property
        def errors(self) -> Kind: ...

    def validate(self) -> None:
        super().validate()
        object.__setattr__(self, "errors", default_errors(self.errors, self.cluster))
        if self.absorb and self.regressors == ():
            raise ConfigError("needs at least one beside `absorb`", "regressors")

    @property
    def _group_columns(self) -> list[str]:
        return [source_of(text) for text in (self.cluster, *self.absorb) if text]

    @property
    def _taken(self) -> list[str]:
        return [text for text in (self.response, self.weights, *self._group_columns) if text]

    def _texts(self) -> Sequence[str | None]:
        return [*self._taken, *(self.regressors or ())]

    @property
    def _has_intercept(self) -> bool:
        return self.intercept and not self.absorb

    def _read(self, data: Columns, keep: Array | None, *designs: ModelMatrix) -> ModelFrame:
        numbers = [self.response, *(text for design in designs for text in design.numbers)]
        labels = [*self._group_columns, *(text for design in designs for text in design.labels)]
        return ModelFrame(data, keep, numbers, labels, self.weights)

    def _options(self, rows: ModelFrame) -> LeastSquaresOptions:
        return LeastSquaresOptions(
            covariance_type(rows, self.errors, self.cluster and source_of(self.cluster)),
            rows.optional(self.weights),
            [rows.groups(source_of(text)) for text in self.absorb],
        )

    def residuals(self, data: Columns, fit: Mapping[str, Array]) -> Array:
        if self.absorb:
            raise StudyError("a fit with `absorb` gives no residuals; use factor(...) regressors")
        return variable(data, self.response) - linear_predictor(data, fit, self.names(data))

    def truth(self, model: Model) -> Mapping[str, float]:
        truth = self._coefficients(model, "regression")
        if self.weights and "sigma" in truth and isinstance(model, LinearModel):
            truth["sigma"] = WITHHELD  # it is that of a row of weight 1
        return truth
