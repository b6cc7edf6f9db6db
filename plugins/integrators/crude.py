from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simexp import Integral, Integrator, Terms, param
from simexp.stats.integration.averaging import POINTS, AveragingScheme
from simexp.toolkit import Design


@dataclass(frozen=True)
class Crude(Integrator):
    """The plain average of the integrand."""

    points: Design = param(POINTS, default="plain")

    def integrate(self, integral: Integral, rng: np.random.Generator) -> Terms:
        return AveragingScheme(self.points).integrate(integral, rng)
