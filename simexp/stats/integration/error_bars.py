"""An integral's error bar, and the cases in which the usual one would mislead."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
import scipy

from simexp.base.arrays import Array
from simexp.base.levels import STUDY_LEVEL, level_of
from simexp.base.outputs import Estimate, joined
from simexp.stats.integration.integral import Integral
from simexp.stats.integration.points import Points, Supply
from simexp.stats.integration.roughness import Roughness
from simexp.stats.intervals import size_of_tests, t_critical
from simexp.stats.tails import ParetoShape, pareto_shape, tail_length

IntegralTerms = dict[str, Estimate | float]
_FEW_EFFECTIVE = 40
_CROWDED = 1.7
_NO_VARIANCE = "the variance looks infinite (Pareto k is above 0.5), so the error bar is too small"
_NO_MEAN = "the integral may not exist (Pareto k is about 1), although the pairs hide that"
_FEW = "a few draws carry the variance, so the error bar may be too small"
_KEPT = 2**17
_FEW_HITS = 30
_FEW_SETS = 100
_FIRST_STAGE = 4096


def _variance_warning(averaged: Array, effective_draws: float) -> str | None:
    """A warning if the values' Pareto k suggests that their variance is infinite (k > 1/2)."""
    if effective_draws > max(averaged.size / 20, 4 * _FEW_EFFECTIVE):
        return None
    tail = _tail_shape(averaged)
    if tail.k - tail.std_error > 0.5:
        return _NO_VARIANCE
    return _FEW if tail.k > 0.5 and effective_draws < _FEW_EFFECTIVE else None


def _mean_warning(values: Array) -> str | None:
    """A warning if the mean may not exist, which antithetic pairs can hide by cancelling."""
    if np.ptp(values) < 20 * values.std():
        return None
    return _NO_MEAN if _tail_shape(values).k > 0.75 else None


