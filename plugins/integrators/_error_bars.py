"""An integral's error bar, and the cases in which the usual one would mislead."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from simexp import (
    Array,
    Estimate,
    Integral,
    joined,
)
from simexp.numerics.student import t_critical
from simexp.numerics.tails import pareto_shape

_KEPT = 2**17
_FEW_HITS = 30
_FIRST_STAGE = 4096


class Seen:
    """What the diagnostics need: the first points in full, and counts over all."""

    def __init__(self) -> None:
        self.count = self.hits = 0
        self.weight_sums = np.zeros(2)
        self.hit_range = (math.inf, -math.inf)
        self._kept: list[Array] = []

    def add(self, rows: Array, weights: Array | None) -> None:
        if self.count < _KEPT:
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


def error_bar(
    value: float,
    std_error: float,
    df: int,
    seen: Seen,
    combination: Array,
    log_scale: float,
    integral: Integral,
) -> dict[str, Any]:
    """The terms of an integral. `combination` of the rows gives what is in effect averaged."""
    n, kept, is_weighted = seen.count, seen.kept, bool(seen.weight_sums[0])
    tail = pareto_shape(combination @ kept)
    error: float | None = std_error
    half, warning = t_critical(df, 0.95) * std_error, None
    ends = value - half, value + half
    is_indicator = seen.hit_range[0] == seen.hit_range[1] and not is_weighted
    if not seen.hits:
        error, ends = None, (0.0, _unseen_mass(n, kept[1] if is_weighted else None))
        warning = (
            "no draw hit the event: the interval is a 95% upper bound, for an integrand of at "
            "most 1"
        )
    elif is_indicator and seen.hits == n:
        error, ends = None, tuple(sorted((value, value * 0.05 ** (1 / n))))  # type: ignore[assignment]
        warning = "the integrand was the same at every draw; the interval allows for a rare 0"
    elif seen.hits < _FEW_HITS:
        warning = f"under {_FEW_HITS} draws were not 0, so the standard error is rough"
        if is_indicator:  # Clopper and Pearson's interval
            shares = scipy.special.betaincinv(
                [seen.hits, seen.hits + 1], [n - seen.hits + 1, n - seen.hits], [0.025, 0.975]
            )
            ends, error = tuple(sorted(shares * seen.hit_range[0])), std_error or None
    elif is_indicator and std_error < 0.3 * abs(seen.hit_range[0]) / n:
        # Evenly spread points can all agree on a step; its place is still known only to one point.
        error = abs(seen.hit_range[0]) / n
        ends = value - 2 * error, value + 2 * error
    elif tail.k - tail.std_error > 0.5:
        warning = (
            "the variance looks infinite (Pareto k is above 0.5), so the error bar is too small"
        )

    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        scale = np.exp(log_scale)
        fields = (
            value * scale,
            None if error is None else error * scale,
            ends[0] * scale,
            ends[1] * scale,
        )
        terms: dict[str, Any] = {"integral": Estimate(*fields, warning=warning)}
        if integral.log_function:
            logs = np.log(np.maximum([value, *ends], 0)) + log_scale
            terms["log_integral"] = Estimate(
                logs[0], error and error / value, logs[1], logs[2], warning=warning
            )
            if seen.hits and not 0 < scale < np.inf:
                del terms["integral"]  # no float can hold it
    if is_weighted:
        terms["ess"] = seen.weight_sums[0] ** 2 / seen.weight_sums[1]
        terms |= {} if math.isnan(tail.k) else {"pareto_k": tail.k}
    return terms


def _unseen_mass(n: int, weights: Array | None) -> float:
    """A bound on the target's mass in a region that n draws missed."""
    plain = 1 - 0.05 ** (1 / n)
    if weights is None:
        return plain
    # At worst it is where the weights are largest: all the mass that the other draws do not show.
    rest = np.sort(weights)[:-3]
    shown = (
        (rest.sum() - 1.645 * rest.std() * math.sqrt(rest.size)) / weights.size if rest.size else 0
    )
    return float(np.clip(1 - shown, plain, 1))


def to_tolerance(integral: Integral, once: Callable[[int], dict[str, Any]]) -> dict[str, Any]:
    """Spend the budget; or with a tolerance, run ever larger stages until one meets it.

    Each stage is drawn afresh, at a size chosen from the one before. Adding draws until the error
    looks small would favour the samples that understate it.
    """
    tolerance, left = integral.tolerance, integral.budget
    size = left if tolerance is None or left < 4 * _FIRST_STAGE else _FIRST_STAGE
    while True:
        terms = once(size)
        left -= terms.pop("draws")
        if tolerance is None:
            return terms
        name = "integral" if "integral" in terms else "log_integral"
        found: Estimate = terms[name]
        half = max(found.conf_high - found.estimate, found.estimate - found.conf_low)
        allowed = (
            max(tolerance.absolute, tolerance.relative * abs(found.estimate))
            if name == "integral"
            else tolerance.relative
        )
        terms["draws"] = integral.budget - left
        if half <= allowed:
            return terms
        if left <= size:
            warning = f"the tolerance was not met within the cap of {integral.budget:,} draws"
            return {
                **terms,
                name: dataclasses.replace(found, warning=joined(found.warning, warning)),
            }
        size = int(
            size * (min(max(1.3 * (half / allowed) ** 2, 2), 16) if half < 4 * allowed else 16)
        )
        size = left if 2 * size >= left else size
