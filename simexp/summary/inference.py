"""The measures of standard errors, intervals and tests, singly and as a family of tests."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from simexp.base.arrays import Array, Real
from simexp.base.outputs import Null
from simexp.engine.evaluate.batch import Term
from simexp.expressions.regressors import INTERCEPT
from simexp.stats.intervals import own_or_normal
from simexp.summary import caveats
from simexp.summary.measures import SHARES, Measure, log_sd_error, mean_measure, safe_ratio, share
from simexp.summary.sample import ALL, RunningMoments, Sample, average, chunks, identity

_Bounds = tuple[Array, Array]
_TAIL_SAMPLE_SIZE = 200_000


class _Indicator(NamedTuple):
    """A boolean for each row, which counts only where the row has what is needed to define it."""

    is_defined: Array | np.bool_
    value: Array | np.bool_


def _intervals(
    low: Array | None, high: Array | None, x: Array | None, s: Array | None, level: float
) -> _Bounds | None:
    """Each row's own interval, or else x +- z s. A side that no row gives is infinite."""
    if low is None and high is not None:
        low = np.where(np.isnan(high), np.nan, -np.inf)
    elif high is None and low is not None:
        high = np.where(np.isnan(low), np.nan, np.inf)
    own = None if low is None or high is None else (low, high)
    if x is None or s is None or (own and not _either_missing(*own).any()):
        return own
    ends: tuple[Real, Real] = own or (np.nan, np.nan)
    return own_or_normal(x, s, *ends, level)


def _covers(bounds: _Bounds, target: Real) -> _Indicator:
    low, high = bounds
    if isinstance(target, np.ndarray) and target.strides == (0,):
        target = target[0]
    is_defined = ~_either_missing(low, high) & ~np.isnan(target)
    return _Indicator(is_defined, (low <= target) & (target <= high))


def _rejects(
    p: Array | None,
    x: Array | None,
    s: Array | None,
    bounds: _Bounds | None,
    level: float,
    null: Null | None,
) -> _Indicator:
    """Whether each row's test rejects at 1 - level.

    That is p <= 1 - level; with no p-value, the normal test of the null value on the side of the
    alternative; failing that, an interval that excludes the null value on that side.
    """
    value, side = null or Null()
    signs = {"greater": (1,), "less": (-1,)}.get(side, (1, -1))
    is_defined: Array | np.bool_ = np.False_
    rejected = is_defined
    if p is not None:
        is_defined, rejected = ~np.isnan(p), p <= round(1 - level, 12)
    if x is not None and s is not None and not is_defined.all():
        z = NormalDist().inv_cdf(level if len(signs) == 1 else 0.5 + level / 2)
        gap = signs[0] * (x - value) if len(signs) == 1 else np.abs(x - value)
        rejected = np.where(is_defined, rejected, (gap >= z * s) & (gap != 0))
        is_defined = is_defined | ~np.isnan(x + s)
    if bounds is not None and not is_defined.all():
        above, below = (bounds[0] > value) & (1 in signs), (bounds[1] < value) & (-1 in signs)
        rejected = np.where(is_defined, rejected, above | below)
        is_defined = is_defined | ~_either_missing(*bounds)
    return _Indicator(is_defined, rejected)


def row_indicators(sample: Sample, level: float) -> dict[str, Array]:
    """The indicators (n,) that `coverage` and `rejection_rate` average: 1, 0, or NaN if undefined.

    A measure that is undefined in every row is left out.
    """
    found: dict[str, Array] = {}
    names = ("estimate", "std_error", "p_value", "truth")
    for rows in chunks(sample.size):
        x, s, p, truth = (sample.finite(name, rows) for name in names)
        low, high = sample.read("conf_low", rows), sample.read("conf_high", rows)
        bounds = _intervals(low, high, x, s, level)
        indicators = {"rejection_rate": _rejects(p, x, s, bounds, level, sample.null)}
        if bounds is not None and truth is not None:
            indicators["coverage"] = _covers(bounds, truth)
        for name, (is_defined, value) in indicators.items():
            if is_defined.any():
                if name not in found:
                    found[name] = np.full(sample.size, np.nan, np.float32)
                found[name][rows] = np.where(is_defined, value, np.nan)
    return found


def _either_missing(low: Array, high: Array) -> Array:
    return np.isnan(low) | np.isnan(high)


