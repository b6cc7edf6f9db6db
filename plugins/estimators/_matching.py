"""Fitting a model by making its simulated summaries match the data's."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np

from simexp import Array, Columns, StudyError, Terms, param
from simexp.plugins.estimators._simulating import Simulating, stacked
from simexp.toolkit import (
    Block,
    FixedDraws,
    Problem,
    Solution,
    Space,
    Weights,
    quadratic_terms,
    require_enough,
    resample_rows,
    rows_in,
    weighting,
)

Summarise = Callable[[Block], Array]
"""Gives a block's summaries, as (data sets, summaries)."""
_PILOT = 40
_RESOLUTION = 0.3


@dataclass(frozen=True)
class Matching(Simulating):
    _: KW_ONLY
    simulations: int = param(
        "Data sets at each parameter, with draws that stay fixed.", default=20, at_least=1
    )
    weights: Weights = param("How the moments are weighed.", default="optimal")
    covariance: Literal["simulation", "bootstrap"] = param(
        "The moments' covariance: simulated at the fit, or from the data by block bootstrap, "
        "which does not assume the model's tails.",
        default="simulation",
    )
    covariance_draws: int = param("Data sets behind that covariance.", default=300, at_least=20)
    block_length: int | None = param(
        "For the bootstrap: 1 for independent rows; by default sqrt(n).", default=None, at_least=1
    )
    starts: int = param("Searches, from different starts.", default=1, at_least=1)
    smoothed: bool = param(
        "Finish by matching a quadratic surface fitted to fresh simulations around the fit. For "
        "moments that are jagged in the parameters.",
        default=False,
    )

    def summaries(self, data: Columns, rng: np.random.Generator) -> tuple[Array, Summarise]:
        """The data's own summaries, and the function that gives a block's."""
        raise NotImplementedError

    def estimate(self, data: Columns, rng: np.random.Generator) -> Terms:
        """Minimises g' W g, with g the mean of the simulated summaries less the data's.

        A first search has diagonal or identity weights. With more summaries than parameters, a
        second has the weights that were asked for.
        """
        observed, summarise = self.summaries(data, rng)
        space, fixed, simulator = Space(self.parameters), FixedDraws(rng), self.simulator(data)
        require_enough(len(observed), len(space.names), StudyError)

        def simulated(theta: Array, count: int, rng: np.random.Generator) -> Array:
            return stacked(map(summarise, simulator(theta, count, rng)), count, len(observed))

        def gaps(theta: Array) -> Array:
            return simulated(theta, self.simulations, fixed.restart()).mean(axis=0) - observed

        length = self.block_length or math.isqrt(rows_in(data))
        draws = self.covariance_draws if self.covariance == "bootstrap" else _PILOT
        resampled = np.concatenate(
            [summarise(block) for block in resample_rows(data, draws, rng, length)]
        )
        problem = Problem(gaps, space, _covariance(resampled), _RESOLUTION)
        root = weighting(
            "identity" if self.weights == "identity" else "diagonal", problem.covariance
        )
        found, doubt = problem.best_of(space.starts(self.starts, rng), root)
        if self.covariance == "simulation":
            problem.covariance = _covariance(simulated(found.theta, self.covariance_draws, rng))
        if len(observed) > len(space.names):
            root = weighting(self.weights, problem.covariance)
            found = problem.solve(found.theta, root)
        terms = problem.terms(
            found, root, 1 + 1 / self.simulations, self.covariance_draws - 1, doubt
        )
        errors = np.array([terms[name].std_error or np.nan for name in space.names])
        if not self.smoothed or np.isnan(errors).any():
            return terms
        problem, inflation = self._surface(
            problem, found, errors, lambda t, k: simulated(t, k, rng) - observed, rng
        )
        found = problem.solve(found.theta, root)
        return problem.terms(found, root, inflation(found.theta), self.covariance_draws - 1, doubt)

    def _surface(
        self,
        rough: Problem,
        found: Solution,
        errors: Array,
        gaps: Callable[[Array, int], Array],
        rng: np.random.Generator,
    ) -> tuple[Problem, Callable[[Array], float]]:
        """The problem on a fitted surface, and the factor by which its noise inflates variances."""
        space, centre = rough.space, found.theta

        def basis(theta: Array) -> Array:
            return quadratic_terms(np.atleast_2d((theta - centre) / errors))

        low = np.maximum(centre - 3 * errors, space.low)
        high = np.minimum(centre + 3 * errors, space.high)
        points = rng.uniform(low, high, (10 * basis(centre).shape[1], len(centre)))
        each = -(-self.simulations // 4)
        values = np.array([gaps(point, each).mean(axis=0) for point in points])
        usable = np.isfinite(values).all(axis=1)
        solver = np.linalg.pinv(basis(points[usable]))
        coefficients = solver @ values[usable]
        problem = Problem(
            lambda theta: (basis(theta) @ coefficients)[0], space, rough.covariance, 1e-4
        )
        return problem, lambda theta: 1 + float(np.square(basis(theta) @ solver).sum()) / each


def _covariance(values: Array) -> Array:
    """Of the summaries in `values` (data sets, summaries), over the data sets that are finite."""
    finite = values[np.isfinite(values).all(axis=1)]
    if len(finite) < 0.8 * len(values):
        raise ValueError(
            f"the moments are not finite in {len(values) - len(finite)} of {len(values)} data sets"
        )
    return np.atleast_2d(np.cov(finite.T))
