"""What the checkers that simulate from a fitted model share."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from simexp.base.arrays import Array, Columns
from simexp.base.charts import Chart, Layer
from simexp.base.datasets import Block
from simexp.base.levels import level_of
from simexp.base.methods import Checker, Estimator
from simexp.base.model import Model
from simexp.base.outputs import P_MCSE, Estimate, joined
from simexp.base.parameters import param
from simexp.errors import StudyError
from simexp.expressions.formula import Formula
from simexp.stats.intervals import size_of_tests
from simexp.stats.simulation.fitted_model import INNER_MODEL, fitted_model, off_centre
from simexp.stats.simulation.fitter import Fitter, point_estimates, warnings_of
from simexp.stats.simulation.simulating import simulate
from simexp.stats.simulation.statistics import RESIDUAL

Alternative = Literal["two_sided", "greater", "less"]
MODEL = "The model to simulate; by default the estimator's own, or else the study's."
_ENOUGH_REFITS = 300


def chosen_model(own: Model | None, estimator: Estimator | None, study: Model | None) -> Model:
    """The checker's own model, or else the estimator's, or else the study's."""
    inner = estimator.arguments().get("model") if estimator else None
    model = own
    if model is None:
        model = inner if isinstance(inner, Model) else study
    if model is None:
        raise StudyError("needs a `model` to simulate from")
    return model


@dataclass(frozen=True)
class SimulationChecker(Checker):
    """Fits a model, and compares the data with data sets simulated at the fit."""

    estimator: Estimator = param("Fits the model.")
    _: KW_ONLY
    model: Model | None = param(MODEL, default=None, **INNER_MODEL)
    parameters: dict[str, Formula] = param(
        "The model's parameters that are not terms: name -> formula of the terms.", default={}
    )
    simulations: int = param(
        "Data sets simulated at the fit.", default=999, at_least=19, at_most=1e8
    )


class FittedModel:
    """A model fitted to the data, and the data sets simulated from it."""

    def __init__(
        self,
        checker: SimulationChecker,
        data: Columns,
        study: Model | None,
        rng: np.random.Generator,
    ) -> None:
        self._checker, self._data, self._rng = checker, data, rng
        self.fitter = Fitter(checker.estimator, data)
        self.fit = self.fitter.one(data, rng)
        self.estimates = point_estimates(self.fit)
        model = chosen_model(checker.model, checker.estimator, study)
        self.model, unused = fitted_model(
            model, data, self.estimates, checker.parameters, checker.estimator, model is study
        )
        self._warnings = [*warnings_of(self.fit), unused]
        self._refits = np.empty((0, len(self.estimates)))

    def blocks(self) -> Iterator[Block]:
        return simulate(self.model, self._rng, self._checker.simulations, self._data)

    def refit(self, block: Block) -> Array:
        """The estimates on simulated data, as (data sets, terms)."""
        refits = self.fitter.estimates(block, list(self.estimates), self._rng)
        self.note_refits(refits)
        return refits

    def note_refits(self, refits: Array) -> None:
        """Keep the first few hundred, to check that they centre on the estimates."""
        if len(self._refits) < _ENOUGH_REFITS:
            self._refits = np.concatenate([self._refits, refits])

    @cached_property
    def _off_centre(self) -> str | None:
        return off_centre(self.estimates, self._refits)

    def with_residuals(self, block: Block, refits: Array) -> Block:
        fit = dict(zip(self.estimates, refits.T, strict=True))
        residuals = self._checker.estimator.residuals(block.data, fit)
        return block._replace(data={**block.data, RESIDUAL: residuals})

    def observed(self, residuals: bool) -> Block:
        block = Block.of(self._data)
        if not residuals:
            return block
        return self.with_residuals(block, np.array([list(self.estimates.values())]))

    def warning(self, usable: int, *others: str | None) -> str | None:
        """The fit's warnings and `others`, as one. Raises if most simulations failed."""
        total = self._checker.simulations
        lost = self.fitter.failure_text(total - usable, total, "simulations")
        if usable < total / 2:
            raise ValueError(lost)
        return joined(*others, lost if usable < total else None, *self._warnings, self._off_centre)


def monte_carlo_test(
    name: str, value: float, reference: Array, alternative: Alternative, warning: str | None
) -> dict[str, Estimate]:
    """p = (1 + count) / (B + 1), with ties counted, and the p-value's own standard error."""
    slack, total = 1e-9 * np.abs(reference).max(), reference.size + 1
    tails = {
        "greater": (1 + (reference >= value - slack).sum()) / total,
        "less": (1 + (reference <= value + slack).sum()) / total,
    }
    if alternative == "two_sided":
        tail, sides = min(tails.values()), 2
    else:
        tail, sides = tails[alternative], 1
    mcse = sides * math.sqrt(tail * (1 - tail) / reference.size)
    return p_value_terms(name, value, min(sides * tail, 1), mcse, warning)


def p_value_terms(
    name: str, value: float, p_value: float, mcse: float, warning: str | None
) -> dict[str, Estimate]:
    return {
        name: Estimate(value, p_value=p_value, warning=warning),
        name + P_MCSE: Estimate(mcse),
    }


def reference_chart(name: str, test: Estimate, reference: Array) -> Chart:
    """A histogram of the simulated statistic, with the observed value marked."""
    size = size_of_tests()
    low, high = np.quantile(reference, [size / 2, 1 - size / 2])
    verdict = (
        "the model does not reproduce it"
        if test.p_value <= size
        else "it gives no evidence against the model"
    )
    caption = (
        f"{name} is {test.estimate:.4g} in the data, and from {low:.3g} to {high:.3g} in "
        f"{100 * level_of():g}% of simulations: {verdict} (p = {test.p_value:.2g})."
    )
    layers = [
        Layer("histogram", reference, label="simulated", muted=True),
        Layer("vline", test.estimate, label="data"),
    ]
    return Chart(name, layers, name, "density", caption)
