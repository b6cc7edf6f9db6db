from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from simexp import Array, Columns, ConfigError, Terms, param
from simexp.plugins.estimators._simulating import Simulating, stacked
from simexp.toolkit import FixedDraws, Space, Statistics, maximise


@dataclass(frozen=True)
class SyntheticLikelihood(Simulating):
    """Maximises a normal likelihood of summary statistics, whose moments are simulated."""

    example = "synthetic_likelihood(iid, {mean: 0, sd: {start: 1, low: 0}}, [mean, sd])"

    statistics: Statistics = param("The summaries. They should be about normal.")
    simulations: int = param(
        "Data sets at each parameter, with draws that stay fixed.", default=200, at_least=10
    )
    smooth: bool = param(
        "Whether the summaries are smooth in the parameters; counts are not. If not, give "
        "finite bounds, which are searched throughout.",
        default=True,
    )

    def validate(self) -> None:
        super().validate()
        if not len(self.parameters) <= len(self.statistics) <= self.simulations / 3:
            rule = "must be no fewer than the parameters, and at most a third of the simulations"
            raise ConfigError(rule, "statistics")

    def estimate(self, data: Columns, rng: np.random.Generator) -> Terms:
        observed, space = self.statistics.observed(data), Space(self.parameters)
        fixed, simulator = FixedDraws(rng), self.simulator(data)

        def log_likelihood(theta: Array) -> Any:
            """log N(observed; m, S), for the simulated summaries' mean m and covariance S."""
            blocks = simulator(theta, self.simulations, fixed.restart())
            values = stacked(
                (self.statistics.of(block, data) for block in blocks),
                self.simulations,
                len(observed),
            )
            try:
                root = np.linalg.cholesky(np.atleast_2d(np.cov(values.T)))
                z = np.linalg.solve(root, observed - values.mean(axis=0))
            except np.linalg.LinAlgError:
                return -np.inf
            return -z @ z / 2 - np.log(np.diag(root) * math.sqrt(2 * math.pi)).sum()

        found = maximise(log_likelihood, space, "smooth" if self.smooth else "noisy", rng)
        # The simulated mean adds 1/s; an inverted sample covariance overstates the precision.
        s, k = self.simulations, len(observed)
        return found.terms(space, found.covariance * (1 + 1 / s) * (s - 1) / (s - k - 2))
