"""Cox's proportional hazards model."""

from __future__ import annotations

import numpy as np

from simexp.numerics.regression.matrices import WeightedGram, gram, inverse_and_inflation
from simexp.numerics.regression.newton import Replicates, Rule, Slope, climb
from simexp.numerics.regression.products import matvec, vecmat
from simexp.numerics.regression.results import Regression, first_message
from simexp.numerics.regression.risk_sets import NO_EVENTS, RiskSets, running_sums
from simexp.numerics.regression.standardising import (
    COLLINEAR,
    LARGEST_INFLATION,
    Regressors,
    std_errors_of,
)
from simexp.values.arrays import Array
from simexp.values.outputs import Estimate, flag

_TOLERANCE = 1e-6
_TINY = 1e-300
_MONOTONE = (
    "the regressors separate the events from the others at risk (as when an arm has none), so "
    "the partial likelihood has no maximum"
)
_TOO_WIDE = (
    "two rows' hazard ratio passes exp(600) and cannot be computed: the regressors separate the "
    "events from the others at risk, or one has a far outlier"
)
_COLLINEAR = f"{COLLINEAR}, or one is constant, among the rows that are at risk at an event"


class PartialLikelihood:
    """The sum over events of z'b - log S, with S the sum of r = exp(z'b) over those at risk.

    For the l-th of d tied events, Efron's S leaves out the share l / d of their r. Breslow's
    leaves out none. With m the mean of z under r / S, the score is the sum of z - m. The
    information is the sum over rows of r H z z', less that over events of m m', where a row's H
    adds 1 / S for each event at which it is at risk.
    """

    def __init__(self, sets: RiskSets, z: Array, present: Array | None, is_efron: bool) -> None:
        self._events, self._ties, self._z, self._present = sets.events, sets.ties, z, present
        self._gram = WeightedGram(z)
        self._observed, self._count = matvec(z, sets.events), sets.events.sum(axis=1)
        if sets.ties is not None:
            first, last = sets.ties
            shares = (np.arange(z.shape[2]) - first) / (last - first + 1)
            self._left_out = shares if is_efron else np.zeros(shares.shape)

    def slope_at(self, beta: Array, some: Replicates) -> Slope:
        z, events, observed = self._z[some], self._events[some], self._observed[some]
        risks = vecmat(beta, z)
        shift = risks.max(axis=1, keepdims=True)
        risks -= shift
        np.exp(risks, out=risks)
        if self._present is not None:
            risks *= self._present[some]
        weighted = np.empty((len(z), z.shape[1] + 1, z.shape[2]))
        weighted[:, 0] = risks
        weighted[:, 0, 0] += _TINY  # a censored row may have nothing before it that counts
        np.multiply(z, risks[:, None], out=weighted[:, 1:])
        sums = self._at_risk(weighted, some)
        totals, means = sums[:, 0], sums[:, 1:]
        steps = events / totals
        means *= steps[:, None]
        hazards = self._hazards(steps, some)
        risks *= hazards
        value = np.vecdot(observed, beta) - np.vecdot(events, np.log(totals))
        value -= self._count[some] * shift[:, 0]
        value[hazards[:, 0] > 1e-20 / _TINY] = np.nan  # an event's own sum has underflowed
        score = observed - np.einsum("ijn->ij", means)
        return Slope(value, score, self._gram.at(risks, some) - gram(means, means))

    def _at_risk(self, x: Array, some: Replicates) -> Array:
        """The sum of x, (replicates, columns, rows), over each row's risk set."""
        sums = running_sums(x)
        if self._ties is None:
            return sums
        first, last = (places[some, None] for places in self._ties)
        before = np.take_along_axis(np.pad(sums, ((0, 0), (0, 0), (1, 0))), first, axis=2)
        left_out = self._left_out[some, None]
        return (1 - left_out) * np.take_along_axis(sums, last, axis=2) + left_out * before

    def _hazards(self, steps: Array, some: Replicates) -> Array:
        """H, from each event's 1 / S."""
        if self._ties is not None:
            size, n = steps.shape
            first, last = (places[some] + n * np.arange(size)[:, None] for places in self._ties)
            left_out = steps * self._left_out[some]
            to_all = np.bincount(last.ravel(), (steps - left_out).ravel(), size * n)
            to_earlier = np.bincount(first.ravel(), left_out.ravel(), size * n)
            steps = to_all.reshape(size, n)
            steps[:, :-1] += to_earlier.reshape(size, n)[:, 1:]
        return running_sums(steps, backwards=True)


def cox(time: Array, event: Array, x: Regressors, is_efron: bool) -> Regression:
    """The coefficients are log hazard ratios. The other term is `log_likelihood`."""
    sets = RiskSets(time, event, x.present)
    present = None if x.present is None else sets.ordered(x.present)
    ordered = Regressors([sets.ordered(column) for column in x.columns], x.shape, True, present)
    z, back = ordered.standardised()
    z, back = z[:, 1:], back[:, 1:, 1:]
    likelihood = PartialLikelihood(sets, z, present, is_efron)
    rows, count = x.rows(), sets.events.sum(axis=1)
    inflation = inverse_and_inflation(gram(z, z))[1]
    tolerance = np.maximum(_TOLERANCE, 1e-14 * inflation) * np.sqrt(rows)
    rule = Rule(tolerance, count / rows, LARGEST_INFLATION)
    top = climb(likelihood.slope_at, np.zeros(z.shape[:2]), count > 0, rule)
    span = 0 if top.is_found.all() else np.ptp(vecmat(top.beta, z), axis=1)
    error = first_message(
        flag(count == 0, NO_EVENTS),
        flag(~top.is_found & ~top.beta.any(axis=1), _COLLINEAR),
        flag(~top.is_found & (span > 600), _TOO_WIDE),
        flag(~top.is_found, _MONOTONE),
    )
    return Regression(
        matvec(back, top.beta),
        std_errors_of(back, top.inverse),
        others={"log_likelihood": Estimate(top.value)},
        error=error,
    )
