"""Fitting a model by making its simulated summaries match the data's."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np

from simexp import Array, Columns, StudyError, Terms, joined, param
from simexp.plugins.estimators._moment_bootstrap import MomentBootstrap
from simexp.plugins.estimators._moment_view import DIAGNOSTICS, MomentView, is_diagnostic
from simexp.plugins.estimators._simulating import Simulating
from simexp.plugins.estimators._summaries import FEW, Comparison, Summaries, covariance_of, varies
from simexp.toolkit import (
    Matched,
    Problem,
    Solution,
    Weights,
    cost_of_estimating,
    quadratic_terms,
    require_enough,
    rows_in,
    weighting,
)

_RESOLUTION = 0.3
_ROWS_IN_A_SKETCH = 4000
# The gaps' scatter, in standard errors, at which slopes need longer differences; and at which the
# search itself is misled.
_JAGGED, _ROUGH = 0.008, 0.04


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
        "Finish by matching a quadratic surface fitted to fresh simulations around the fit, even "
        "where a trial finds the moments smooth enough.",
        default=False,
    )
    diagnostics: bool = param(DIAGNOSTICS, default=False)

    def summaries(self, data: Columns, rng: np.random.Generator) -> Summaries:
        """The data's own summaries, and the function that gives a block's."""
        raise NotImplementedError

    def _is_aside(self, term: str) -> bool:
        return self.diagnostics and is_diagnostic(term)

    def estimate(self, data: Columns, rng: np.random.Generator) -> Terms:
        """Minimises g' W g, with g the mean of the simulated summaries less the data's."""
        comparison = Comparison(self, data, self.summaries(data, rng), rng)
        require_enough(len(comparison.labels), len(self.parameters), StudyError)
        fit = _Search(self, comparison).fit()
        view = MomentView(fit, comparison.space.names, comparison.labels, comparison.observed)
        return view.result(self.diagnostics)


class _Search:
    """A first search has diagonal or identity weights, and a trial then shows how rough the gaps
    are. With more summaries than parameters, a second has the weights that were asked for.
    """

    def __init__(self, options: Matching, comparison: Comparison) -> None:
        self._options, self._comparison = options, comparison
        self._resamples = options.covariance == "bootstrap"
        draws = options.covariance_draws if self._resamples else FEW
        self._bootstrap = MomentBootstrap(comparison, draws, options.block_length)
        self._df = self._bootstrap.df if self._resamples else options.covariance_draws - 1

    def fit(self) -> Matched:
        options, comparison = self._options, self._comparison
        starts = comparison.space.starts(options.starts, comparison.rng)
        pilot = self._pilot_covariance()
        if pilot is None:
            return self._rough(starts)
        problem = self._problem(pilot)
        root = self._root("identity" if options.weights == "identity" else "diagonal", pilot)
        found, doubt = problem.best_of(starts, root)
        roughness = problem.roughness(found.theta)
        if roughness > _ROUGH or not found.converged or _is_stranded(problem, found):
            return self._rough(starts)

        was_live, covariance = comparison.live, self._covariance_at_the_fit(found.theta)
        if (comparison.live & ~was_live).any():  # such as the share of a rare event, not yet tried
            return self._rough(starts)
        problem.covariance = covariance
        has_changed = not np.array_equal(was_live, comparison.live)
        if has_changed:
            steps, problem = problem.steps, self._problem(covariance)
            problem.steps = steps
        if has_changed or len(covariance) > len(found.theta):
            root = self._root(options.weights, covariance)
            found = problem.solve(found.theta, root)
        if roughness > _JAGGED and not found.converged:
            return self._rough(starts)
        if roughness > _JAGGED and not options.smoothed:
            problem.widen(found.theta, 1.5)
        doubt = joined(doubt, comparison.left_out)
        fit = self._matched(problem, found, root, 1 + 1 / options.simulations, doubt)
        errors = np.array([fit.terms[name].std_error or np.nan for name in comparison.space.names])
        if not options.smoothed or np.isnan(errors).any():
            return fit
        return self._smoothed(problem, found, errors, root, doubt)

    def _root(self, weights: Weights, covariance: Array) -> Array:
        return weighting(weights, covariance, self._comparison.labels)

    def _problem(self, covariance: Array) -> Problem:
        comparison, simulations = self._comparison, self._options.simulations
        few = max(4, _ROWS_IN_A_SKETCH // rows_in(comparison.data))
        sketch = comparison.gaps(few) if few < simulations else None
        gaps = comparison.gaps(simulations)
        return Problem(gaps, comparison.space, covariance, _RESOLUTION, comparison.labels, sketch)

    def _pilot_covariance(self) -> Array | None:
        """From the data alone. None if it shows the spread of too few moments to search by."""
        comparison, resampled = self._comparison, self._bootstrap.resampled
        covariance = covariance_of(resampled, comparison.labels)
        comparison.live = live = varies(resampled[np.isfinite(resampled).all(axis=1)])
        return covariance[live][:, live] if live.sum() >= len(comparison.space.names) else None

    def _covariance_at_the_fit(self, theta: Array) -> Array:
        """It also settles which moments are live."""
        comparison = self._comparison
        if self._resamples:
            if not comparison.is_deterministic:  # then the data alone shows what varies
                comparison.keep_those_that_vary(comparison.simulated(theta, FEW))
            return self._bootstrap.covariance_at(theta)
        simulated = comparison.simulated(theta, self._options.covariance_draws, fresh=True)
        comparison.keep_those_that_vary(simulated)
        return covariance_of(simulated[:, comparison.live], comparison.labels)

    def _matched(
        self,
        problem: Problem,
        found: Solution,
        root: Array,
        inflation: float,
        doubt: str | None,
        is_rough: bool = False,
    ) -> Matched:
        spare = len(root) - len(found.theta)
        widening = cost_of_estimating(self._options.weights, spare, self._df)
        if widening < 1.05 and not is_rough:  # too little to matter
            widening = 1.0
        df = self._bootstrap.interval_df if self._resamples else math.inf
        unlike = self._options._unlike(self._comparison.data, found.theta, self._resamples)
        missed = self._bootstrap.missed_dependence(found.theta) if self._resamples else None
        doubt = joined(doubt, unlike, missed)
        return problem.matched(found, root, inflation, self._df, doubt, widening, df)

    def _rough(self, starts: list[Array]) -> Matched:
        options, comparison = self._options, self._comparison

        def covariance_at(theta: Array) -> Array:
            if self._resamples:
                return self._bootstrap.covariance_at(theta)
            return comparison.covariance_at(theta, options.covariance_draws)

        fit = comparison.rough_fit(starts, options.weights, options.simulations, covariance_at)
        problem, found, root, _ = fit.settled
        return self._matched(problem, found, root, fit.inflation, fit.warning, is_rough=True)

    def _smoothed(
        self, rough: Problem, found: Solution, errors: Array, root: Array, doubt: str | None
    ) -> Matched:
        """On one surface, within three standard errors of the fit. Its noise adds variance."""
        space, centre, rng = rough.space, found.theta, self._comparison.rng

        def basis(theta: Array) -> Array:
            return quadratic_terms(np.atleast_2d((theta - centre) / errors))

        low = np.maximum(centre - 3 * errors, space.low)
        high = np.minimum(centre + 3 * errors, space.high)
        points = rng.uniform(low, high, (10 * basis(centre).shape[1], len(centre)))
        each = -(-self._options.simulations // 4)
        values = np.array(list(map(self._comparison.gaps(each, fresh=True), points)))
        usable = np.isfinite(values).all(axis=1)
        solver = np.linalg.pinv(basis(points[usable]))
        coefficients = solver @ values[usable]
        problem = Problem(
            lambda theta: (basis(theta) @ coefficients)[0], space, rough.covariance, 1e-4
        )
        found = problem.solve(found.theta, root)
        inflation = 1 + float(np.square(basis(found.theta) @ solver).sum()) / each
        return self._matched(problem, found, root, inflation, doubt)


def _is_stranded(problem: Problem, found: Solution) -> bool:
    """Whether it has as many moments as parameters, and yet misses them away from any bound."""
    theta, space, gaps = found.theta, problem.space, problem.gaps(found.theta)
    is_inside = ((space.low < theta) & (theta < space.high)).all()
    misses = (gaps**2 > np.diag(problem.covariance)).any()
    return bool(len(gaps) == len(theta) and is_inside and misses)
