"""What each row says: its interval, whether that covers, and whether its test rejects."""

from __future__ import annotations

from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from simexp.numerics.intervals import own_or_normal
from simexp.summary.sample import Sample, chunks
from simexp.values.arrays import Array

Bounds = tuple[Array, Array]


class Verdict(NamedTuple):
    """For each row, whether it has what is needed, and the answer if it has."""

    decided: Any
    holds: Any


def intervals(
    low: Array | None, high: Array | None, x: Array | None, s: Array | None, level: float
) -> Bounds | None:
    """Each row's own interval, or else the normal one. A side never given is open."""
    if low is None and high is not None:
        low = np.where(np.isnan(high), np.nan, -np.inf)
    elif high is None and low is not None:
        high = np.where(np.isnan(low), np.nan, np.inf)
    own = None if low is None or high is None else (low, high)
    if x is None or s is None or (own and not _either_missing(*own).any()):
        return own
    ends: Any = own or (np.nan, np.nan)
    return own_or_normal(x, s, ends[0], ends[1], level)


def covering(bounds: Bounds, target: Any) -> Verdict:
    low, high = bounds
    if np.ndim(target) and target.strides == (0,):
        target = target[0]
    decided = ~_either_missing(low, high) & ~np.isnan(target)
    return Verdict(decided, (low <= target) & (target <= high))


def rejecting(
    p: Array | None, x: Array | None, s: Array | None, bounds: Bounds | None, level: float
) -> Verdict:
    """By a row's p-value; else by its standard error; else by its interval."""
    decided: Any = np.False_
    rejected: Any = np.False_
    if p is not None:
        decided, rejected = ~np.isnan(p), p <= round(1 - level, 12)
    if x is not None and s is not None and not decided.all():
        z = NormalDist().inv_cdf(0.5 + level / 2)
        rejected = np.where(decided, rejected, (np.abs(x) >= z * s) & (x != 0))
        decided = decided | ~np.isnan(x + s)
    if bounds is not None and not decided.all():
        rejected = np.where(decided, rejected, (bounds[0] > 0) | (bounds[1] < 0))
        decided = decided | ~_either_missing(*bounds)
    return Verdict(decided, rejected)


def row_verdicts(sample: Sample, level: float) -> dict[str, Array]:
    """For `coverage` and `rejection_rate`: 1, 0 or NaN in each row. One with no rows is absent."""
    found: dict[str, Array] = {}
    for rows in chunks(sample.size):
        x, s, p, truth = (
            sample.finite(name, rows) for name in ("estimate", "std_error", "p_value", "truth")
        )
        bounds = intervals(
            sample.read("conf_low", rows), sample.read("conf_high", rows), x, s, level
        )
        verdicts = {"rejection_rate": rejecting(p, x, s, bounds, level)}
        if bounds is not None and truth is not None:
            verdicts["coverage"] = covering(bounds, truth)
        for name, (decided, holds) in verdicts.items():
            if decided.any():
                if name not in found:
                    found[name] = np.full(sample.size, np.nan, np.float32)
                found[name][rows] = np.where(decided, holds, np.nan)
    return found


def _either_missing(low: Array, high: Array) -> Array:
    return np.isnan(low) | np.isnan(high)
