"""An integral's error bar, and the cases in which the usual one would mislead."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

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

FEW_CARRY = 40
_CROWDED = 1.7
_NO_VARIANCE = "the variance looks infinite (Pareto k is above 0.5), so the error bar is too small"
_NO_MEAN = "the integral may not exist (Pareto k is about 1), although the pairs hide that"
_FEW = "a few draws carry the variance, so the error bar may be too small"


def about_the_tail(averaged: Array, carriers: float) -> str | None:
    if carriers > max(averaged.size / 20, 4 * FEW_CARRY):
        return None
    tail = _shape(averaged)
    if tail.k - tail.std_error > 0.5:
        return _NO_VARIANCE
    return _FEW if tail.k > 0.5 and carriers < FEW_CARRY else None


def about_the_mean(values: Array) -> str | None:
    """For values whose antithetic partners cancel them."""
    if np.ptp(values) < 20 * values.std():
        return None
    return _NO_MEAN if _shape(values).k > 0.75 else None


def _shape(values: Array) -> ParetoShape:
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


_KEPT = 2**17
_FEW_HITS = 30
_FEW_SETS = 100
_FIRST_STAGE = 4096


class DiagnosticSample:
    """What the diagnostics need: some points in full, and counts over all."""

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
        """The kept values, or the means of their pairs, and how many there are in all."""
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
    seen: DiagnosticSample,
    combination: Array,
    log_scale: float,
    integral: Integral,
) -> dict[str, Any]:
    """The terms of an integral. `combination` of the rows gives what is in effect averaged."""
    kept, is_weighted = seen.kept, bool(seen.weight_sums[0])
    # Controls that explain every draw need not explain those that were not drawn.
    has_controls = len(kept) > (2 if is_weighted else 1)
    unseen = float(kept[0].std()) if has_controls else 0.0
    bar = _of_few_hits(value, std_error, df, seen, kept[1] if is_weighted else None)
    if bar is None:
        bar = checked_bar(value, std_error, df, seen, combination, unseen)
    with np.errstate(over="ignore"):
        scale = np.exp(log_scale)
    terms = scaled_terms(value, bar, scale, log_scale, integral, has_hits=seen.hits > 0)
    if is_weighted:
        terms["ess"] = seen.weight_sums[0] ** 2 / seen.weight_sums[1]
        shape = pareto_shape(combination @ kept).k
        if not math.isnan(shape):
            terms["pareto_k"] = shape
    return terms


def scaled_terms(
    value: float, bar: ErrorBar, scale: float, log_scale: float, integral: Integral, has_hits: bool
) -> dict[str, Any]:
    """`integral`, and for a `log_function` also `log_integral`, from a value over `scale`."""
    error, (low, high), warning = bar
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        std_error = None if error is None else error * scale
        found = Estimate(value * scale, std_error, low * scale, high * scale, warning=warning)
        terms: dict[str, Any] = {"integral": found}
        if integral.log_function:
            logs = np.log(np.maximum([value, low, high], 0)) + log_scale
            log_error = error / value if error else error
            terms["log_integral"] = Estimate(logs[0], log_error, logs[1], logs[2], warning=warning)
            if has_hits and not 0 < scale < np.inf:
                del terms["integral"]  # no float can hold it
    return terms


def _of_few_hits(
    value: float, std_error: float, df: int, seen: DiagnosticSample, weights: Array | None
) -> ErrorBar | None:
    """The bar where nearly every draw is 0, or all are the same; otherwise None."""
    n, miss = seen.count, size_of_tests()
    is_indicator = seen.hit_range[0] == seen.hit_range[1] and weights is None
    if not seen.hits:
        warning = (
            f"no draw hit the event: the interval is a {100 * level_of():g}% upper bound, for an "
            "integrand of at most 1"
        )
        return ErrorBar(None, (0.0, _unseen_mass(n, weights)), warning)
    if is_indicator and seen.hits == n:
        low, high = sorted((value, value * miss ** (1 / n)))
        warning = "the integrand was the same at every draw; the interval allows for a rare 0"
        return ErrorBar(None, (low, high), warning)
    if seen.hits >= _FEW_HITS:
        return None
    warning = f"under {_FEW_HITS} draws were not 0, so the standard error is rough"
    if not is_indicator:
        half = t_critical(df, STUDY_LEVEL) * std_error
        return ErrorBar(std_error, (value - half, value + half), warning)
    shares = scipy.special.betaincinv(  # Clopper and Pearson's interval
        [seen.hits, seen.hits + 1], [n - seen.hits + 1, n - seen.hits], [miss / 2, 1 - miss / 2]
    )
    low, high = sorted(shares * seen.hit_range[0])
    return ErrorBar(std_error or None, (low, high), warning)


def checked_bar(
    value: float,
    std_error: float,
    df: float,
    seen: DiagnosticSample,
    combination: Array,
    unseen: float = 0.0,
) -> ErrorBar:
    """The t interval, widened where one point matters, with a warning where a tail does.

    `unseen` is how far from the rest a value that was never drawn may lie, if that is known.
    """
    averaged, count = seen.units(combination)
    deviations = averaged - averaged.mean()
    largest = float(np.abs(deviations).max())
    squares = np.square(deviations / (largest or 1))
    # Satterthwaite's count of the draws that the variance in effect rests on.
    carriers = squares.sum() ** 2 / (squares @ squares) if squares.any() else 0.0
    is_lopsided = carriers < min(FEW_CARRY, averaged.size / 20)
    carriers *= count / averaged.size
    is_flat = largest < 1e-9 * unseen
    if is_flat:
        carriers = 0.0
    is_lopsided = (is_lopsided and carriers < FEW_CARRY) or is_flat

    one_point = max(largest, unseen) / count if is_lopsided else 0.0
    if seen.roughness and 2 * seen.roughness.range(combination) > 0.5 * std_error * seen.count:
        one_point = max(one_point, seen.roughness.of(combination) / seen.count)
    if one_point > 0.5 * std_error or is_lopsided:
        std_error = math.hypot(std_error, one_point)
    tails = _unseen_tails(seen, combination, df, unseen)
    below, above = np.where(tails > 0.4 * std_error, tails, 0)
    if is_lopsided:
        df = min(df, max(2 * carriers, 4))
    half = t_critical(round(df), STUDY_LEVEL) * std_error
    ends = value - half - below, value + half + above
    warning = None if is_flat else about_the_tail(averaged, carriers)
    if seen.in_pairs and not warning:
        warning = about_the_mean(combination @ seen.kept)
    return ErrorBar(std_error, ends, warning)


def _unseen_tails(seen: DiagnosticSample, combination: Array, df: float, unseen: float) -> Array:
    """How far the average of spread points may lie below and above, for what is beyond them."""
    if seen.roughness is None:
        return np.zeros(2)
    tails = np.array(seen.roughness.tails(combination)) / seen.count
    if unseen and combination.size > 1 and df < _FEW_SETS:
        # Controls fitted to the sets' means follow their last points, and not the tail beyond.
        alone = combination * (np.arange(combination.size) == 0)
        tails = np.maximum(tails, 0.25 * max(seen.roughness.tails(alone)) / seen.count)
    return tails


def _unseen_mass(n: int, weights: Array | None) -> float:
    """A bound on the target's mass in a region that n draws missed."""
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
    integral: Integral, once: Callable[[int], dict[str, Any]], spent: int = 0
) -> dict[str, Any]:
    """Spend the budget; or with a tolerance, run ever larger stages until one meets it.

    Each stage is drawn afresh, at a size chosen from the one before. Adding draws until the error
    looks small would favour the samples that understate it. `spent` of the budget is gone already.
    """
    tolerance, left = integral.tolerance, integral.budget - spent
    size = left if tolerance is None or left < 4 * _FIRST_STAGE else _FIRST_STAGE
    while True:
        terms = once(size)
        left -= terms.pop("draws")
        if tolerance is None:
            return terms
        name = "integral" if "integral" in terms else "log_integral"
        found: Estimate = terms[name]
        half = max(found.conf_high - found.estimate, found.estimate - found.conf_low)
        half *= t_critical(math.inf, 0.95) / t_critical(math.inf, STUDY_LEVEL)
        if name == "integral":
            allowed = max(tolerance.absolute, tolerance.relative * abs(found.estimate))
        else:
            allowed = tolerance.relative
        terms["draws"] = integral.budget - left
        if half <= allowed:
            return terms
        if left <= size:
            warning = f"the tolerance was not met within the cap of {integral.budget:,} draws"
            terms[name] = dataclasses.replace(found, warning=joined(found.warning, warning))
            return terms
        growth = min(max(1.3 * (half / allowed) ** 2, 2), 16) if half < 4 * allowed else 16
        size = int(size * growth)
        if 2 * size >= left:
            size = left
