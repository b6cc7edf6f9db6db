from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from simexp import Array, Columns, ConfigError, Estimate, Terms, joined, param
from simexp.stats.simulation.estimator import Comparison, SimulationEstimator, of_statistics, varies
from simexp.toolkit import Statistics, cost_of_estimating, maximise_if_smooth

_MISFIT = (
    "the statistics lie far from any that the model gives at this fit, so the model is wrong, or "
    "the search is at a lower peak"
)


@dataclass(frozen=True)
class SyntheticLikelihood(SimulationEstimator):
    """Maximises a normal likelihood of summary statistics, whose moments are simulated.

    Where a trial shows that it is rough, as with counts, the statistics' mean is a surface fitted
    around the maximum, and their covariance is simulated there.
    """

    example = "synthetic_likelihood(iid, {mean: 0, sd: {start: 1, low: 0}}, [mean, sd])"

    statistics: Statistics = param("The summaries. They should be about normal.")
    simulations: int = param(
        "Data sets at each parameter, with draws that stay fixed.", default=200, at_least=10
    )
    smooth: bool = param(
        "False skips the trial of smoothness, and searches from several starts within the bounds.",
        default=True,
    )

    def validate(self) -> None:
        super().validate()
        if not len(self.parameters) <= len(self.statistics) <= self.simulations / 3:
            rule = "must be no fewer than the parameters, and at most a third of the simulations"
            raise ConfigError(rule, "statistics")

    def estimate(self, data: Columns, rng: np.random.Generator) -> Terms:
        comparison = Comparison(self, data, of_statistics(self.statistics, data), rng)
        space, s = comparison.space, self.simulations

        def log_likelihood(theta: Array) -> Any:
            values = comparison.simulated(theta, s)
            if not varies(values).all():
                return -np.inf
            gaps = values.mean(axis=0) - comparison.observed
            return _log_density(gaps, np.atleast_2d(np.cov(values.T)))

        found = maximise_if_smooth(log_likelihood, space) if self.smooth else None
        if found is None:
            return self._rough(comparison)
        # The simulated mean adds 1/s; an inverted sample covariance overstates the precision.
        k = len(self.statistics)
        covariance = found.covariance * (1 + 1 / s) * (s - 1) / (s - k - 2)
        return found.terms(space, covariance, self._unlike(data, found.theta))

    def _rough(self, comparison: Comparison) -> Terms:
        """For a rough likelihood: match the summaries' means, with optimal weights.

        That ignores what their covariance says of the parameters, which is of a lower order.
        """
        space, draws = comparison.space, max(2 * self.simulations, 300)
        fit = comparison.rough_fit(
            space.starts(1 if self.smooth else 4, comparison.rng),
            "optimal",
            self.simulations,
            lambda theta: comparison.covariance_at(theta, draws),
        )
        problem, found, root, _ = fit.settled
        widening = cost_of_estimating("optimal", len(root) - len(found.theta), draws - 1)
        warning = joined(fit.warning, self._unlike(comparison.data, found.theta))
        if np.square(root @ problem.gaps(found.theta)).sum() > 40 + 5 * len(root):
            warning = joined(warning, _MISFIT)
        matched = problem.matched(found, root, fit.inflation, draws - 1, warning, widening)
        terms = {name: matched.terms[name] for name in space.names}
        height = _log_density(matched.gaps, problem.covariance)
        return {**terms, "log_likelihood": Estimate(height)}


def _log_density(gaps: Array, covariance: Array) -> float:
    """log N(gaps; 0, covariance)."""
    try:
        root = np.linalg.cholesky(covariance)
        z = np.linalg.solve(root, gaps)
    except np.linalg.LinAlgError:
        return -math.inf
    return float(-z @ z / 2 - np.log(np.diag(root) * math.sqrt(2 * math.pi)).sum())
