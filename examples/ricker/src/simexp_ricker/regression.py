from dataclasses import dataclass

import numpy as np

import simexp


@dataclass(frozen=True)
class RickerRegression(simexp.Estimator):
    """The naive fit, which takes the counts for the population: log(y' / y) = log_r - y / phi."""

    example_study = {"model": "ricker"}  # noqa: RUF012

    offset: float = simexp.param("Added to each count before its log.", default=0.5, above=0)

    def estimate(self, data: simexp.Columns) -> simexp.Terms:
        y = simexp.column(data, "y")
        slope, intercept = np.polyfit(y[:-1], np.diff(np.log(y + self.offset)), 1)
        return {"log_r": intercept, "phi": -1 / slope}
