from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from simexp import Array, Estimate, Integral, Integrator, StudyError, Terms, param
from simexp.stats.integration.averaging import POINTS
from simexp.stats.integration.error_bars import (
    DiagnosticSample,
    IntegralTerms,
    checked_bar,
    to_tolerance,
)
from simexp.toolkit import Design, Supply, average, ghk, hardest_first, minimax_tilt


@dataclass(frozen=True)
class Ghk(Integrator):
    """The GHK simulator of a normal rectangle's probability, hardest variable first."""

    _corrections = ("its interval was too narrow where a few draws carry the variance",)
    example_study: ClassVar[Mapping[str, object]] = {
        "integral": {"covariance": [[1, 0.5], [0.5, 1]], "lower": 0, "exact": "1 / 3", "draws": 512}
    }

    points: Design = param(POINTS, default="plain")
    tilt: bool = param("Use Botev's minimax tilting, which lowers the variance.", default=True)

    def integrate(self, integral: Integral, rng: np.random.Generator) -> Terms:
        covariance = integral.matrix
        if covariance is None:
            raise StudyError("needs a normal rectangle: an integral with a `covariance`")
        size, sd = len(covariance), np.sqrt(np.diag(covariance))
        if not sd.all() or np.linalg.eigvalsh(covariance / np.outer(sd, sd))[0] < 1e-12:
            raise StudyError("needs a covariance that is not singular; `crude` does not")
        lower = integral.lower - integral.mean + np.zeros(size)
        upper = integral.upper - integral.mean + np.zeros(size)
        order = hardest_first(lower, upper, covariance)
        problem = lower[order], upper[order], np.linalg.cholesky(covariance[np.ix_(order, order)])
        simulate = functools.partial(
            ghk, *problem, tilt=minimax_tilt(*problem) if self.tilt else None
        )
        dimension = max(size - 1, 1)
        scale = float(simulate(np.full((1, dimension), 0.5))[0])  # so that no square underflows
        if not scale:
            raise ValueError("the probability is too small for a float")

        least, most = _bounds(lower / sd, upper / sd)
        is_exact = np.count_nonzero(covariance) == size

        def once(budget: int) -> IntegralTerms:
            seen = DiagnosticSample()
            seen.expect(self.points, dimension, budget)

            def integrand(supply: Supply) -> Array:
                rows = simulate(supply.uniforms(dimension))[None] / scale
                seen.add(rows, None, supply)
                return rows

            mean, variance, df, count = average(self.points, integrand, dimension, budget, rng)
            # Nearly equal draws can hide a small region in which they fall to 0.
            unseen = 0.0 if is_exact else mean[0]
            error = max(math.sqrt(variance[0, 0]), 1e-15)
            bar = checked_bar(mean[0], error, df, seen, np.ones(1), unseen)
            value, low, high = scale * mean[0], scale * bar.ends[0], scale * bar.ends[1]
            low, high = min(max(low, least), value), max(min(high, most), value)
            warning = None if most < 2 * value else bar.warning  # no draw can be far above it
            found = Estimate(value, scale * (bar.std_error or 0), low, high, warning=warning)
            return {"integral": found, "draws": count}

        return to_tolerance(integral, once)


def _bounds(lower: Array, upper: Array) -> tuple[float, float]:
    """Bonferroni's bound from below, and the least likely side's probability from above."""
    ndtr = scipy.special.ndtr
    outside = ndtr(lower) + ndtr(-upper)
    inside = ndtr(np.minimum(upper, -lower)) - ndtr(np.minimum(lower, -upper))
    return max(1 - outside.sum() - 1e-14, 0.0), inside.min() * (1 + 1e-12)
