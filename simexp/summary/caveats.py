"""Notes that say when a measure or its Monte Carlo error cannot be trusted.

A row's notes are joined by "; ", so no note may contain that.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from simexp.base.arrays import Array
from simexp.engine.evaluate.batch import Term
from simexp.stats.tails import shape_of_tail, tail_length
from simexp.summary.measures import DIFFERENCES, MEASURES, PROPORTIONS, Measure, quantile
from simexp.summary.sample import RunningMoments, Sample, average, identity

_FEWEST_REPEATS = 20
_FEWEST_VALUES = 8
_PROBES = 32
FEW = 50
_MANY_FAILURES = 0.05
_FAR_FROM_NORMAL = 5.5  # the kurtosis at which the mcse of a spread is 1.5 times a normal's
_FIRST_MOMENT = ("mean", "bias", "relative_bias", DIFFERENCES["bias"])
_NORMAL_THEORY = ("empirical_se", "relative_precision", "variance_ratio", "relative_se_error")
_SECOND_MOMENT = (*_NORMAL_THEORY, "mse", "rmse", DIFFERENCES["mse"])
Notes = dict[str, list[str]]
"""Notes by the name of the measure that they qualify."""


def _repeated_share(ordered: Array) -> float:
    """The share of sorted estimates that repeat another; 0 unless they look continuous.

    Shared random numbers repeat values evenly over the range. A discrete estimate repeats most near
    its mode, or lies on a lattice.
    """
    is_new = ordered[1:] != ordered[:-1]
    repeats = is_new.size - int(np.count_nonzero(is_new))
    if repeats < max(_FEWEST_REPEATS, ordered.size / 100):
        return 0.0
    starts = np.flatnonzero(np.concatenate([[True], is_new]))
    values, counts = ordered[starts], np.diff(starts, append=ordered.size)
    if values.size < _FEWEST_VALUES or _looks_discrete(values):
        return 0.0
    return repeats / ordered.size if _repeats_evenly(counts - 1) else 0.0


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


def _repeats_evenly(repeats: Array) -> bool:
    """Whether values repeat about as often in each tail as overall, and none is an atom."""
    usual, edge = repeats.mean(), max(repeats.size // 10, 2)
    for tail in (repeats[:edge], repeats[-edge:]):
        if not usual / 2 <= tail.mean() <= 2 * usual:
            return False
    if (repeats[: 2 * edge].mean() + repeats[-2 * edge :].mean()) / 2 < 0.75 * usual:
        return False
    return bool(repeats.var() <= 2 * (usual + 1))


class Tails(NamedTuple):
    """The tail index `alpha` of a sample, infinite for light tails, and its kurtosis."""

    alpha: float
    kurtosis: float | None
    """None unless it is clearly above a normal's."""


def tails(ordered: Array, moments: RunningMoments) -> Tails:
    """The tail index (Hill 1975) of a sorted sample (n,) about its median, and its kurtosis.

    Moments of order above the index do not exist. Hill's estimate is noisy, and finite for light
    tails too, so it counts only where the kurtosis is well above a normal's and a generalised
    Pareto fit tells the tail from an exponential one.

    With the distances d_1 >= d_2 >= ... and k = floor(sqrt(n)), the index is one over the mean of
    log(d_i / d_(k+1)) for i <= k. A normal's kurtosis is 3, with the standard error sqrt(24 / n).
    """
    n = ordered.size
    if n < FEW or not moments.sd > 0:
        return Tails(math.inf, None)
    kurtosis = average(
        lambda x: np.square(np.square((x - moments.mean) / moments.sd)), ordered
    ).mean
    if not kurtosis > 3 + 6 * math.sqrt(24 / n):
        return Tails(math.inf, kurtosis if kurtosis > 3 + 4 * math.sqrt(24 / n) else None)
    k, m = math.isqrt(n), tail_length(n)
    deviations = np.concatenate([ordered[: m + 1], ordered[-m - 1 :]]) - quantile(ordered, 0.5)
    furthest = deviations[np.argsort(np.abs(deviations))[-m - 1 :]]
    far = np.abs(furthest)
    if not (far[-k - 1] > 0 and shape_of_tail(far).k > _shape_threshold(furthest)):
        return Tails(math.inf, kurtosis)
    return Tails(1 / float(np.log(far[-k:] / far[-k - 1]).mean()), kurtosis)


