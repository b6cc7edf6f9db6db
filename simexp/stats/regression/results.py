"""What the regressions return."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from simexp.base.arrays import Array, Real
from simexp.base.outputs import Estimate


class Fit(NamedTuple):
    """The plain result of `least_squares` and `probit`."""

    coefficients: Array
    std_errors: Array
    other: Array
    """The residual variance, or the log-likelihood."""
    error: Array | None


@dataclass(frozen=True)
class RegressionFit:
    coefficients: Array
    """(replicates, coefficients), as are `std_errors` and `cautions`."""
    std_errors: Array
    df: Real = np.inf
    """Of the t intervals: one number, or an array that broadcasts against the coefficients."""
    others: dict[str, Estimate] = field(default_factory=dict)
    """The terms that are not coefficients."""
    error: Array | None = None
    """A message for each replicate that failed. `warning` likewise concerns all its terms."""
    warning: Array | None = None
    cautions: Array | None = None
    """A warning for single coefficients."""


def common_or_each(df: Array) -> Real:
    """One number if all replicates have it, which is faster; otherwise (replicates, 1)."""
    return float(df[0]) if (df == df[0]).all() else df[:, None].astype(float)
