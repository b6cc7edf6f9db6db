from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy

from simexp import Array, Traits
from simexp.stats.one_column import OneColumnTest

_VALUES = 10**6
_FEWEST = 20


@dataclass(frozen=True)
class RunsTest(OneColumnTest):
    """The number of runs up and down, as a z score. For a few dozen values or more.

    With ties, its mean and variance are those over shuffles of the values.
    """

    @property
    def traits(self) -> Traits:
        return super().traits.replace(assumes_independence=False)

    def test(self, x: Array) -> tuple[float, float]:
        n, counts = x.size, np.unique(x, return_counts=True)[1].astype(float)
        if counts.size < 2 or n < 3:
            raise ValueError("needs three values or more, and not all the same")
        mean, variance = (2 * n - 1) / 3, (16 * n - 29) / 90
        tied_neighbours = (counts * (counts - 1)).sum() / n  # expected in a shuffle
        if tied_neighbours > 0.05 * math.sqrt(variance):
            rng, shuffles = np.random.default_rng(0), min(max(_VALUES // n, 200), 1000)
            sizes = np.diff([*range(0, shuffles, max(_VALUES // n, 1)), shuffles])
            again = np.concatenate(
                [_runs(rng.permuted(np.tile(x, (size, 1)), axis=1)) for size in sizes]
            )
            mean, variance = float(again.mean()), float(again.var(ddof=1))
        z = (float(_runs(x)) - mean) / math.sqrt(variance) if variance else 0.0
        return float(z), float(2 * scipy.special.ndtr(-abs(z)))

    def _doubt(self, x: Array) -> str | None:
        others = x.size - np.unique(x, return_counts=True)[1].max()
        return "too few values differ for the normal p-value to hold" if others < _FEWEST else None


def _runs(x: Array) -> Array:
    """The number of runs up and down along the last axis: 1 + the changes of direction."""
    rises = np.diff(x) > 0
    return np.asarray(1 + np.count_nonzero(rises[..., 1:] != rises[..., :-1], axis=-1))
