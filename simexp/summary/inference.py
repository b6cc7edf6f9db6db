"""The measures of standard errors, intervals and tests, singly and as a family of tests."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from simexp.base.arrays import Array
from simexp.engine.evaluate.batch import Term
from simexp.expressions.regressors import INTERCEPT
from simexp.stats.intervals import own_or_normal
from simexp.summary import caveats
from simexp.summary.measures import SHARES, Measure, mean_of, ratio_of, relative_sd_error, share
from simexp.summary.sample import ALL, RunningMoments, Sample, average, chunks, same

Bounds = tuple[Array, Array]


class RowIndicator(NamedTuple):
    """For each row, whether it has what is needed, and the answer if it has."""

    decided: Any
    holds: Any


def intervals(
    low: Array | None, high: Array | None, x: Array | None, s: Array | None, level: float
) -> Bounds | None:
    """Each row's own interval, or else the normal one. A side never given is open."""
    if low is None and high is not None:
        low = np.where(np.isnan(high), np.nan, -np.inf)
    elif high is None and low is not None:
        high = np.where(np.isnan(low), np.nan, np.inf)
    own = None if low is None or high is None else (low, high)
    if x is None or s is None or (own and not _either_missing(*own).any()):
        return own
    ends: Any = own or (np.nan, np.nan)
    return own_or_normal(x, s, ends[0], ends[1], level)


def covering(bounds: Bounds, target: Any) -> RowIndicator:
    low, high = bounds
    if np.ndim(target) and target.strides == (0,):
        target = target[0]
    decided = ~_either_missing(low, high) & ~np.isnan(target)
    return RowIndicator(decided, (low <= target) & (target <= high))


def rejecting(
    p: Array | None, x: Array | None, s: Array | None, bounds: Bounds | None, level: float
) -> RowIndicator:
    """By a row's p-value; else by its standard error; else by its interval."""
    decided: Any = np.False_
    rejected: Any = np.False_
    if p is not None:
        decided, rejected = ~np.isnan(p), p <= round(1 - level, 12)
    if x is not None and s is not None and not decided.all():
        z = NormalDist().inv_cdf(0.5 + level / 2)
        rejected = np.where(decided, rejected, (np.abs(x) >= z * s) & (x != 0))
        decided = decided | ~np.isnan(x + s)
    if bounds is not None and not decided.all():
        rejected = np.where(decided, rejected, (bounds[0] > 0) | (bounds[1] < 0))
        decided = decided | ~_either_missing(*bounds)
    return RowIndicator(decided, rejected)


def row_verdicts(sample: Sample, level: float) -> dict[str, Array]:
    """For `coverage` and `rejection_rate`: 1, 0 or NaN in each row. One with no rows is absent."""
    found: dict[str, Array] = {}
    for rows in chunks(sample.size):
        x, s, p, truth = (
            sample.finite(name, rows) for name in ("estimate", "std_error", "p_value", "truth")
        )
        bounds = intervals(
            sample.read("conf_low", rows), sample.read("conf_high", rows), x, s, level
        )
        verdicts = {"rejection_rate": rejecting(p, x, s, bounds, level)}
        if bounds is not None and truth is not None:
            verdicts["coverage"] = covering(bounds, truth)
        for name, (decided, holds) in verdicts.items():
            if decided.any():
                if name not in found:
                    found[name] = np.full(sample.size, np.nan, np.float32)
                found[name][rows] = np.where(decided, holds, np.nan)
    return found


def _either_missing(low: Array, high: Array) -> Array:
    return np.isnan(low) | np.isnan(high)


_TAIL_SAMPLE = 200_000


