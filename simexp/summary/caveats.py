"""Notes on the measures that cannot be trusted. Several are joined by "; ", so none holds that.

Shared random numbers repeat a value wherever it lies. A discrete estimate repeats most where its
law is highest, or lies on a lattice.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from simexp.base.arrays import Array
from simexp.engine.evaluate.batch import Term
from simexp.stats.tails import shape_of_tail, tail_length
from simexp.summary.measures import DIFFERENCES, MEASURES, PROPORTIONS, Measure, quantile
from simexp.summary.sample import RunningMoments, Sample, average

_FEWEST_REPEATS = 20
_FEWEST_VALUES = 8
_PROBES = 32


def repeated_share(ordered: Array) -> float:
    """The share of sorted estimates that repeat another; 0 unless they look continuous."""
    is_new = ordered[1:] != ordered[:-1]
    repeats = is_new.size - int(np.count_nonzero(is_new))
    if repeats < max(_FEWEST_REPEATS, ordered.size / 100):
        return 0.0
    starts = np.flatnonzero(np.concatenate([[True], is_new]))
    values, counts = ordered[starts], np.diff(starts, append=ordered.size)
    if values.size < _FEWEST_VALUES or _looks_discrete(values):
        return 0.0
    return repeats / ordered.size if _is_even(counts - 1) else 0.0


def _looks_discrete(values: Array) -> bool:
    """Whether the distinct values are fractions, come a rounding error apart, or share a step."""
    probes = values[np.linspace(0, values.size - 1, _PROBES).astype(int)]
    if np.mean([_is_fraction(float(value)) for value in probes]) > 0.5:
        return True
    gaps = np.diff(values)
    if np.mean(gaps < 1e-13 * np.abs(values[1:])) > 0.02:
        return True
    steps = np.sort(gaps)
    return bool(np.mean(np.diff(steps) < 1e-9 * steps[1:]) > 0.25)


def _is_fraction(value: float) -> bool:
    """With a denominator so small that one number in a hundred would be as near by chance."""
    rounding = 1e-15 * max(abs(value), 1e-6)
    largest = max(int(math.sqrt(0.01 / rounding)), 1)
    return abs(Fraction(value).limit_denominator(largest) - Fraction(value)) <= rounding


def _is_even(repeats: Array) -> bool:
    """Whether values repeat about as often in each tail as overall, and none is an atom."""
    usual, edge = repeats.mean(), max(repeats.size // 10, 2)
    for tail in (repeats[:edge], repeats[-edge:]):
        if not usual / 2 <= tail.mean() <= 2 * usual:
            return False
    if (repeats[: 2 * edge].mean() + repeats[-2 * edge :].mean()) / 2 < 0.75 * usual:
        return False
    return bool(repeats.var() <= 2 * (usual + 1))


FEW = 50
MANY_FAILURES = 0.05
_FAR_FROM_NORMAL = 5.5  # the kurtosis at which the mcse of a spread is 1.5 times a normal's
_FIRST_MOMENT = ("mean", "bias", "relative_bias", DIFFERENCES["bias"])
_NORMAL_THEORY = ("empirical_se", "relative_precision", "variance_ratio", "relative_se_error")
_SECOND_MOMENT = (*_NORMAL_THEORY, "mse", "rmse", DIFFERENCES["mse"])

Notes = dict[str, list[str]]


class Tails(NamedTuple):
    alpha: float
    kurtosis: float | None
    """None unless it is clearly above a normal's."""


def tails(ordered: Array, spread: RunningMoments) -> Tails:
    """Hill's tail index of the distances from the median, and the kurtosis.

    Moments of order above the index do not exist. Hill's estimate is noisy, and finite for light
    tails too, so it counts only where the kurtosis is well above a normal's and a generalised
    Pareto fit tells the tail from an exponential one.

    With the distances d_1 >= d_2 >= ... and k = floor(sqrt(n)), the index is one over the mean of
    log(d_i / d_(k+1)) for i <= k. A normal's kurtosis is 3, with the standard error sqrt(24 / n).
    """
    n = ordered.size
    if n < FEW or not spread.sd > 0:
        return Tails(math.inf, None)
    kurtosis = average(lambda x: np.square(np.square((x - spread.mean) / spread.sd)), ordered).mean
    if not kurtosis > 3 + 6 * math.sqrt(24 / n):
        return Tails(math.inf, kurtosis if kurtosis > 3 + 4 * math.sqrt(24 / n) else None)
    k, m = math.isqrt(n), tail_length(n)
    deviations = np.concatenate([ordered[: m + 1], ordered[-m - 1 :]]) - quantile(ordered, 0.5)
    furthest = deviations[np.argsort(np.abs(deviations))[-m - 1 :]]
    far = np.abs(furthest)
    if not (far[-k - 1] > 0 and shape_of_tail(far).k > _least_shape(furthest)):
        return Tails(math.inf, kurtosis)
    return Tails(1 / float(np.log(far[-k:] / far[-k - 1]).mean()), kurtosis)


