"""What the classical tests of one column share."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np

import simexp
from simexp import Array, Checker, Columns, ConfigError, Estimate, Sampler, Terms, param


@dataclass(frozen=True)
class OneSeries(Checker):
    """One term, named after the checker, from a column in the order of its rows."""

    _: KW_ONLY
    column: str | None = param("The column, if the data has several.", default=None)

    def test(self, x: Array) -> tuple[float, float]:
        """The statistic and its p-value. Only a test of lags is given the missing values."""
        raise NotImplementedError

    def check(self, data: Columns) -> Terms:
        x = simexp.column(data, self.column)
        present = x[~np.isnan(x)]
        statistic, p_value = self.test(x if self._is_serial else present)
        return {self.name: Estimate(statistic, p_value=p_value, warning=self._doubt(present))}

    def _doubt(self, x: Array) -> str | None:
        """Why the p-value may not hold for these values."""
        return None


@dataclass(frozen=True)
class AgainstLaw(OneSeries):
    _: KW_ONLY
    sampler: Sampler = param(
        "The continuous distribution to test, fixed in advance.", default="uniform"
    )

    def validate(self) -> None:
        if self.sampler.discrete or not self.sampler.knows("cdf_at"):
            raise ConfigError("must be continuous and know its distribution function", "sampler")
