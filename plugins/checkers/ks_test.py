from __future__ import annotations

from dataclasses import dataclass

import scipy

from simexp import Array
from simexp.stats.one_column import GoodnessOfFitTest


@dataclass(frozen=True)
class KsTest(GoodnessOfFitTest):
    """The Kolmogorov-Smirnov test of a distribution, two-sided."""

    def test(self, x: Array) -> tuple[float, float]:
        method = "asymp" if x.size > 10_000 else "exact"
        found = scipy.stats.ks_1samp(x, self.sampler.cdf_at, method=method)
        return found.statistic, found.pvalue