class InferenceMeasures:
    """The measures of a sample's standard errors, intervals and tests, gathered in one pass.

    `x` and `truth` are its finite estimates and true values, of shape (n,).
    """

    def __init__(self, sample: Sample, x: Array | None, truth: Array | None, level: float) -> None:
        self._variances, self._widths = RunningMoments(), RunningMoments()
        self._paired_variances, self._paired_estimates = RunningMoments(), RunningMoments()
        self._counts = {name: [0, 0] for name in SHARES}
        self.has_own_intervals = False
        self.usable = 0
        """For a term with no estimates, the number of rows that give any other number."""
        self.truth_varies = bool(
            truth is not None and truth.strides != (0,) and np.nanmin(truth) < np.nanmax(truth)
        )
        # With its bias taken out, an interval must cover the mean estimate, or where the truth
        # varies, the truth plus the bias.
        shift = math.nan
        if x is not None and truth is not None and self.truth_varies:
            shift = average(np.subtract, x, truth).mean
        elif x is not None:
            shift = average(identity, x).mean
        kept = [np.empty(0)]
        for rows in chunks(sample.size):
            s, p = sample.finite("std_error", rows), sample.finite("p_value", rows)
            own = sample.read("conf_low", rows), sample.read("conf_high", rows)
            self.has_own_intervals |= own[0] is not None or own[1] is not None
            estimate, t = (None if column is None else column[rows] for column in (x, truth))
            if x is None:
                given = [~np.isnan(c) for c in (s, p, *own) if c is not None]
                if given:
                    self.usable += int(np.any(given, axis=0).sum())
            if s is not None:
                self._add_standard_errors(estimate, s)
                kept.append(s[:: max(sample.size // _TAIL_SAMPLE_SIZE, 1)].copy())
            bounds = _intervals(*own, estimate, s, level)
            if bounds is not None:
                centre = t + shift if t is not None and self.truth_varies else shift
                self._add_intervals(bounds, t, centre)
            self._count("rejection_rate", _rejects(p, estimate, s, bounds, level, sample.null))
        self.thinned_standard_errors = np.concatenate(kept)

    def _add_standard_errors(self, x: Array | None, s: Array) -> None:
        squares = s * s
        self._variances.add(squares)
        if x is not None:  # the two are compared on the rows that have both
            both = slice(None) if not math.isnan(x.min() + s.min()) else ~np.isnan(x + s)
            self._paired_variances.add(squares[both])
            self._paired_estimates.add(x[both])

    def _add_intervals(self, bounds: _Bounds, truth: Array | None, centre: Real) -> None:
        for name, target in (("coverage", truth), ("bias_eliminated_coverage", centre)):
            if target is not None:
                self._count(name, _covers(bounds, target))
        self._widths.add(bounds[1] - bounds[0])

    def _count(self, name: str, indicator: _Indicator) -> None:
        self._counts[name][0] += int(np.count_nonzero(indicator.is_defined & indicator.value))
        self._counts[name][1] += int(np.count_nonzero(indicator.is_defined))

    def measures(self, kurtosis: float | None) -> Iterator[Measure]:
        """The measures of Morris, White and Crowther (2019). One with n = 0 does not apply.

        With the standard errors s and S = sd(x), model_se is sqrt(mean(s^2)), and relative_se_error
        is 100 (model_se / S - 1). Their errors are by the delta method, which here takes mean(s^2)
        and S as independent. Coverage and the rejection rate are binomial proportions.
        """
        model_se = math.sqrt(self._variances.mean)
        error = safe_ratio(self._variances.se, 2 * model_se)
        yield Measure("model_se", model_se, error, self._variances.n)
        variances, estimates = self._paired_variances, self._paired_estimates
        if estimates.sd > 0 and variances.mean > 0:
            ratio, n = math.sqrt(variances.mean) / estimates.sd, estimates.n
            log_se = math.hypot(variances.se / (2 * variances.mean), log_sd_error(n, kurtosis))
            yield Measure("relative_se_error", 100 * (ratio - 1), 100 * ratio * log_se, n)
        for name, (hits, n) in self._counts.items():
            yield share(name, safe_ratio(hits, n), n)
        yield mean_measure("ci_width", self._widths)


def family_measures(terms: Mapping[Term, Sample], level: float) -> list[Measure]:
    """The familywise error and the false discovery rate (Benjamini and Hochberg 1995) of a method.

    The family is its tested terms with truths; it needs two, and a true null besides the intercept.
    If a replicate rejects R of them, V wrongly, the measures are the means of [V > 0] and V /
    max(R, 1). A replicate counts if it tests any of them, and a missing test does not reject.
    """
    tested = {term: sample for term, sample in terms.items() if _is_tested(sample)}
    family = {term: s for term, s in tested.items() if s.finite("truth") is not None and s.null}
    if len(family) < 2 or not any(_has_null(s) for t, s in family.items() if t != INTERCEPT):
        return []
    numbers = [sample.read("replicate", ALL) for sample in family.values()]
    replicates = [column for column in numbers if column is not None]
    if len(replicates) < len(family):
        return []
    size = 1 + max(int(column[-1]) for column in replicates)
    tests, rejections, errors = np.zeros((3, size), np.int32)
    for sample, index in zip(family.values(), replicates, strict=True):
        rejected = row_indicators(sample, level).get("rejection_rate")
        truth = sample.finite("truth")
        if rejected is not None and truth is not None and sample.null:
            tests[index] += ~np.isnan(rejected)
            rejections[index] += rejected == 1
            errors[index] += (rejected == 1) & sample.null.holds(truth)
    used = tests > 0
    n = int(used.sum())
    if not n:
        return []
    shares = errors[used] / np.maximum(rejections[used], 1)
    found = [
        share("familywise_error", np.count_nonzero(shares) / n, n),
        mean_measure("false_discovery_rate", average(identity, shares)),
    ]
    notes = []
    if unknown := [str(term) for term in tested if term not in family]:
        notes.append(f"it leaves out tests with no truth: {', '.join(unknown[:5])}")
    if partial := np.count_nonzero(tests[used] < len(family)):
        notes.append(f"{partial:,} replicates lack some of the tests, which count as not rejected")
    attempted = max(n, *(sample.size + sample.absent for sample in family.values()))
    return [
        m._replace(
            note="; ".join([*notes, *caveats.general_notes(m, attempted - n, attempted, False)])
        )
        for m in found
    ]


def _is_tested(sample: Sample) -> bool:
    columns = ("p_value", "std_error", "conf_low", "conf_high")
    return any(sample.read(name, slice(1)) is not None for name in columns)


def _has_null(sample: Sample) -> bool:
    truth = sample.finite("truth")
    return bool(sample.null and truth is not None and np.any(sample.null.holds(truth)))
