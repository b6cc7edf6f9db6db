from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simexp import Formula, Integral, Integrator, Terms, param
from simexp.stats.integration.averaging import POINTS, AveragingScheme, check_controls
from simexp.toolkit import Design


@dataclass(frozen=True)
class ControlVariate(Integrator):
    """Averages h - b (m - E m), for one or more controls m whose means are known."""

    example = "control_variate(x, mean=0.5)"

    control: tuple[Formula, ...] = param("A formula of the variables, or a list of them.")
    mean: tuple[float | Formula, ...] = param(
        "Each control's mean, as a number or a formula of the integral's parameters; over "
        "`bounds`, its average there."
    )
    coefficient: tuple[float, ...] = param("Each b; fitted and reported if not given.", default=())
    points: Design = param(POINTS, default="plain")

    def validate(self) -> None:
        check_controls(self.control, self.mean, self.coefficient)

    def integrate(self, integral: Integral, rng: np.random.Generator) -> Terms:
        recipe = AveragingScheme(
            self.points, controls=self.control, means=self.mean, coefficients=self.coefficient
        )
        return recipe.integrate(integral, rng)
