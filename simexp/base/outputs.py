"""What models and methods return, and the null hypothesis of a method's p-values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from simexp.base.arrays import Array, DataSet, Real
from simexp.base.charts import Chart

NUMBERS = ("estimate", "std_error", "conf_low", "conf_high", "p_value")
TEXTS = ("error", "warning")
UNNAMED_TERM = "estimate"
EVERY_TERM = "*"
"""Stands for all of a method's terms: in `truth`, and beside a measure of them all."""
UNNAMED_COLUMN = "x"
P_MCSE = ".p_mcse"
"""Ends the name of a term that holds the Monte Carlo error of another's p-value."""
CHAIN_COLUMN = "mcmc_chain"
"""Marks rows as the draws of Markov chains, which are not independent."""


@dataclass(frozen=True)
class Estimate:
    """One term of a method's result: numbers for a replicate, or arrays for a block.

    `warning` and `error` hold a message, or for a block an array of messages and None. They let
    a method flag or fail single replicates without raising. With `df`, an interval or a p-value
    that is not given is that of the t distribution.
    """

    estimate: Any
    std_error: Any = None
    conf_low: Any = None
    conf_high: Any = None
    p_value: Any = None
    error: Any = None
    warning: Any = None
    df: Any = None

    def __getstate__(self) -> dict[str, object]:
        """Without `df` it pickles as in 0.1: a stream may be keyed by that pickle."""
        return {key: value for key, value in vars(self).items() if key != "df" or value is not None}


Terms: TypeAlias = Mapping[str, "Estimate | Real | Chart"]
"""A method's result: term -> estimate. A chart is kept from the first replicate alone."""


@dataclass(slots=True)
class Simulated:
    """A model's data, for a model that has more to say than its columns.

    `truth` holds true values that differ by replicate. `diagnostics` become rows under the
    method `model`. `keep`, for a block, marks the units that each replicate retains.
    """

    data: DataSet
    truth: Mapping[str, Real] = field(default_factory=dict)
    diagnostics: Terms = field(default_factory=dict)
    keep: NDArray[np.bool_] | None = None


def flag(condition: ArrayLike, message: str) -> Array | None:
    """`message` where `condition` holds, as the `warning` or `error` of a block's estimate."""
    if not np.any(condition):
        return None
    return np.where(condition, np.array(message, dtype=object), np.array(None, dtype=object))


def joined(*warnings: str | None) -> str | None:
    """Several warnings as one."""
    return "; ".join(dict.fromkeys(filter(None, warnings))) or None


class Null(NamedTuple):
    """The null hypothesis: a term equals `value`, or is not on the side of the `alternative`."""

    value: float = 0.0
    alternative: str = "two_sided"

    def is_exact(self, truth: Real) -> Array:
        return np.abs(truth - self.value) <= 1e-12 * abs(self.value)

    def holds(self, truth: Any) -> Array:
        if self.alternative == "greater":
            return self.is_exact(truth) | (truth < self.value)
        if self.alternative == "less":
            return self.is_exact(truth) | (truth > self.value)
        return self.is_exact(truth)
