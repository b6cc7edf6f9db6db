"""What the regressions return."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from simexp.base.arrays import Array, Real
from simexp.base.outputs import Estimate


class Fit(NamedTuple):
    """The result of `least_squares` or `probit`.

    `coefficients` and `std_errors` are (replicates, k), with the intercept first. `error` has a
    message for each replicate that failed, or is None if none did.
    """

    coefficients: Array
    std_errors: Array
    other: Array
    """(replicates,): the residual variance of least squares, or a probit's log-likelihood."""
    error: Array | None


@dataclass(frozen=True)
class RegressionFit:
    coefficients: Array
    """(replicates, k), as are `std_errors` and `cautions`."""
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
    """Degrees of freedom (replicates,) as one float if they are equal, else (replicates, 1)."""
    return float(df[0]) if (df == df[0]).all() else df[:, None].astype(float)
