from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from simexp import Array, Traits, param
from simexp.stats.one_column import OneColumnTest


@dataclass(frozen=True)
class LjungBox(OneColumnTest):
    """The Ljung-Box test that the autocorrelations up to some lag are 0."""

    lags: int = param("The largest lag.", default=10, at_least=1)

    @property
    def traits(self) -> Traits:
        return super().traits.replace(serial=True)

    def test(self, x: Array) -> tuple[float, float]:
        """Q = n (n + 2) sum r(k)^2 / m(k), with m(k) pairs k apart: n - k if none is missing."""
        present = ~np.isnan(x)
        n = int(present.sum())
        if n <= self.lags:
            raise ValueError(f"{self.lags} lags need more than {n} values")
        x = np.where(present, x - x[present].mean(), 0)
        weighted = 0.0
        for k in range(1, self.lags + 1):
            pairs = np.count_nonzero(present[k:] & present[:-k])
            if not pairs:
                raise ValueError(f"no two values are {k} apart")
            weighted += (x[k:] @ x[:-k] / (x @ x)) ** 2 / pairs
        statistic = n * (n + 2) * weighted
        return statistic, scipy.special.chdtrc(self.lags, statistic)
