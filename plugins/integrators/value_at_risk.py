from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from simexp import Estimate, Formula, Integral, Integrator, StudyError, Terms, param
from simexp.toolkit import STUDY_LEVEL, Supply, Variable, pareto_shape, require_at_run, t_critical

MAX_DRAWS = 10**7


@dataclass(frozen=True)
class ValueAtRisk(Integrator):
    """The loss that is exceeded with a given probability, by weighted draws of the variables.

    It solves E[loss > v] = probability for v, and gives the term `value_at_risk`. The interval
    inverts that of the tail probability. It holds all its draws, so takes at most 10^7.
    """

    example = "value_at_risk(z, 0.05)"
    example_study: ClassVar[Mapping[str, object]] = {
        "integral": {"function": "z > 3", "variables": {"z": "normal"}, "draws": 2000},
        "truth": {"value_at_risk": "normal_quantile(0.95)"},
    }

    loss: Formula = param("A formula of the integral's variables.")
    probability: float = param("The chance of a greater loss.", default=0.01, above=0, below=1)
    proposal: dict[str, Variable] = param("As in `importance`.", default={})

    def integrate(self, integral: Integral, rng: np.random.Generator) -> Terms:
        n = integral.budget
        if n > MAX_DRAWS or integral.log_density or integral.bounds:
            raise StudyError(f"needs random `variables` alone, and at most {MAX_DRAWS:,} draws")
        integral.check_proposal(self.proposal)
        values, log_weight = integral.draw(Supply(rng, n), self.proposal)
        require_at_run(self.loss, list(values), "loss")
        integral.check_pointwise([self.loss], self.proposal)
        losses = integral.at(self.loss, values, n)
        if np.isnan(losses).any():
            raise ValueError("the loss is nan at some draws")
        order = np.argsort(-losses)
        weights = np.ones(n) if log_weight is None else np.exp(log_weight[order])
        tail = np.cumsum(weights) / n
        ordered = np.concatenate([[np.inf], losses[order], [-np.inf]])

        def exceeded_with(p: float) -> float:
            place = np.searchsorted(tail, p) + 1 if p > 0 else 0
            return float(ordered[place])

        beyond = weights[: np.searchsorted(tail, self.probability) + 1]
        z = t_critical(math.inf, STUDY_LEVEL)
        half = z * math.sqrt(max(beyond @ beyond / n - self.probability**2, 0) / n)
        low, high = exceeded_with(self.probability + half), exceeded_with(self.probability - half)
        warning = None
        if beyond.size < 10:
            warning = "under 10 draws lie beyond it; use more, or a proposal"
        elif log_weight is not None and pareto_shape(beyond).k > 0.5:
            warning = (
                "the weights beyond it look heavy-tailed (Pareto k is above 0.5), so the error "
                "bar is too small: widen the proposal"
            )
        value, std_error = exceeded_with(self.probability), (high - low) / (2 * z)
        return {self.name: Estimate(value, std_error, low, high, warning=warning)}
