"""The measures of standard errors, intervals and tests, gathered in one pass over the rows."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from simexp.summary.measures import SHARES, Measure, mean_of, ratio_of, relative_sd_error, share
from simexp.summary.row_verdicts import Bounds, Verdict, covering, intervals, rejecting
from simexp.summary.sample import Average, Sample, average, chunks, same
from simexp.values.arrays import Array

_TAIL_SAMPLE = 200_000


class Inference:
    def __init__(
        self,
        sample: Sample,
        x: Array | None,
        truth: Array | None,
        level: float,
    ) -> None:
        self._variances, self._widths = Average(), Average()
        self._paired_variances, self._paired_estimates = Average(), Average()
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

    def _count(self, name: str, verdict: Verdict) -> None:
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
