"""Notes on the measures that cannot be trusted. Several are joined by "; ", so none holds that."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from simexp.core.outputs import Array
from simexp.numerics.tails import shape_of_tail, tail_length
from simexp.summary.measures import MEASURES, SHARES, Measure, quantile
from simexp.summary.repeats import repeated_share
from simexp.summary.sample import Average, average

FEW = 50
MANY_FAILURES = 0.05
_FIRST_MOMENT = ("mean", "bias", "relative_bias")
_NORMAL_THEORY = ("empirical_se", "relative_precision", "variance_ratio", "relative_se_error")
_SECOND_MOMENT = (*_NORMAL_THEORY, "mse", "rmse")

Notes = dict[str, list[str]]


class Tails(NamedTuple):
    alpha: float
    kurtosis: float


def tails(ordered: Array, spread: Average) -> Tails:
    """Hill's tail index of the distances from the median, and the kurtosis.

    Moments of order above the index do not exist. Hill's estimate is noisy, and finite for light
    tails too, so it counts only where the kurtosis is well above a normal's and a generalised
    Pareto fit tells the tail from an exponential one.
    """
    n = ordered.size
    if n < FEW or not spread.sd > 0:
        return Tails(math.inf, 3.0)
    kurtosis = average(lambda x: np.square(np.square((x - spread.mean) / spread.sd)), ordered).mean
    if kurtosis <= 3 + 6 * math.sqrt(24 / n):
        return Tails(math.inf, 3.0)
    k, m = math.isqrt(n), tail_length(n)
    ends = np.concatenate([ordered[: m + 1], ordered[-m - 1 :]])
    far = np.sort(np.abs(ends - quantile(ordered, 0.5)))[-m - 1 :]
    if not (far[-k - 1] > 0 and shape_of_tail(far).k > 0.2):
        return Tails(math.inf, kurtosis)
    return Tails(1 / float(np.log(far[-k:] / far[-k - 1]).mean()), kurtosis)


def about_estimates(found: Tails, whose: str = "") -> Notes:
    notes: Notes = {}
    heavy = f"heavy tails{whose} (tail index about {found.alpha:.1f})"
    if found.alpha < 4:
        unsettled = (
            f"{heavy}: this may never settle and its mcse is too small, so use the quantiles"
        )
        doubtful = _SECOND_MOMENT + _FIRST_MOMENT * (found.alpha < 3)
        notes = {name: [unsettled] for name in doubtful}
    elif (factor := math.sqrt((found.kurtosis - 1) / 2)) > 1.5:
        note = (
            f"estimates{whose} are far from normal: the true mcse is about {factor:.1f} times this"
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
    doubtful = ("model_se", "relative_se_error") + ("ci_width",) * (found.alpha < 3)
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


def about_all(measure: Measure, failed: int, attempted: int, identical: bool) -> list[str]:
    if measure.name == "failure_rate":
        return []
    notes = []
    if failed > MANY_FAILURES * attempted:
        notes.append(
            f"{failed / attempted:.0%} of replicates failed, and the rest may not be typical"
        )
    if identical:
        notes.append("every replicate is identical: does a plugin seed a generator of its own?")
    elif measure.n < FEW:
        notes.append(f"too few replicates (under {FEW}) to trust the mcse")
    elif measure.name in SHARES and measure.value in (0, 1):
        notes.append(
            "all replicates agree, so the mcse is 0, but the true share is within about 3/n"
        )
    return notes
