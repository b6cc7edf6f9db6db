from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simexp import ConfigError, Formula, Integral, Integrator, Terms, param
from simexp.stats.integration.averaging import POINTS, AveragingScheme, check_controls
from simexp.toolkit import Design, Variable


@dataclass(frozen=True)
class Importance(Integrator):
    """Draws from a proposal g and averages h w, with the weights w = f / g worked out in logs.

    It reports the weights' effective sample size `ess`, and `pareto_k` for the tail of what is
    averaged. Above 0.5 the variance is infinite, and it warns.
    """

    example = "importance({x: beta(1.2, 1)})"

    proposal: dict[str, Variable] = param("Variable -> the distribution to draw it from.")
    self_normalised: bool = param(
        "Divide by the sum of the weights, which frees f of its constant.", default=False
    )
    points: Design = param(POINTS, default="plain")
    control: tuple[Formula, ...] = param("Control variates, as in `control_variate`.", default=())
    mean: tuple[float | Formula, ...] = param(
        "Their means under the target: numbers, or formulas of the parameters.", default=()
    )
    coefficient: tuple[float, ...] = param("Their coefficients; fitted if not given.", default=())

    def validate(self) -> None:
        if not self.proposal:
            raise ConfigError("must name at least one variable", "proposal")
        check_controls(self.control, self.mean, self.coefficient)

    def integrate(self, integral: Integral, rng: np.random.Generator) -> Terms:
        recipe = AveragingScheme(
            self.points,
            self.proposal,
            self.self_normalised,
            self.control,
            self.mean,
            self.coefficient,
        )
        return recipe.integrate(integral, rng)
