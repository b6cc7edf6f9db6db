"""The performance measures of Morris, White and Crowther (2019), as rsimsum computes them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from simexp.core.outputs import Array
from simexp.summary.sample import Average, Sample, average, same

QUANTILES = {"median": 0.5, "q0.025": 0.025, "q0.25": 0.25, "q0.75": 0.75, "q0.975": 0.975}
SHARES = ("coverage", "bias_eliminated_coverage", "rejection_rate")
MEASURES = (
    *("mean", "bias", "relative_bias", "empirical_se", "mse", "rmse"),
    *("relative_precision", "variance_ratio", "model_se", "relative_se_error"),
    *SHARES,
    "ci_width",
    *QUANTILES,
    "failure_rate",
)
_Z = 1.959963984540054


class Measure(NamedTuple):
    name: str
    value: float
    mcse: float
    n: int
    note: str = ""


def _mean(name: str, of: Average) -> Measure:
    return Measure(name, of.mean, of.se, of.n)


def share(name: str, p: float, n: int) -> Measure:
    return Measure(name, p, math.sqrt(max(p * (1 - p), 0) / n) if n else math.nan, n)


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom else math.nan


def of_estimates(x: Array, truth: Array | None, spread: Average) -> Iterator[Measure]:
    yield _mean("mean", spread)
    sd_error = _ratio(spread.sd, math.sqrt(2 * (spread.n - 1)))
    yield Measure("empirical_se", spread.sd, sd_error, spread.n)
    if truth is None:
        return
    yield _mean("bias", average(np.subtract, x, truth))
    if (truth[:1] if truth.strides == (0,) else truth).all():
        yield _mean("relative_bias", average(lambda x, t: (x - t) / t, x, truth))
    squared = average(lambda x, t: np.square(x - t), x, truth)
    yield _mean("mse", squared)
    root = math.sqrt(squared.mean)
    yield Measure("rmse", root, _ratio(squared.se, 2 * root) if root else squared.se, squared.n)


def of_order_statistics(ordered: Array) -> Iterator[Measure]:
    """Quantiles. The error is the width of the distribution-free 95% interval, over 2 * 1.96."""
    n = ordered.size
    for name, p in QUANTILES.items():
        half = _Z * math.sqrt(p * (1 - p) / n)
        if half < min(p, 1 - p):
            width = quantile(ordered, p + half) - quantile(ordered, p - half)
            yield Measure(name, quantile(ordered, p), width / (2 * _Z), n)
        else:
            yield Measure(name, quantile(ordered, p), math.nan, n, "too few replicates for an mcse")


def quantile(ordered: Array, p: float) -> float:
    below, fraction = divmod(p * (ordered.size - 1), 1)
    low, high = ordered[int(below)], ordered[min(int(below) + 1, ordered.size - 1)]
    return float(low + fraction * (high - low))


def of_standard_errors(x: Array | None, s: Array, spread: Average | None) -> Iterator[Measure]:
    variances = average(np.square, s)
    model = math.sqrt(variances.mean)
    yield Measure("model_se", model, _ratio(variances.se, 2 * model), variances.n)
    if x is None or spread is None:
        return
    if not spread.n == variances.n == x.size:  # compare the two on the rows that have both
        spread = average(lambda x, s: x + 0 * s, x, s)
        variances = average(lambda x, s: s * s + 0 * x, x, s)
    if spread.sd > 0 and variances.mean > 0:
        ratio, n = math.sqrt(variances.mean) / spread.sd, spread.n
        mcse = 100 * ratio * math.hypot(variances.se / (2 * variances.mean), (2 * (n - 1)) ** -0.5)
        yield Measure("relative_se_error", 100 * (ratio - 1), mcse, n)


def intervals(sample: Sample, x: Array | None, s: Array | None, level: float) -> tuple[Array, Array] | None:
    """Each row's own interval, or else the normal one. A missing side is taken as open."""
    low, high = sample.read("conf_low"), sample.read("conf_high")
    if low is not None and high is not None and not math.isnan(low.min() + abs(high.min())):
        return low, high
    missing = np.full(sample.size, np.nan)
    low, high = (missing if side is None else side for side in (low, high))
    own = ~(np.isnan(low) & np.isnan(high))
    if np.isnan(low).all() or np.isnan(high).all():
        low = np.where(own & np.isnan(low), -np.inf, low)
        high = np.where(own & np.isnan(high), np.inf, high)
    if x is not None and s is not None:
        half = NormalDist().inv_cdf(0.5 + level / 2) * s
        low, high = np.where(own, low, x - half), np.where(own, high, x + half)
    return None if np.isnan(low).all() else (low, high)


