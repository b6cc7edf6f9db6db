"""A sample: the rows of one cell, method and term, read a few columns and a chunk at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from simexp.base.arrays import Array
from simexp.base.outputs import Null

ALL = slice(None)
_CHUNK = 2**15
_AGAINST_ZERO = Null()


def chunks(size: int) -> Iterator[slice]:
    """Slices that stay in cache. They are fixed, so sums do not depend on how rows were stored."""
    return (slice(start, start + _CHUNK) for start in range(0, size, _CHUNK))


@dataclass(frozen=True)
class Sample:
    """The rows of one cell, method and term. Each column has the shape (size,)."""

    size: int
    absent: int
    """Replicates in which the method failed as a whole, and so gave no row for this term."""
    read: Callable[[str, slice], Array | None]
    """Some rows of a column, in replicate order; None if the column is null throughout."""
    replicates: int = 0
    """The number of the method's replicates, which is more than `size` if some lack the term."""
    level: float | None = None
    """The confidence level of the method's own intervals, if it is known."""
    truth_note: str = ""
    null: Null | None = _AGAINST_ZERO
    """The null hypothesis of its p-values; None if that is not known."""

    def finite(self, name: str, rows: slice = ALL) -> Array | None:
        """Some rows of a column with NaN for infinities; None if no finite value is left."""
        values = self.read(name, rows)
        if values is None or not values.size:
            return None
        probe = values[:1] if values.strides == (0,) else values
        if math.isfinite(probe.min()) and math.isfinite(probe.max()):
            return values
        good = np.isfinite(values)
        return np.where(good, values, np.nan) if good.any() else None


@dataclass
class RunningMoments:
    """A running count, mean and variance, by the pairwise update of Chan, Golub and LeVeque."""

    n: int = 0
    mean: float = math.nan
    sum_of_squares: float = 0.0

    def add(self, values: Array) -> None:
        """Take in the values that are not NaN.

        With m values whose mean is d above that of the n so far, the mean gains d m / (n + m).
        The sum of squared deviations gains their own, and d^2 n m / (n + m).
        """
        total = float(values.sum())
        if math.isnan(total):
            values = values[~np.isnan(values)]
            total = float(values.sum())
        count = values.size
        if not count:
            return
        centre, before = total / count, self.n
        deviations = values - centre
        self.n += count
        self.sum_of_squares += float(np.einsum("i,i->", deviations, deviations))
        shift = centre - self.mean
        if before and math.isfinite(shift):
            self.sum_of_squares += shift * shift * before * count / self.n
            self.mean += shift * (count / self.n)
        else:
            self.mean = self.mean + centre if before else centre

    @property
    def sd(self) -> float:
        return math.sqrt(self.sum_of_squares / (self.n - 1)) if self.n > 1 else math.nan

    @property
    def se(self) -> float:
        """The standard error of the mean, sd / sqrt(n)."""
        return self.sd / math.sqrt(self.n) if self.n else math.nan


def average(function: Callable[..., Array], *columns: Array) -> RunningMoments:
    """The moments of the elementwise `function(*columns)`, ignoring NaNs, a chunk at a time."""
    result = RunningMoments()
    for rows in chunks(columns[0].size):
        result.add(function(*[column[rows] for column in columns]))
    return result


def identity(values: Array) -> Array:
    return values
