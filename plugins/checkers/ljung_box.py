from __future__ import annotations

from dataclasses import dataclass

import scipy

from simexp import (
    Array,
    param,
)
from simexp.plugins.checkers._one_series import OneSeries


@dataclass(frozen=True)
class LjungBox(OneSeries):
    """The Ljung-Box test that the autocorrelations up to some lag are 0."""

    lags: int = param("The largest lag.", default=10, at_least=1)

    def test(self, x: Array) -> tuple[float, float]:
        n, x = x.size, x - x.mean()
        if n <= self.lags:
            raise ValueError(f"{self.lags} lags need more than {n} values")
        weighted = sum((x[k:] @ x[:-k] / (x @ x)) ** 2 / (n - k) for k in range(1, self.lags + 1))
        statistic = n * (n + 2) * weighted
        return statistic, scipy.special.chdtrc(self.lags, statistic)