def _shape_threshold(furthest: Array) -> float:
    """The fitted shape above which a tail is heavier than an exponential one.

    Skewed estimates with a light tail, such as variances, are common, and their fitted shape is
    about 0.1 with a standard error of 1 / sqrt(m). So a tail on one side alone must be clearer.
    """
    above = float((furthest > 0).mean())
    if 0.2 < above < 0.8:
        return 0.2
    return max(0.2, 0.12 + 2 / math.sqrt(furthest.size))


def _on_each(measures: Iterable[str], note: str) -> Notes:
    return {name: [note] for name in measures}


def heavy_tail_notes(found: Tails, whose: str = "") -> Notes:
    """Notes on the measures that need a moment which the estimates' tails may lack."""
    if found.alpha < 4:
        note = (
            f"heavy tails{whose} (tail index about {found.alpha:.1f}): "
            "this may never settle and its mcse is too small, so use the quantiles"
        )
        return _on_each(_SECOND_MOMENT + (_FIRST_MOMENT if found.alpha < 3 else ()), note)
    if not (found.kurtosis and found.kurtosis > _FAR_FROM_NORMAL):
        return {}
    note = f"estimates{whose} are far from normal: the mcse rests on their kurtosis, and is rough"
    return _on_each(_NORMAL_THEORY, note)


def standard_error_notes(s: Array) -> Notes:
    """Notes for heavy-tailed standard errors s: the mcse of `model_se` needs their 4th moment."""
    ordered = np.sort(s[~np.isnan(s)])
    if not ordered.size:
        return {}
    found = tails(ordered, average(identity, ordered))
    if found.alpha >= 4:
        return {}
    note = "the standard errors have heavy tails: this may never settle and its mcse is too small"
    widths = ["ci_width"] if found.alpha < 3 else []
    return _on_each(["model_se", "relative_se_error", *widths], note)


def repeat_notes(ordered: Array) -> Notes:
    share = _repeated_share(ordered)
    if not share:
        return {}
    note = (
        f"{share:.0%} of the estimates repeat another, though they look continuous: if replicates "
        "share random numbers, the mcse is too small"
    )
    return {name: [note] for name in MEASURES if name != "failure_rate"}


def varying_truth_notes() -> Notes:
    note = "the truth varies by replicate, and this includes its spread (see rmse)"
    return _on_each(_NORMAL_THEORY, note)


def reference_level_note(terms: Mapping[Term, Sample]) -> str:
    """A note for the intercept, if replicates differ in a factor's reference level; else ""."""
    partial = [t for t, s in terms.items() if t and s.size + s.absent < s.replicates]
    if len({term.rpartition("_vs_")[2] for term in partial if "_vs_" in term}) < 2:
        return ""
    return (
        "some replicates lack a factor's first level, and their intercept is that of another: "
        "give the reference, as in factor(arm, A)"
    )


def confidence_level_notes(own: float, study: float) -> Notes:
    note = (
        f"this method's intervals are at its own level of {100 * own:g}%, while the study's level, "
        f"which its tests use, is {100 * study:g}%"
    )
    names = ("coverage", "bias_eliminated_coverage", "ci_width", DIFFERENCES["coverage"])
    return _on_each(names, note)


def missing_row_notes(measure: Measure, failed: int, replicates: int) -> list[str]:
    """A note if some replicates that did not fail lack the term, or what the measure needs."""
    expected = replicates if measure.name == "failure_rate" else replicates - failed
    if measure.n >= expected:
        return []
    return [
        f"it rests on {measure.n:,} of {replicates:,} replicates, since the others lack what it "
        "needs, and these may not be typical"
    ]


def general_notes(measure: Measure, failed: int, attempted: int, identical: bool) -> list[str]:
    """Notes on many failures, identical or few replicates, and a proportion of 0 or 1."""
    if measure.name == "failure_rate":
        return []
    notes = []
    if failed > _MANY_FAILURES * attempted:
        share = failed / attempted
        notes.append(f"{share:.0%} of replicates failed, and the rest may not be typical")
    if identical and measure.name != "share":
        notes.append("every replicate is identical: does a plugin seed a generator of its own?")
    elif measure.n < FEW:
        notes.append(f"too few replicates (under {FEW}) to trust the mcse")
    elif measure.name in PROPORTIONS and measure.value in (0, 1):
        notes.append(
            "all replicates agree, so the mcse is 0, but the true share is within about 3/n"
        )
    return notes
