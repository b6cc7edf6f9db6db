"""Paired differences between two methods' measures, on the same data sets."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from simexp.base.arrays import Array
from simexp.summary.inference import row_indicators
from simexp.summary.measures import DIFFERENCES, Measure, paired_rows
from simexp.summary.sample import RunningMoments, Sample, chunks

_ROUNDING = 1e-9


class RowScores:
    """The values, one a row, whose means are bias, mse, coverage and rejection_rate."""

    def __init__(self, sample: Sample, level: float) -> None:
        self.sample, self._level = sample, level

    @cached_property
    def _errors(self) -> Array | None:
        x, truth = self.sample.finite("estimate"), self.sample.finite("truth")
        return None if x is None or truth is None else x - truth

    @cached_property
    def _indicators(self) -> dict[str, Array]:
        return row_indicators(self.sample, self._level)

    def of(self, measure: str) -> Array | None:
        """The scores (n,) of a measure, if it applies. For mse they are errors, not yet squared."""
        return self._errors if measure in ("bias", "mse") else self._indicators.get(measure)


def difference(measure: str, method: RowScores, reference: RowScores) -> Measure | None:
    """A measure of `method` less that of `reference`, on the replicates where both have a score.

    With the paired differences d of the scores, it is mean(d), with the error sd(d) / sqrt(n).
    """
    a, b = method.of(measure), reference.of(measure)
    if a is None or b is None or (pairs := paired_rows(method.sample, reference.sample)) is None:
        return None
    a, b, differences = a[pairs[0]], b[pairs[1]], RunningMoments()
    for rows in chunks(a.size):
        first, second = a[rows].astype(float), b[rows].astype(float)
        if measure == "mse":
            first, second = first * first, second * second
        differences.add(first - second)
    if not differences.n:
        return None
    scale = float(np.nanmedian(np.abs(np.append(a[:1000], 0)))) ** (2 if measure == "mse" else 1)
    if (
        abs(differences.mean) + differences.sd < _ROUNDING * scale
    ):  # one formula, computed in two ways
        return Measure(DIFFERENCES[measure], 0.0, 0.0, differences.n)
    return Measure(DIFFERENCES[measure], differences.mean, differences.se, differences.n)
