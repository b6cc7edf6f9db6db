"""Fits and a test for times that may be censored on the right."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, Literal

import numpy as np

from simexp import Array, Columns, ConfigError, Estimate, Model, StudyError, Terms, Traits, param
from simexp.stats.design.factors import check_marks, source_of
from simexp.stats.design.linear_model import LinearModel
from simexp.stats.design.model_frame import MOST_LEVELS, ModelFrame, ModelFrameEstimator
from simexp.stats.design.model_matrix import ModelMatrix, regressors_of, term_names
from simexp.stats.regression.estimator import LEVEL, REGRESSORS, regression_terms
from simexp.stats.regression.survival import cox, log_rank, weibull
from simexp.stats.truths import WITHHELD, confirmed
from simexp.toolkit import INTERCEPT, STUDY_LEVEL, regressor_names, t_estimate

_EXAMPLE = {
    "name": "chain",
    "n": 100,
    "variables": {
        "arm": "i % 2",
        "t": "exponential(exp(0.5 * arm))",
        "time": "min(t, 2)",
        "event": "t < 2",
    },
    "latent": ["t"],
}


@dataclass(frozen=True)
class _OnTimes(ModelFrameEstimator):
    example_study: ClassVar[Mapping[str, object]] = {"model": _EXAMPLE}

    time: str = param("A column or formula: the time of the event or of censoring.", default="time")
    event: str = param("A column or formula: 1 for an event, 0 if censored.", default="event")

    def _read(
        self, data: Columns, keep: Array | None, numbers: Sequence[str], labels: Sequence[str]
    ) -> tuple[ModelFrame, Array, Array]:
        rows = ModelFrame(data, keep, [self.event, *numbers], labels, times=[self.time])
        hint = f"; write which value is an event, as in {self.event} == 2"
        time, event = rows.numbers(self.time), rows.binary(self.event, "the event", hint)
        if time.max(initial=0) == np.finfo(float).max:
            is_never = (time == np.finfo(float).max) & (event == 1)
            rows.fail(is_never.any(axis=1), "an event has an infinite time")
        return rows, time, event


@dataclass(frozen=True)
class _Hazards(_OnTimes):
    regressors: tuple[str, ...] | None = param(REGRESSORS, default=None)
    _: KW_ONLY
    level: float = param(LEVEL, default=STUDY_LEVEL, above=0, below=1)

    def validate(self) -> None:
        check_marks(self.regressors or (), "regressors")

    def _texts(self) -> Sequence[str | None]:
        return [self.time, self.event, *(self.regressors or ())]

    def _design(self, data: Columns) -> ModelMatrix:
        return ModelMatrix(data, regressor_names(data, self.regressors, self.time, self.event))

    def truth(self, model: Model) -> Mapping[str, float]:
        stated = dict(model.truth())
        if isinstance(model, LinearModel):
            return dict.fromkeys(stated, WITHHELD)
        return stated


@dataclass(frozen=True)
class Cox(_Hazards):
    """Cox's regression. Its terms are log hazard ratios, and the partial `log_likelihood`."""

    example = "cox(time, event, [arm])"

    ties: Literal["efron", "breslow"] = param("For events at the same time.", default="efron")

    def validate(self) -> None:
        super().validate()
        if self.regressors == ():
            raise ConfigError("needs at least one", "regressors")

    def _fit(self, data: Columns, keep: Array | None) -> Terms:
        design = self._design(data)
        rows, time, event = self._read(data, keep, design.numbers, design.labels)
        columns = design.columns(rows, True)
        if not columns:
            raise StudyError("the data has no column left to be a regressor")
        if not rows.require(len(columns) + 1):
            return rows.failed([*columns, "log_likelihood"])
        fit = cox(time, event, regressors_of(rows, columns, False), self.ties == "efron")
        return regression_terms(rows, list(columns), fit, self.level)


@dataclass(frozen=True)
class Weibull(_Hazards):
    """Proportional hazards, shape * t^(shape - 1) * exp(intercept + ...), by maximum likelihood.

    The coefficients are log hazard ratios, as `cox` gives. Then come `shape`, whose p-value is
    against 1, and `log_likelihood`.
    """

    example = "weibull(time, event, [arm])"

    shape: float | None = param(
        "Hold the shape at this value; 1 is the exponential model.", default=None, above=0
    )

    def _fit(self, data: Columns, keep: Array | None) -> Terms:
        design = self._design(data)
        rows, time, event = self._read(data, keep, design.numbers, design.labels)
        rows.fail(
            (time == np.finfo(float).max).any(axis=1), f"{self.time} is infinite in some rows"
        )
        columns = design.columns(rows, True)
        names = term_names(columns, True)
        fitted = names if self.shape else [*names, "shape"]
        if not rows.require(len(fitted)):
            return rows.failed([*fitted, "log_likelihood"])
        fit = weibull(time, event, regressors_of(rows, columns, True), self.shape)
        others = dict(fit.others)
        if self.shape is None:
            others["shape"] = self._by_its_log(others["shape"])
        return regression_terms(rows, names, fit, self.level, others)

    @property
    def traits(self) -> Traits:
        traits = super().traits
        return traits.replace(null_values={**traits.null_values, "shape": 1.0})

    def _by_its_log(self, shape: Estimate) -> Estimate:
        relative = shape.std_error / shape.estimate
        log = t_estimate(np.log(shape.estimate), relative, math.inf, self.level)
        low, high = np.exp(log.conf_low), np.exp(log.conf_high)
        return Estimate(shape.estimate, shape.std_error, low, high, log.p_value)

    def truth(self, model: Model) -> Mapping[str, float]:
        truth = dict(super().truth(model))
        doubted = {term: truth[term] for term in (INTERCEPT, "shape") if term in truth}
        return {**truth, **confirmed(self, model, doubted)}


@dataclass(frozen=True)
class LogRank(_OnTimes):
    """The log-rank test that two or more groups have one hazard. Its estimate is chi-squared."""

    example = "log_rank(time, event, arm)"

    by: str | None = param("The column of groups. It is required.", default=None)

    def validate(self) -> None:
        if not self.by:
            raise ConfigError("is required by log_rank", "by")

    def _texts(self) -> Sequence[str | None]:
        return [self.time, self.event, self.by]

    def _fit(self, data: Columns, keep: Array | None) -> Terms:
        by = source_of(self.by or "")
        rows, time, event = self._read(data, keep, [], [by])
        if not rows.require(2):
            return rows.failed([self.name])
        groups = rows.groups(by).compact()
        if groups.width > MOST_LEVELS:
            raise StudyError(f"{by!r} has {groups.width:,} levels, and may have {MOST_LEVELS}")
        rows.fail(groups.count < 2, f"{by!r} has only one level, and needs two to compare")
        return rows.marked({self.name: log_rank(time, event, groups)})

    def truth(self, model: Model) -> Mapping[str, float]:
        return {}