class Inference:
    def __init__(
        self,
        sample: Sample,
        x: Array | None,
        truth: Array | None,
        level: float,
    ) -> None:
        self._variances, self._widths = RunningMoments(), RunningMoments()
        self._paired_variances, self._paired_estimates = RunningMoments(), RunningMoments()
        self._shares = {name: [0, 0] for name in SHARES}
        self.has_own_intervals = False
        self.usable = 0
        """For a term with no estimates: the rows that give anything else."""
        self.truth_varies = bool(
            truth is not None and truth.strides != (0,) and np.nanmin(truth) < np.nanmax(truth)
        )
        # With its bias taken out, an interval must cover the mean estimate, or where the truth
        # varies, the truth plus the bias.
        shift = math.nan
        if x is not None and truth is not None and self.truth_varies:
            shift = average(np.subtract, x, truth).mean
        elif x is not None:
            shift = average(same, x).mean
        kept = [np.empty(0)]
        for rows in chunks(sample.size):
            s, p = sample.finite("std_error", rows), sample.finite("p_value", rows)
            own = sample.read("conf_low", rows), sample.read("conf_high", rows)
            self.has_own_intervals |= own[0] is not None or own[1] is not None
            x_part, t = (None if column is None else column[rows] for column in (x, truth))
            if x is None:
                given = [~np.isnan(c) for c in (s, p, *own) if c is not None]
                if given:
                    self.usable += int(np.any(given, axis=0).sum())
            if s is not None:
                self._add_standard_errors(x_part, s)
                kept.append(s[:: max(sample.size // _TAIL_SAMPLE, 1)].copy())
            bounds = intervals(*own, x_part, s, level)
            if bounds is not None:
                centre = t + shift if t is not None and self.truth_varies else shift
                self._add_intervals(bounds, t, centre)
            self._count("rejection_rate", rejecting(p, x_part, s, bounds, level))
        self.some_standard_errors = np.concatenate(kept)

    def _add_standard_errors(self, x: Array | None, s: Array) -> None:
        squares = s * s
        self._variances.add(squares)
        if x is not None:  # the two are compared on the rows that have both
            both = slice(None) if not math.isnan(x.min() + s.min()) else ~np.isnan(x + s)
            self._paired_variances.add(squares[both])
            self._paired_estimates.add(x[both])

    def _add_intervals(self, bounds: Bounds, truth: Array | None, centre: Any) -> None:
        for name, target in (("coverage", truth), ("bias_eliminated_coverage", centre)):
            if target is not None:
                self._count(name, covering(bounds, target))
        self._widths.add(bounds[1] - bounds[0])

    def _count(self, name: str, verdict: RowIndicator) -> None:
        self._shares[name][0] += int(np.count_nonzero(verdict.decided & verdict.holds))
        self._shares[name][1] += int(np.count_nonzero(verdict.decided))

    def measures(self, kurtosis: float | None) -> Iterator[Measure]:
        """Those with n = 0 do not apply.

        model_se is sqrt(mean(s^2)), and relative_se_error is 100 (model_se / S - 1), where S is
        the spread of the estimates. Their errors are by the delta method, which here takes
        mean(s^2) and S as independent.
        """
        model = math.sqrt(self._variances.mean)
        yield Measure("model_se", model, ratio_of(self._variances.se, 2 * model), self._variances.n)
        variances, spread = self._paired_variances, self._paired_estimates
        if spread.sd > 0 and variances.mean > 0:
            ratio, n = math.sqrt(variances.mean) / spread.sd, spread.n
            relative = math.hypot(
                variances.se / (2 * variances.mean), relative_sd_error(n, kurtosis)
            )
            yield Measure("relative_se_error", 100 * (ratio - 1), 100 * ratio * relative, n)
        for name, (hits, n) in self._shares.items():
            yield share(name, ratio_of(hits, n), n)
        yield mean_of("ci_width", self._widths)


def family_measures(terms: Mapping[Term, Sample], level: float) -> list[Measure]:
    """For two or more tested terms with truths, if one besides the intercept is null.

    In a replicate let R of them be rejected, and V of those be null. The familywise error is the
    share with V > 0, and the false discovery rate the mean of V / max(R, 1). A replicate counts if
    any of them is tested in it, and one that is missing there is not rejected.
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
    tests, rejections, mistakes = np.zeros((3, size), np.int32)
    for sample, places in zip(family.values(), replicates, strict=True):
        verdicts = row_verdicts(sample, level).get("rejection_rate")
        if verdicts is not None and sample.null:
            tests[places] += ~np.isnan(verdicts)
            rejections[places] += verdicts == 1
            mistakes[places] += (verdicts == 1) & sample.null.holds(sample.finite("truth"))
    used = tests > 0
    n = int(used.sum())
    if not n:
        return []
    shares = mistakes[used] / np.maximum(rejections[used], 1)
    found = [
        share("familywise_error", np.count_nonzero(shares) / n, n),
        mean_of("false_discovery_rate", average(same, shares)),
    ]
    notes = []
    if unknown := [str(term) for term in tested if term not in family]:
        notes.append(f"it leaves out tests with no truth: {', '.join(unknown[:5])}")
    if partial := np.count_nonzero(tests[used] < len(family)):
        notes.append(f"{partial:,} replicates lack some of the tests, which count as not rejected")
    attempted = max(n, *(sample.size + sample.absent for sample in family.values()))
    return [
        m._replace(note="; ".join([*notes, *caveats.about_all(m, attempted - n, attempted, False)]))
        for m in found
    ]


def _is_tested(sample: Sample) -> bool:
    columns = ("p_value", "std_error", "conf_low", "conf_high")
    return any(sample.read(name, slice(1)) is not None for name in columns)


def _has_null(sample: Sample) -> bool:
    return bool(sample.null and np.any(sample.null.holds(sample.finite("truth"))))
