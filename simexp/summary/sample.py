"""A sample: the rows of one cell, method and term, read a column at a time."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simexp.core.outputs import Array

_CHUNK = 2**15


@dataclass(frozen=True)
class Sample:
    size: int
    absent: int
    """Replicates in which the method failed as a whole, and so gave no row for this term."""
    read: Callable[[str], Array | None]
    """A column in replicate order, or None if it is all null."""

    def finite(self, name: str) -> Array | None:
        """A column with infinities made missing; None if nothing is left."""
        values = self.read(name)
        if values is None or not values.size:
            return None
        probe = values[:1] if values.strides == (0,) else values
        if math.isfinite(probe.min()) and math.isfinite(probe.max()):
            return values
        good = np.isfinite(values)
        return np.where(good, values, np.nan) if good.any() else None


class Average(NamedTuple):
    n: int
    mean: float
    sd: float

    @property
    def se(self) -> float:
        return self.sd / math.sqrt(self.n) if self.n else math.nan


def average(function: Callable[..., Array], *columns: Array | None) -> Average:
    """The count, mean and standard deviation of `function(*columns)`, less its NaNs.

    It works through chunks that stay in cache, merged as by Chan, Golub and LeVeque.
    """
    size = next(column.size for column in columns if column is not None)
    n, mean, squares = 0, 0.0, 0.0
    for start in range(0, size, _CHUNK):
        values = function(*[c if c is None else c[start : start + _CHUNK] for c in columns])
        total = float(values.sum())
        if math.isnan(total):
            values = values[~np.isnan(values)]
            total = float(values.sum())
        if count := values.size:
            centre = total / count
            deviations = values - centre
            shift, before = centre - mean, n
            n += count
            mean += shift * (count / n)
            squares += float(np.einsum("i,i->", deviations, deviations))
            squares += shift * shift * before * count / n if before else 0.0
    return Average(n, mean if n else math.nan, math.sqrt(squares / (n - 1)) if n > 1 else math.nan)


def same(values: Array) -> Array:
    return values
