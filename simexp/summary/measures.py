"""The performance measures of Morris, White and Crowther (2019), as rsimsum computes them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simexp.base.arrays import Array
from simexp.summary.sample import ALL, RunningMoments, Sample, average, identity

QUANTILES = {"median": 0.5, "q0.025": 0.025, "q0.25": 0.25, "q0.75": 0.75, "q0.975": 0.975}
SHARES = ("coverage", "bias_eliminated_coverage", "rejection_rate")
RELEASED_MEASURES = (
    *("mean", "bias", "relative_bias", "empirical_se", "mse", "rmse"),
    *("relative_precision", "variance_ratio", "model_se", "relative_se_error"),
    *SHARES,
    "ci_width",
    *QUANTILES,
    "failure_rate",
)
"""The names that a user's measure may not take. It displaces a built-in of any other name."""
DIFFERENCES = {name: f"{name}_difference" for name in ("bias", "mse", "coverage", "rejection_rate")}
OF_FAMILIES = ("familywise_error", "false_discovery_rate")
MEASURES = ("share", *RELEASED_MEASURES, *DIFFERENCES.values(), *OF_FAMILIES)
PROPORTIONS = (*SHARES, "share", "failure_rate", *OF_FAMILIES)
POSITIVE = ("empirical_se", "rmse", "mse", "model_se", "variance_ratio", "ci_width")
_Z_975 = 1.959963984540054


class Measure(NamedTuple):
    """A performance measure, its Monte Carlo standard error, and its number of replicates."""

    name: str
    value: float
    mcse: float
    n: int
    note: str = ""


def mean_measure(name: str, moments: RunningMoments) -> Measure:
    return Measure(name, moments.mean, moments.se, moments.n)


def share(name: str, p: float, n: int) -> Measure:
    """A proportion, with the binomial error sqrt(p (1 - p) / n)."""
    return Measure(name, p, math.sqrt(max(p * (1 - p), 0) / n) if n else math.nan, n)


def safe_ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else math.nan


def log_sd_error(n: int, kurtosis: float | None) -> float:
    """The standard error of log S, where S is the standard deviation of n values.

    It is sqrt((kurtosis - (n - 3) / (n - 1)) / (4 n)), or for normal values 1 / sqrt(2 (n - 1)).
    """
    if kurtosis is None:
        return safe_ratio(1, math.sqrt(2 * (n - 1)))
    return math.sqrt((kurtosis - (n - 3) / (n - 1)) / (4 * n))


def estimate_measures(
    x: Array, truth: Array | None, moments: RunningMoments, kurtosis: float | None
) -> Iterator[Measure]:
    """The measures of the estimates x against the truth t, both (n,), with NaN for a gap.

        mean           mean(x)
        empirical_se   S = sd(x)           error S se(log S)
        bias           mean(x - t)
        relative_bias  mean((x - t) / t)   only if no t is 0
        mse            mean((x - t)^2)
        rmse           sqrt(mse)           error se(mse) / (2 rmse)

    Each mean has the error sd / sqrt(n), and the other two are by the delta method.
    """
    yield mean_measure("mean", moments)
    sd_error = moments.sd * log_sd_error(moments.n, kurtosis)
    yield Measure("empirical_se", moments.sd, sd_error, moments.n)
    if truth is None:
        return
    yield mean_measure("bias", average(np.subtract, x, truth))
    distinct = truth[:1] if truth.strides == (0,) else truth  # a constant has no stride
    if distinct.all():
        yield mean_measure("relative_bias", average(lambda x, t: (x - t) / t, x, truth))
    squared = average(lambda x, t: np.square(x - t), x, truth)
    yield mean_measure("mse", squared)
    root = math.sqrt(squared.mean)
    yield Measure("rmse", root, safe_ratio(squared.se, 2 * root) if root else squared.se, squared.n)


def quantile_measures(ordered: Array) -> Iterator[Measure]:
    """Quantiles of the sorted estimates (n,), with errors from the distribution-free interval.

    With h = 1.96 sqrt(p (1 - p) / n), the error of Q(p) is (Q(p + h) - Q(p - h)) / (2 * 1.96).
    """
    n = ordered.size
    for name, p in QUANTILES.items():
        half = _Z_975 * math.sqrt(p * (1 - p) / n)
        if half < min(p, 1 - p):
            width = quantile(ordered, p + half) - quantile(ordered, p - half)
            yield Measure(name, quantile(ordered, p), width / (2 * _Z_975), n)
        else:
            yield Measure(name, quantile(ordered, p), math.nan, n, "too few replicates for an mcse")


def quantile(ordered: Array, p: float) -> float:
    """Linear interpolation at the rank p (n - 1), as `np.quantile` does by default."""
    below, fraction = divmod(p * (ordered.size - 1), 1)
    low, high = ordered[int(below)], ordered[min(int(below) + 1, ordered.size - 1)]
    return float(low + fraction * (high - low))


def paired_rows(first: Sample, second: Sample) -> tuple[Array | slice, Array | slice] | None:
    """Indices into two samples that pair up their replicates; None if either has no numbers."""
    own, other = first.read("replicate", ALL), second.read("replicate", ALL)
    if own is None or other is None:
        return None
    if np.array_equal(own, other):
        return ALL, ALL
    return np.intersect1d(own, other, assume_unique=True, return_indices=True)[1:]


def relative_precision_measures(
    sample: Sample, reference: Sample, is_normal: bool
) -> Iterator[Measure]:
    """Precision relative to the reference method, on the replicates in which both succeeded.

    The variance ratio is R = (S_reference / S)^2, and the precision is 100 (R - 1). For normal
    estimates with correlation c, se(R) = 2 R sqrt((1 - c^2) / (n - 1)). Otherwise it is R times
    the standard error of the mean of z^2 - z_reference^2, where z is a standardised estimate.
    """
    x, r = sample.finite("estimate"), reference.finite("estimate")
    if x is None or r is None or (pairs := paired_rows(sample, reference)) is None:
        return
    x, r = x[pairs[0]], r[pairs[1]]
    if x.size < 2:
        return
    if math.isnan(x.min() + r.min()):
        x, r = x + 0 * r, r + 0 * x  # a NaN in either becomes one in both
    a, b = average(identity, x), average(identity, r)
    if a.n > 1 and a.sd > 0 and b.sd > 0:
        products = average(lambda x, r: (x - a.mean) / a.sd * ((r - b.mean) / b.sd), x, r)
        correlation = 1.0 if sample is reference else products.mean * a.n / (a.n - 1)
        ratio = (b.sd / a.sd) * (b.sd / a.sd)
        mcse = 2 * ratio * math.sqrt(max(1 - correlation**2, 0) / (a.n - 1))
        if not is_normal:  # the delta method for the log of a ratio of mean squares
            gaps = average(
                lambda x, r: np.square((x - a.mean) / a.sd) - np.square((r - b.mean) / b.sd), x, r
            )
            mcse = ratio * gaps.se
        if abs(ratio - 1) < 1e-12 and mcse < 1e-7:  # the same estimates, apart from rounding
            ratio, mcse = 1.0, 0.0
        yield Measure("relative_precision", 100 * (ratio - 1), 100 * mcse, a.n)
        yield Measure("variance_ratio", ratio, mcse, a.n)