def _tail_shape(values: Array) -> ParetoShape:
    """The Pareto shape of |value - median|; NaN if the tail is too short, tied or bounded."""
    unknown = ParetoShape(math.nan, math.nan)
    stride = (values.size // 1024) | 1  # odd, and leaves about 1,024 values
    sizes = np.abs(values - np.median(values[::stride]))
    m = tail_length(int(np.count_nonzero(sizes)))
    if m < 20:
        return unknown
    top = np.sort(np.partition(sizes, -m)[-m:])
    levels = np.unique(top)
    if levels.size < m / 4:  # ties defeat the fit, so this is Hill's, from between two levels
        if levels.size < 4:
            return unknown
        beyond = top[top > levels[0]]
        k = float(np.log(beyond / math.sqrt(levels[0] * levels[1])).mean())
        return ParetoShape(k, k / math.sqrt(beyond.size))
    # The flank of a bounded peak fits a heavy tail too, but its largest values crowd together.
    return pareto_shape(sizes) if top[-1] > _CROWDED * top[-10] else unknown


class DiagnosticSample:
    """What an error bar's checks need: a subsample of the values, and totals over all of them.

    A hit is a draw at which the integrand is not 0.
    """

    def __init__(self) -> None:
        self.count = self.hits = 0
        self.weight_sums = np.zeros(2)
        self.hit_range = (math.inf, -math.inf)
        self._kept: list[Array] = []
        self.roughness: Roughness | None = None
        """For points that are not independent."""
        self.in_pairs = False
        self._thinning = 1

    def expect(self, design: str, dimension: int, budget: int) -> None:
        """Prepare for `budget` points of a design, before any are added."""
        if design != "plain":
            self.roughness = Roughness(dimension, budget, design == "stratified")
        self.in_pairs = design == "antithetic"
        if design == "stratified":  # its first points would all lie in one corner
            self._thinning = math.ceil(budget / _KEPT)

    def add(self, rows: Array, weights: Array | None, supply: Supply) -> None:
        """Takes a chunk: `rows` is (quantities, points) and `weights` is (points,)."""
        if self.roughness and isinstance(supply, Points):
            self.roughness.add(supply.uniforms(0), rows)
        if self._thinning > 1:
            self._kept.append(rows[:, :: self._thinning].copy())
        elif self.count < _KEPT:
            self._kept.append(rows)
        if self.hits <= _FEW_HITS or self.hit_range[0] == self.hit_range[1]:
            hits = rows[0][rows[0] != 0]
            self.hits += hits.size
            self.hit_range = (
                hits.min(initial=self.hit_range[0]),
                hits.max(initial=self.hit_range[1]),
            )
        if weights is not None:
            self.weight_sums += weights.sum(), weights @ weights
        self.count += rows.shape[1]

    @property
    def kept(self) -> Array:
        return np.concatenate(self._kept, axis=1)

    def units(self, combination: Array) -> tuple[Array, int]:
        """The kept values, or their antithetic pairs' means; and the number of such in all."""
        if not self.in_pairs:
            return combination @ self.kept, self.count
        first, second = (np.concatenate(self._kept[start::2], axis=1) for start in (0, 1))
        return combination @ (first + second) / 2, self.count // 2


class ErrorBar(NamedTuple):
    std_error: float | None
    ends: tuple[float, float]
    warning: str | None = None


def error_bar(
    value: float,
    std_error: float,
    df: int,
    sample: DiagnosticSample,
    combination: Array,
    log_scale: float,
    integral: Integral,
) -> IntegralTerms:
    """The terms of an integral. `combination` of the rows gives what is in effect averaged."""
    kept, is_weighted = sample.kept, bool(sample.weight_sums[0])
    # Controls that explain every draw need not explain those that were not drawn.
    has_controls = len(kept) > (2 if is_weighted else 1)
    unseen = float(kept[0].std()) if has_controls else 0.0
    bar = _few_hits_bar(value, std_error, df, sample, kept[1] if is_weighted else None)
    if bar is None:
        bar = checked_bar(value, std_error, df, sample, combination, unseen)
    with np.errstate(over="ignore"):
        scale = np.exp(log_scale)
    terms = scaled_terms(value, bar, scale, log_scale, integral, has_hits=sample.hits > 0)
    if is_weighted:
        terms["ess"] = sample.weight_sums[0] ** 2 / sample.weight_sums[1]
        shape = pareto_shape(combination @ kept).k
        if not math.isnan(shape):
            terms["pareto_k"] = shape
    return terms


def scaled_terms(
    value: float, bar: ErrorBar, scale: float, log_scale: float, integral: Integral, has_hits: bool
) -> IntegralTerms:
    """`integral`, and for a `log_function` also `log_integral`, from a value over `scale`."""
    error, (low, high), warning = bar
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        std_error = None if error is None else error * scale
        found = Estimate(value * scale, std_error, low * scale, high * scale, warning=warning)
        terms: IntegralTerms = {"integral": found}
        if integral.log_function:
            logs = np.log(np.maximum([value, low, high], 0)) + log_scale
            log_error = error / value if error else error
            terms["log_integral"] = Estimate(logs[0], log_error, logs[1], logs[2], warning=warning)
            if has_hits and not 0 < scale < np.inf:
                del terms["integral"]  # no float can hold it
    return terms


def _few_hits_bar(
    value: float, std_error: float, df: int, sample: DiagnosticSample, weights: Array | None
) -> ErrorBar | None:
    """The error bar if under 30 draws are not 0, or if all are equal; otherwise None."""
    n, alpha = sample.count, size_of_tests()
    is_indicator = sample.hit_range[0] == sample.hit_range[1] and weights is None
    if not sample.hits:
        warning = (
            f"no draw hit the event: the interval is a {100 * level_of():g}% upper bound, for an "
            "integrand of at most 1"
        )
        return ErrorBar(None, (0.0, _unseen_mass(n, weights)), warning)
    if is_indicator and sample.hits == n:
        low, high = sorted((value, value * alpha ** (1 / n)))
        warning = "the integrand was the same at every draw; the interval allows for a rare 0"
        return ErrorBar(None, (low, high), warning)
    if sample.hits >= _FEW_HITS:
        return None
    warning = f"under {_FEW_HITS} draws were not 0, so the standard error is rough"
    if not is_indicator:
        half_width = t_critical(df, STUDY_LEVEL) * std_error
        return ErrorBar(std_error, (value - half_width, value + half_width), warning)
    shares = scipy.special.betaincinv(  # Clopper and Pearson's interval
        [sample.hits, sample.hits + 1],
        [n - sample.hits + 1, n - sample.hits],
        [alpha / 2, 1 - alpha / 2],
    )
    low, high = sorted(shares * sample.hit_range[0])
    return ErrorBar(std_error or None, (low, high), warning)


def checked_bar(
    value: float,
    std_error: float,
    df: float,
    sample: DiagnosticSample,
    combination: Array,
    unseen: float = 0.0,
) -> ErrorBar:
    """The t interval, widened if a few draws dominate, with a warning if the tail is heavy.

    For deviations d, the variance rests on (sum d^2)^2 / sum d^4 effective draws. Where those are
    few, one point's effect on the mean is added to the standard error in quadrature, and the df are
    cut. `unseen` is how far from the rest a value that was never drawn may lie, if that is known.
    """
    averaged, count = sample.units(combination)
    deviations = averaged - averaged.mean()
    largest = float(np.abs(deviations).max())
    squares = np.square(deviations / (largest or 1))
    # Satterthwaite's count of the draws that the variance in effect rests on.
    effective_draws = squares.sum() ** 2 / (squares @ squares) if squares.any() else 0.0
    is_dominated = effective_draws < min(_FEW_EFFECTIVE, averaged.size / 20)
    effective_draws *= count / averaged.size
    is_flat = largest < 1e-9 * unseen
    if is_flat:
        effective_draws = 0.0
    is_dominated = (is_dominated and effective_draws < _FEW_EFFECTIVE) or is_flat

    one_point = max(largest, unseen) / count if is_dominated else 0.0
    if (
        sample.roughness
        and 2 * sample.roughness.range(combination) > 0.5 * std_error * sample.count
    ):
        one_point = max(one_point, sample.roughness.largest_jump(combination) / sample.count)
    if one_point > 0.5 * std_error or is_dominated:
        std_error = math.hypot(std_error, one_point)
    tails = _unseen_tails(sample, combination, df, unseen)
    below, above = np.where(tails > 0.4 * std_error, tails, 0)
    if is_dominated:
        df = min(df, max(2 * effective_draws, 4))
    half_width = t_critical(round(df), STUDY_LEVEL) * std_error
    ends = value - half_width - below, value + half_width + above
    warning = None if is_flat else _variance_warning(averaged, effective_draws)
    if sample.in_pairs and not warning:
        warning = _mean_warning(combination @ sample.kept)
    return ErrorBar(std_error, ends, warning)


def _unseen_tails(sample: DiagnosticSample, combination: Array, df: float, unseen: float) -> Array:
    """How far to extend each end of the interval, for tails beyond evenly spread points."""
    if sample.roughness is None:
        return np.zeros(2)
    tails = np.array(sample.roughness.tails(combination)) / sample.count
    if unseen and combination.size > 1 and df < _FEW_SETS:
        # Controls fitted to the sets' means follow their last points, and not the tail beyond.
        alone = combination * (np.arange(combination.size) == 0)
        tails = np.maximum(tails, 0.25 * max(sample.roughness.tails(alone)) / sample.count)
    return tails


def _unseen_mass(n: int, weights: Array | None) -> float:
    """An upper confidence bound on the mass of a region that n draws missed.

    Without importance weights it is 1 - alpha^(1 / n).
    """
    plain = 1 - size_of_tests() ** (1 / n)
    if weights is None:
        return plain
    # At worst it is where the weights are largest: all the mass that the other draws do not show.
    rest = np.sort(weights)[:-3]
    shown = 0.0
    if rest.size:
        shown = (rest.sum() - 1.645 * rest.std() * math.sqrt(rest.size)) / weights.size
    return float(np.clip(1 - shown, plain, 1))


def to_tolerance(
    integral: Integral, once: Callable[[int], IntegralTerms], spent: int = 0
) -> IntegralTerms:
    """Spend the budget; or with a tolerance, run ever larger stages until one meets it.

    Each stage is drawn afresh, at a size chosen from the one before. Adding draws until the error
    looks small would favour the samples that understate it. `spent` of the budget is gone already.
    """
    tolerance, left = integral.tolerance, integral.budget - spent
    size = left if tolerance is None or left < 4 * _FIRST_STAGE else _FIRST_STAGE
    while True:
        terms = once(size)
        left -= cast(int, terms.pop("draws"))
        if tolerance is None:
            return terms
        name = "integral" if "integral" in terms else "log_integral"
        found = terms[name]
        assert isinstance(found, Estimate)
        half_width = max(found.conf_high - found.estimate, found.estimate - found.conf_low)
        half_width *= t_critical(math.inf, 0.95) / t_critical(math.inf, STUDY_LEVEL)
        if name == "integral":
            allowed = max(tolerance.absolute, tolerance.relative * abs(found.estimate))
        else:
            allowed = tolerance.relative
        terms["draws"] = integral.budget - left
        if half_width <= allowed:
            return terms
        if left <= size:
            warning = f"the tolerance was not met within the cap of {integral.budget:,} draws"
            terms[name] = dataclasses.replace(found, warning=joined(found.warning, warning))
            return terms
        growth = (
            min(max(1.3 * (half_width / allowed) ** 2, 2), 16) if half_width < 4 * allowed else 16
        )
        size = int(size * growth)
        if 2 * size >= left:
            size = left