def _least_shape(furthest: Array) -> float:
    """The fitted shape above which a tail is heavier than an exponential one.

    Skewed estimates with a light tail, such as variances, are common, and their fitted shape is
    about 0.1 with a standard error of 1 / sqrt(m). So a tail on one side alone must be clearer.
    """
    above = float((furthest > 0).mean())
    if 0.2 < above < 0.8:
        return 0.2
    return max(0.2, 0.12 + 2 / math.sqrt(furthest.size))


def about_estimates(found: Tails, whose: str = "") -> Notes:
    notes: Notes = {}
    heavy = f"heavy tails{whose} (tail index about {found.alpha:.1f})"
    if found.alpha < 4:
        unsettled = (
            f"{heavy}: this may never settle and its mcse is too small, so use the quantiles"
        )
        doubtful = list(_SECOND_MOMENT)
        if found.alpha < 3:
            doubtful += _FIRST_MOMENT
        notes = {name: [unsettled] for name in doubtful}
    elif found.kurtosis and found.kurtosis > _FAR_FROM_NORMAL:
        note = (
            f"estimates{whose} are far from normal: the mcse rests on their kurtosis, and is rough"
        )
        notes = {name: [note] for name in _NORMAL_THEORY}
    return notes


def about_standard_errors(s: Array) -> Notes:
    """`model_se` averages s^2, so its error needs a fourth moment of s."""
    ordered = np.sort(s[~np.isnan(s)])
    if not ordered.size:
        return {}
    found = tails(ordered, average(lambda x: x, ordered))
    if found.alpha >= 4:
        return {}
    note = "the standard errors have heavy tails: this may never settle and its mcse is too small"
    doubtful = ["model_se", "relative_se_error"]
    if found.alpha < 3:
        doubtful.append("ci_width")
    return {name: [note] for name in doubtful}


def about_repeats(ordered: Array) -> Notes:
    share = repeated_share(ordered)
    if not share:
        return {}
    note = (
        f"{share:.0%} of the estimates repeat another, though they look continuous: if replicates "
        "share random numbers, the mcse is too small"
    )
    return {name: [note] for name in MEASURES if name != "failure_rate"}


def about_varying_truth() -> Notes:
    note = "the truth varies by replicate, and this includes its spread (see rmse)"
    return {name: [note] for name in _NORMAL_THEORY}


def about_references(terms: Mapping[Term, Sample]) -> str:
    """For an intercept, where replicates compare a factor's levels with different ones."""
    partial = [t for t, s in terms.items() if t and s.size + s.absent < s.replicates]
    if len({term.rpartition("_vs_")[2] for term in partial if "_vs_" in term}) < 2:
        return ""
    return (
        "some replicates lack a factor's first level, and their intercept is that of another: "
        "give the reference, as in factor(arm, A)"
    )


def about_level(own: float, study: float) -> Notes:
    note = (
        f"this method's intervals are at its own level of {100 * own:g}%, while the study's level, "
        f"which its tests use, is {100 * study:g}%"
    )
    names = ("coverage", "bias_eliminated_coverage", "ci_width", DIFFERENCES["coverage"])
    return {name: [note] for name in names}


def about_shortfall(measure: Measure, failed: int, replicates: int) -> list[str]:
    """For replicates that did not fail, and yet lack the term or what this measure needs of it."""
    expected = replicates if measure.name == "failure_rate" else replicates - failed
    if measure.n >= expected:
        return []
    return [
        f"it rests on {measure.n:,} of {replicates:,} replicates, since the others lack what it "
        "needs, and these may not be typical"
    ]


def about_all(measure: Measure, failed: int, attempted: int, identical: bool) -> list[str]:
    if measure.name == "failure_rate":
        return []
    notes = []
    if failed > MANY_FAILURES * attempted:
        notes.append(
            f"{failed / attempted:.0%} of replicates failed, and the rest may not be typical"
        )
    if identical and measure.name != "share":
        notes.append("every replicate is identical: does a plugin seed a generator of its own?")
    elif measure.n < FEW:
        notes.append(f"too few replicates (under {FEW}) to trust the mcse")
    elif measure.name in PROPORTIONS and measure.value in (0, 1):
        notes.append(
            "all replicates agree, so the mcse is 0, but the true share is within about 3/n"
        )
    return notes
