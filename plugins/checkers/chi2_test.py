from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from simexp import Array, param
from simexp.stats.one_column import GoodnessOfFitTest


@dataclass(frozen=True)
class Chi2Test(GoodnessOfFitTest):
    """Pearson's test on bins of equal probability, for single values, pairs or triples."""

    bins: int = param("Bins along each axis.", default=10, at_least=2)
    dimension: int = param(
        "Length of the tuples, which do not overlap.", default=1, at_least=1, at_most=20
    )

    def test(self, x: Array) -> tuple[float, float]:
        """The sum over cells of (observed - expected)^2 / expected, on cells - 1 degrees."""
        count, cells = x.size // self.dimension, self.bins**self.dimension
        if count < 5 * cells:
            raise ValueError(
                f"{cells:,} cells need {5 * cells * self.dimension:,} values, not {x.size:,}"
            )
        u = self.sampler.cdf_at(x[: count * self.dimension]).reshape(count, -1)
        bins = np.minimum((u * self.bins).astype(int), self.bins - 1)  # (tuples, dimension)
        cell = bins @ self.bins ** np.arange(self.dimension)
        observed = np.bincount(cell, minlength=cells)
        statistic = np.square(observed - count / cells).sum() * cells / count
        return statistic, scipy.special.chdtrc(cells - 1, statistic)
