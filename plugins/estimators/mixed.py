from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from simexp import Array, Columns, ConfigError, Estimate, Model, StudyError, Terms, param
from simexp.stats.design.factors import check_marks, source_of
from simexp.stats.design.model_frame import ModelFrame, ModelFrameEstimator
from simexp.stats.design.model_matrix import (
    ModelMatrix,
    linear_predictor,
    regressors_of,
    term_names,
)
from simexp.stats.regression.estimator import LEVEL, RegressionEstimator, regression_terms
from simexp.stats.regression.mixed import mixed_effects
from simexp.toolkit import INTERCEPT, STUDY_LEVEL, variable

_MOST_SLOPES = 5


@dataclass(frozen=True)
class Mixed(ModelFrameEstimator, RegressionEstimator):
    """A linear mixed model by REML, with t intervals on Satterthwaite's degrees of freedom.

    After the coefficients come `sd_intercept`, `sd_NAME` for each random slope, `corr_A_B` for
    each pair of those, `sigma` and REML's `log_likelihood`. A fit on the boundary has a warning.
    """

    example = "mixed(y, [x], group=g)"
    example_study: ClassVar[Mapping[str, object]] = {
        "model": {
            "name": "chain",
            "groups": {"g": {"count": 20, "size": 8, "variables": {"u": "normal"}}},
            "variables": {"x": "normal", "y": "x + u + normal(0, 1)"},
            "latent": ["u"],
        }
    }

    group: str | None = param(
        "The column of groups, each with a random intercept. It is required.", default=None
    )
    slopes: tuple[str, ...] = param(
        "Variables whose slopes vary by group too, correlated with the intercept.", default=()
    )
    _: KW_ONLY
    level: float = param(LEVEL, default=STUDY_LEVEL, above=0, below=1)

    def validate(self) -> None:
        super().validate()
        check_marks(self.slopes, "slopes")
        if not self.group:
            raise ConfigError("is required by mixed", "group")
        if len(set(self.slopes)) < len(self.slopes):
            raise ConfigError.about("slopes", self.slopes, "repeats a name")

    @property
    def _group_columns(self) -> list[str]:
        return [source_of(self.group or "")]

    @property
    def _taken(self) -> list[str]:
        return [self.response, *self._group_columns]

    def _texts(self) -> Sequence[str | None]:
        return [*self._taken, *(self.regressors or ()), *self.slopes]

    def _is_doubted(self, term: str) -> bool:
        return super()._is_doubted(term) or term.startswith(("sd_", "corr_"))

    def _fit(self, data: Columns, keep: Array | None) -> Terms:
        design, random = ModelMatrix(data, self.names(data)), ModelMatrix(data, self.slopes)
        numbers = [self.response, *design.numbers, *random.numbers]
        rows = ModelFrame(
            data, keep, numbers, [*self._group_columns, *design.labels, *random.labels]
        )
        columns, slopes = design.columns(rows, self.intercept), random.columns(rows, True)
        names, effects = term_names(columns, self.intercept), [INTERCEPT, *slopes]
        if not names:
            raise StudyError("the data has no column left to be a regressor")
        if len(slopes) > _MOST_SLOPES:
            raise StudyError(f"takes up to {_MOST_SLOPES} random slopes, not {len(slopes)}")
        if not rows.require(len(names) + 2):
            components = _components(effects, np.ones((1, len(effects), len(effects))))
            return rows.failed([*names, *components, "sigma", "log_likelihood"])
        fit, covariance = mixed_effects(
            rows.numbers(self.response),
            regressors_of(rows, columns, self.intercept),
            list(slopes.values()),
            rows.groups(self._group_columns[0]),
        )
        others = {**_components(effects, covariance), **fit.others}
        return regression_terms(rows, names, fit, self.level, others)

    def residuals(self, data: Columns, fit: Mapping[str, Array]) -> Array:
        """From the fixed part alone, so they hold the random effects."""
        return variable(data, self.response) - linear_predictor(data, fit, self.names(data))

    def truth(self, model: Model) -> Mapping[str, float]:
        return self._coefficients(model, "regression")


def _components(effects: Sequence[str], covariance: Array) -> dict[str, Estimate]:
    """The random effects' sds and correlations. A correlation with a constant effect is 0."""
    sds = np.sqrt(np.einsum("ijj->ij", covariance))
    terms = {f"sd_{name}": Estimate(sds[:, j]) for j, name in enumerate(effects)}
    for i, j in itertools.combinations(range(len(effects)), 2):
        scale = sds[:, i] * sds[:, j]
        correlation = np.where(scale == 0, 0, np.clip(covariance[:, i, j] / scale, -1, 1))
        terms[f"corr_{effects[i]}_{effects[j]}"] = Estimate(correlation)
    return terms
