"""How two methods differ on the same data sets."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from simexp.base.arrays import Array
from simexp.summary.inference import row_verdicts
from simexp.summary.measures import DIFFERENCES, Measure, pairing
from simexp.summary.sample import RunningMoments, Sample, chunks

_ROUNDING = 1e-9


class Scores:
    """What each row adds to bias, mse, coverage and rejection_rate: they are these rows' means."""

    def __init__(self, sample: Sample, level: float) -> None:
        self.sample, self._level = sample, level

    @cached_property
    def _errors(self) -> Array | None:
        x, truth = self.sample.finite("estimate"), self.sample.finite("truth")
        return None if x is None or truth is None else x - truth

    @cached_property
    def _verdicts(self) -> dict[str, Array]:
        return row_verdicts(self.sample, self._level)

    def of(self, measure: str) -> Array | None:
        """For mse they are yet to be squared."""
        return self._errors if measure in ("bias", "mse") else self._verdicts.get(measure)


def difference(measure: str, own: Scores, other: Scores) -> Measure | None:
    """The mean of own less other, over the replicates in which both have a score.

    Its error is sd / sqrt(n) of those differences, so what the two share cancels.
    """
    a, b = own.of(measure), other.of(measure)
    if a is None or b is None or (pairs := pairing(own.sample, other.sample)) is None:
        return None
    a, b, gaps = a[pairs[0]], b[pairs[1]], RunningMoments()
    for rows in chunks(a.size):
        first, second = a[rows].astype(float), b[rows].astype(float)
        if measure == "mse":
            first, second = first * first, second * second
        gaps.add(first - second)
    if not gaps.n:
        return None
    scale = float(np.nanmedian(np.abs(np.append(a[:1000], 0)))) ** (2 if measure == "mse" else 1)
    if abs(gaps.mean) + gaps.sd < _ROUNDING * scale:  # one formula, computed in two ways
        return Measure(DIFFERENCES[measure], 0.0, 0.0, gaps.n)
    return Measure(DIFFERENCES[measure], gaps.mean, gaps.se, gaps.n)
