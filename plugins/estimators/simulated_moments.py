from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from simexp import Columns, ConfigError, param
from simexp.stats.simulation.estimator import Summaries, of_statistics
from simexp.stats.simulation.moment_matching import MomentMatching
from simexp.toolkit import Statistics, require_enough


@dataclass(frozen=True)
class SimulatedMoments(MomentMatching):
    """The method of simulated moments, for any model.

    Its standard errors include the simulation noise. With more moments than parameters, the term
    `overidentification` tests the distance that is left.
    """

    example = (
        "simulated_moments(arma(ma=[0]), {ma1: {start: 0, low: -1, high: 1}, sigma2: {start: 1, "
        "low: 0}}, [variance, autocovariance(1)])"
    )
    example_study: ClassVar[Mapping[str, object]] = {"model": "arma(200, ma=[0.3])"}

    moments: Statistics = param("Statistics to match, such as [variance, autocovariance(1)].")

    def validate(self) -> None:
        super().validate()
        require_enough(len(self.moments), len(self.parameters), ConfigError)

    def summaries(self, data: Columns, rng: np.random.Generator) -> Summaries:
        return of_statistics(self.moments, data)
