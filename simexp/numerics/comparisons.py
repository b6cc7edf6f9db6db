"""Tests that compare groups. Arrays are (replicates, rows), and hold 0 in a row that is absent."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
import scipy

from simexp.numerics.grouping import Groups, runs
from simexp.numerics.regression.results import first_message
from simexp.values.arrays import Array
from simexp.values.outputs import Estimate, flag

_EXACT_BELOW = 50
NO_SPREAD = "the response does not vary within the groups"


class Sample(NamedTuple):
    """Each is (replicates,), or (replicates, groups)."""

    size: Array
    mean: Array
    squares: Array
    """The sum of squared deviations. It is 0 where they are only rounding."""


def sample_of(y: Array, members: Array) -> Sample:
    """`members` is 1 in the sample's rows, and 0 in others."""
    size = np.einsum("ij->i", members)
    mean = np.vecdot(y, members) / size
    centred = (y - mean[:, None]) * members
    return _without_rounding(Sample(size, mean, np.vecdot(centred, centred)))


def _without_rounding(sample: Sample) -> Sample:
    is_rounding = sample.squares <= 1e-28 * sample.size * sample.mean**2
    return sample._replace(squares=np.where(is_rounding, 0, sample.squares))


def welch(first: Sample, second: Sample) -> tuple[Array, Array]:
    """The standard error of the difference of means, and Satterthwaite's degrees of freedom."""
    a, b = (s.squares / (s.size - 1) / s.size for s in (first, second))
    share = a / (a + b)
    return np.sqrt(a + b), 1 / (share**2 / (first.size - 1) + (1 - share) ** 2 / (second.size - 1))


def student(first: Sample, second: Sample) -> tuple[Array, Array]:
    """The same from the pooled variance."""
    df = first.size + second.size - 2
    return np.sqrt((first.squares + second.squares) / df * (1 / first.size + 1 / second.size)), df


def one_way(y: Array, groups: Groups, is_welch: bool) -> Estimate:
    """The F test of equal means, for k groups of sizes m and variances v.

    Welch's weighs each mean by w = m / v. With t the sum of (1 - w / sum w)^2 / (m - 1), it divides
    F by 1 + 2 t (k - 2) / (k^2 - 1), and has (k^2 - 1) / 3t degrees of freedom below.
    """
    size, k = groups.sizes, groups.count
    mean = groups.sums(y) / np.maximum(size, 1)
    centred = y - groups.spread(mean)
    if groups.present is not None:
        centred *= groups.present
    squares = _without_rounding(Sample(size, mean, groups.sums(centred * centred))).squares
    if is_welch:
        weights = np.where(size > 0, size * (size - 1) / squares, 0)
        shares = weights / weights.sum(axis=1, keepdims=True)
        t = np.where(size > 0, (1 - shares) ** 2 / (size - 1), 0).sum(axis=1)
        below, df = 1 + 2 * t * (k - 2) / (k * k - 1), (k * k - 1) / (3 * t)
        error = first_message(
            flag((size == 1).any(axis=1), "Welch's test needs 2 rows in every group"),
            flag(
                ((size > 0) & (squares == 0)).any(axis=1), "the response does not vary in a group"
            ),
        )
    else:
        weights, df = size, size.sum(axis=1) - k
        below = squares.sum(axis=1) / df
        error = first_message(flag(df < 1, "every group has one row"), flag(below == 0, NO_SPREAD))
    centre = np.vecdot(weights, mean) / weights.sum(axis=1)
    f = np.vecdot(weights, (mean - centre[:, None]) ** 2) / (k - 1) / below
    return Estimate(f, p_value=scipy.special.fdtrc(k - 1, df, f), error=error)


class RankSum(NamedTuple):
    share: Array
    """U / (m n): of the pairs, the share in which the second sample's is larger. A tie is half."""
    below: Array
    """P(U <= u) with no difference between the samples."""
    above: Array
    is_all_tied: Array


def rank_sum(y: Array, first: Array, second: Array, exact: bool) -> RankSum:
    """With `exact`, samples that are both under 50 and have no ties get U's own distribution.

    Otherwise U is taken as normal, corrected for continuity, with the variance
    m n / 12 (N + 1 - sum (t^3 - t) / (N (N - 1))) over the runs of t tied values.
    """
    m, n = first.sum(axis=1), second.sum(axis=1)
    keys = np.where(first + second > 0, y, np.nan)  # NaN sorts last, and ties with nothing
    order = np.argsort(keys, axis=1)
    ordered = np.take_along_axis(keys, order, axis=1)
    joins = ordered[:, 1:] == ordered[:, :-1]
    ranks, ties = np.arange(1.0, y.shape[1] + 1), np.zeros(len(y))
    if joins.any():
        start, end = runs(joins)
        ranks, ties = (start + end) / 2 + 1, ((end - start + 1.0) ** 2 - 1).sum(axis=1)
    u = np.vecdot(np.take_along_axis(second, order, axis=1), ranks) - n * (n + 1) / 2
    total = m + n
    sd = np.sqrt(m * n / 12 * (total + 1 - ties / (total * (total - 1))))
    below = scipy.special.ndtr((u - m * n / 2 + 0.5) / sd)
    above = scipy.special.ndtr((m * n / 2 - u + 0.5) / sd)
    is_small = (np.minimum(m, n) > 0) & (np.maximum(m, n) < _EXACT_BELOW) & (ties == 0)
    pairs = np.where(is_small, m * _EXACT_BELOW + n, 0).astype(int)
    if exact:
        for pair in np.unique(pairs[is_small]):
            some = pairs == pair
            cdf = np.cumsum(_masses_of_u(*sorted(divmod(int(pair), _EXACT_BELOW))))
            own = u[some].astype(int)
            below[some], above[some] = cdf[own], cdf[len(cdf) - 1 - own]
    return RankSum(u / (m * n), below, above, ties == total**3 - total)


@functools.cache
def _masses_of_u(m: int, n: int) -> Array:
    """The largest value is among the m with the chance m / (m + n), and then adds n to U."""
    if m == 0:
        return np.ones(1)
    masses = np.zeros(m * n + 1)
    masses[n:] = _masses_of_u(m - 1, n) * m / (m + n)
    masses[: m * (n - 1) + 1] += _masses_of_u(*sorted((m, n - 1))) * n / (m + n)
    return masses
