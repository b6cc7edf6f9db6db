from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, Literal

import numpy as np

from simexp import Array, Columns, ConfigError, Model, StudyError, Terms, param
from simexp.stats.design.factors import source_of
from simexp.stats.design.model_frame import ModelFrame, ModelFrameEstimator
from simexp.stats.design.model_matrix import (
    ModelMatrix,
    linear_predictor,
    regressors_of,
    term_names,
)
from simexp.stats.regression.estimator import (
    CLUSTER,
    ERRORS,
    LEVEL,
    UNSAID,
    Kind,
    RegressionEstimator,
    covariance_type,
    default_errors,
    regression_terms,
)
from simexp.stats.regression.families import LINKS
from simexp.stats.regression.glm import GlmSpecification, generalised_linear
from simexp.toolkit import STUDY_LEVEL, variable


@dataclass(frozen=True)
class Glm(ModelFrameEstimator, RegressionEstimator):
    """A binomial or Poisson regression, with Wald intervals and the term `log_likelihood`.

    A replicate whose outcomes are separated fails, unless the fit is Firth's.
    """

    example = "glm(y, [x], binomial)"
    example_study: ClassVar[Mapping[str, object]] = {"model": "probit(200, {intercept: 0.3, x: 1})"}

    family: Literal["binomial", "poisson"] = param(
        "A binomial response is 0 or 1, or a share of `weights` trials.", default="binomial"
    )
    link: Literal["logit", "probit", "cloglog", "log", "identity", "sqrt"] | None = param(
        "By default logit for the binomial, and log for the Poisson.", default=None
    )
    _: KW_ONLY
    offset: str | None = param(
        "A column or formula with the coefficient 1, such as log(exposure).", default=None
    )
    weights: str | None = param(
        "A column or formula: how many times each row counts in the likelihood.", default=None
    )
    errors: Kind = param(ERRORS, default=UNSAID)
    cluster: str | None = param(CLUSTER, default=None)
    firth: bool = param(
        "Use Firth's penalty, which reduces bias and keeps estimates finite.", default=False
    )
    level: float = param(LEVEL, default=STUDY_LEVEL, above=0, below=1)

    def validate(self) -> None:
        super().validate()
        object.__setattr__(self, "errors", default_errors(self.errors, self.cluster))
        links = list(LINKS[self.family])
        if self._link not in links:
            rule = f"does not go with the {self.family}, whose links are {', '.join(links)}"
            raise ConfigError.about("link", self.link, rule)
        if self.firth and self._link != links[0]:
            raise ConfigError(f"needs the {self.family}'s default link, {links[0]}", "firth")

    @property
    def _link(self) -> str:
        return self.link or next(iter(LINKS[self.family]))

    @property
    def _group_columns(self) -> list[str]:
        return [source_of(self.cluster)] if self.cluster else []

    @property
    def _taken(self) -> list[str]:
        return [
            text
            for text in (self.response, self.offset, self.weights, *self._group_columns)
            if text
        ]

    def _texts(self) -> Sequence[str | None]:
        return [*self._taken, *(self.regressors or ())]

    def _fit(self, data: Columns, keep: Array | None) -> Terms:
        design = ModelMatrix(data, self.names(data))
        numbers = [self.response, self.offset, *design.numbers]
        rows = ModelFrame(data, keep, numbers, [*self._group_columns, *design.labels], self.weights)
        columns = design.columns(rows, self.intercept)
        names = term_names(columns, self.intercept)
        if not names:
            raise StudyError("the data has no column left to be a regressor")
        y, weights = rows.numbers(self.response), rows.optional(self.weights)
        self._check_response(y, weights)
        if not rows.require(len(names) if self.errors == "classical" else len(names) + 1):
            return rows.failed([*names, "log_likelihood"])
        offset = rows.optional(self.offset)
        fit = generalised_linear(
            y,
            regressors_of(rows, columns, self.intercept),
            GlmSpecification(self.family, self._link, offset, weights, self.firth),
            covariance_type(rows, self.errors, self.cluster and source_of(self.cluster)),
        )
        return regression_terms(rows, names, fit, self.level)

    def _check_response(self, y: Array, weights: Array | None) -> None:
        """Classical errors hold for counts alone: not for shares, nor under sampling weights."""
        is_binomial = self.family == "binomial"
        what = f"the {self.family} response {self.response!r}"
        if y.min(initial=0) < 0:
            raise StudyError(f"{what} must not be negative, as {y.min():g} is")
        if is_binomial and y.max(initial=0) > 1:
            raise StudyError(
                f"{what} must be 0 or 1, not {y.max():g}; for successes out of trials, give their "
                "ratio, and the trials as `weights`"
            )
        if self.errors != "classical":
            return
        counts = y
        if weights is not None:
            counts = np.stack([y * weights, weights]) if is_binomial else y * weights
        whole = np.rint(counts)
        if (counts == whole).all():
            return
        is_broken = np.abs(counts - whole) > 1e-3
        if weights is not None and not is_binomial:  # counts with weights, or rates with exposures
            is_broken &= (y != np.rint(y)) | (weights != np.rint(weights))
        if is_broken.any():
            weighted = "" if weights is None else f" under the weights {self.weights!r}"
            raise StudyError(
                f"{what}{weighted} does not give whole counts ({counts[is_broken][0]:g}), so "
                "classical errors would be wrong; set errors=robust"
            )

    def residuals(self, data: Columns, fit: Mapping[str, Array]) -> Array:
        predictor = linear_predictor(data, fit, self.names(data))
        if self.offset:
            predictor = predictor + variable(data, self.offset)
        return variable(data, self.response) - LINKS[self.family][self._link].mean(predictor)

    def truth(self, model: Model) -> Mapping[str, float]:
        return self._coefficients(model, "other" if self.offset else self._link)
