from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from simexp import (
    Array,
    Estimate,
    Integral,
    Integrator,
    StudyError,
    Terms,
    param,
)
from simexp.numerics import designs
from simexp.numerics.ghk import ghk, hardest_first, minimax_tilt
from simexp.numerics.student import t_critical
from simexp.numerics.supplies import Supply
from simexp.plugins.integrators._averaging import POINTS
from simexp.plugins.integrators._error_bars import to_tolerance


@dataclass(frozen=True)
class Ghk(Integrator):
    """The GHK simulator of a normal rectangle's probability, hardest variable first."""

    example_study: ClassVar[Mapping[str, Any]] = {
        "integral": {"covariance": [[1, 0.5], [0.5, 1]], "lower": 0, "exact": "1 / 3", "draws": 512}
    }

    points: designs.Design = param(POINTS, default="plain")
    tilt: bool = param("Use Botev's minimax tilting, which lowers the variance.", default=True)

    def integrate(self, integral: Integral, rng: np.random.Generator) -> Terms:
        covariance = integral.matrix
        if covariance is None:
            raise StudyError("needs a normal rectangle: an integral with a `covariance`")
        size, sd = len(covariance), np.sqrt(np.diag(covariance))
        if not sd.all() or np.linalg.eigvalsh(covariance / np.outer(sd, sd))[0] < 1e-12:
            raise StudyError("needs a covariance that is not singular; `crude` does not")
        lower, upper = (
            end - integral.mean + np.zeros(size) for end in (integral.lower, integral.upper)
        )
        order = hardest_first(lower, upper, covariance)
        problem = lower[order], upper[order], np.linalg.cholesky(covariance[np.ix_(order, order)])
        simulate = functools.partial(
            ghk, *problem, tilt=minimax_tilt(*problem) if self.tilt else None
        )
        dimension = max(size - 1, 1)
        scale = float(simulate(np.full((1, dimension), 0.5))[0])  # so that no square underflows
        if not scale:
            raise ValueError("the probability is too small for a float")

        def integrand(supply: Supply) -> Array:
            return simulate(supply.uniforms(dimension))[None] / scale

        def once(budget: int) -> dict[str, Any]:
            mean, variance, df, count = designs.average(
                self.points, integrand, dimension, budget, rng
            )
            value, error = scale * mean[0], scale * max(math.sqrt(variance[0, 0]), 1e-15)
            half = t_critical(df, 0.95) * error
            return {"integral": Estimate(value, error, value - half, value + half), "draws": count}

        return to_tolerance(integral, once)