def _covering(name: str, low: Array, high: Array, target: Array | float) -> Measure:
    n = low.size
    if math.isnan(low.min()) or math.isnan(high.min()) or math.isnan(np.min(target)):
        n -= int(np.count_nonzero(np.isnan(low) | np.isnan(high) | np.isnan(target)))
    return share(name, _ratio(np.count_nonzero((low <= target) & (target <= high)), n), n)


def of_intervals(
    low: Array, high: Array, truth: Array | None, centre: Array | float | None
) -> Iterator[Measure]:
    if truth is not None:
        yield _covering("coverage", low, high, truth[0] if truth.strides == (0,) else truth)
    if centre is not None:
        yield _covering("bias_eliminated_coverage", low, high, centre)
    yield _mean("ci_width", average(np.subtract, high, low))


def of_tests(
    p: Array | None, x: Array | None, s: Array | None, bounds: tuple[Array, Array] | None, level: float
) -> Iterator[Measure]:
    """Rejections by each row's p-value; else by its standard error; else by its interval."""
    alpha, z = round(1 - level, 12), NormalDist().inv_cdf(0.5 + level / 2)
    if p is not None and not math.isnan(p.min()):
        yield share("rejection_rate", np.count_nonzero(p <= alpha) / p.size, p.size)
        return
    rules = []
    if p is not None:
        rules.append((~np.isnan(p), p <= alpha))
    if x is not None and s is not None:
        rules.append((~np.isnan(x + s), (np.abs(x) >= z * s) & (x != 0)))
    if bounds is not None:
        low, high = bounds
        rules.append((~(np.isnan(low) | np.isnan(high)), (low > 0) | (high < 0)))
    if rules:
        decided, rejected = rules[0]
        for applies, rejects in rules[1:]:
            decided, rejected = decided | applies, np.where(decided, rejected, applies & rejects)
        n = int(np.count_nonzero(decided))
        yield share("rejection_rate", _ratio(np.count_nonzero(rejected), n), n)


def against_reference(sample: Sample, reference: Sample) -> Iterator[Measure]:
    """Precision relative to the reference method, on the replicates in which both succeeded."""
    x, r = sample.finite("estimate"), reference.finite("estimate")
    own, other = sample.read("replicate"), reference.read("replicate")
    if x is None or r is None or own is None or other is None:
        return
    if not np.array_equal(own, other):
        _, ours, theirs = np.intersect1d(own, other, assume_unique=True, return_indices=True)
        x, r = x[ours], r[theirs]
    if x.size < 2:
        return
    if math.isnan(x.min() + r.min()):
        x, r = x + 0 * r, r + 0 * x
    a, b = average(same, x), average(same, r)
    if a.n > 1 and a.sd > 0 and b.sd > 0:
        products = average(lambda x, r: (x - a.mean) / a.sd * ((r - b.mean) / b.sd), x, r)
        correlation = 1.0 if sample is reference else products.mean * a.n / (a.n - 1)
        ratio = (b.sd / a.sd) * (b.sd / a.sd)
        mcse = 2 * ratio * math.sqrt(max(1 - correlation**2, 0) / (a.n - 1))
        yield Measure("relative_precision", 100 * (ratio - 1), 100 * mcse, a.n)
        yield Measure("variance_ratio", ratio, mcse, a.n)
