"""Censored survival times: the log-rank test, Cox's model and Weibull proportional hazards.

`time`, `event` (1, or 0 if censored) and each regressor are (replicates, rows).
"""

from __future__ import annotations

import numpy as np
import scipy

from simexp.base.arrays import Array
from simexp.base.outputs import Estimate, flag
from simexp.stats.descriptive import first_message
from simexp.stats.design.grouping import Groups, RunBounds, runs
from simexp.stats.design.standardising import (
    COLLINEAR,
    LARGEST_INFLATION,
    Regressors,
    std_errors_of,
)
from simexp.stats.matrices import WeightedGram, gram, inverse_and_inflation, matvec, vecmat
from simexp.stats.regression.newton import Convergence, LikelihoodDerivatives, Replicates, newton
from simexp.stats.regression.results import RegressionFit

NO_EVENTS = "there are no events"
_RUN = 16
_FORWARDS = np.triu(np.ones((_RUN, _RUN)))
_BACKWARDS = np.tril(np.ones((_RUN, _RUN)))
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
_NOT_POSITIVE = "a Weibull fit needs times above 0"
_NO_SHAPE = "the times are all equal, or the regressors fix them, so there is no shape to fit"
_NO_MAXIMUM = (
    "the regressors separate the events from the censored (as when an arm has none), or there "
    "are too few events, so the likelihood has no maximum"
)


class _RiskSets:
    """Rows sorted by descending time, so that a row's risk set is itself and those before it.

    Among equal times the censored come first, since they are still at risk. Rows that are not
    present come last, and are censored.
    """

    def __init__(self, time: Array, event: Array, present: Array | None) -> None:
        keys = -time if present is None else np.where(present, -time, np.inf)
        size, n = keys.shape
        offsets = n * np.arange(size)[:, None]
        self._order = np.argsort(keys, axis=1) + offsets
        ordered, self.events = self.ordered(keys), self.ordered(event)
        is_same = ordered[:, 1:] == ordered[:, :-1]
        is_tied = (is_same & (self.events[:, 1:] + self.events[:, :-1] > 0)).any(axis=1)
        self.ties: RunBounds | None = None
        """The runs of events at one time; None if no event shares its time with another."""
        if not is_tied.any():
            return
        self._order[is_tied] = np.lexsort((event[is_tied], keys[is_tied])) + offsets[is_tied]
        self.events = self.ordered(event)
        joins = is_same & (self.events[:, :-1] > 0)
        if joins.any():
            self.ties = runs(joins)

    def ordered(self, x: Array) -> Array:
        return x.take(self._order)


def _cumulative_sums(x: Array, backwards: bool = False) -> Array:
    """Cumulative sums along the last axis, from either end. It overwrites x.

    `np.cumsum` waits for each sum before the next. A product with a triangle of ones, for each run
    of rows, is several times faster.
    """
    n = x.shape[-1]
    whole, sums = n - n % _RUN, np.empty(x.shape)
    direction = -1 if backwards else 1
    main = slice(n - whole, n) if backwards else slice(0, whole)
    shape = (*x.shape[:-1], whole // _RUN, _RUN)
    if whole:
        parts = x[..., main].reshape(shape)
        totals = np.cumsum((parts @ np.ones(_RUN))[..., ::direction], axis=-1)
        parts[..., ::direction, ::direction][..., 1:, 0] += totals[..., :-1]
        np.matmul(parts, _BACKWARDS if backwards else _FORWARDS, out=sums[..., main].reshape(shape))
    rest = x[..., ::direction][..., whole:]
    if whole and n > whole:
        rest[..., 0] += totals[..., -1]
    np.cumsum(rest, axis=-1, out=sums[..., ::direction][..., whole:])
    return sums


def log_rank(time: Array, event: Array, groups: Groups) -> Estimate:
    """The log-rank test: u'V^- u is chi-squared on rank(V), for u the groups' observed - expected.

    Where d of the r at risk have an event and the groups hold the shares p of them, the expectation
    is d p, and V gains d (r - d) / (r - 1) (diag(p) - p p').
    """
    sets = _RiskSets(time, event, groups.present)
    members = Groups(sets.ordered(groups.codes), groups.width).indicators()
    at_risk = np.broadcast_to(np.arange(1.0, members.shape[2] + 1), sets.events.shape)
    counts, tied_events = _cumulative_sums(members.copy()), np.ones(sets.events.shape)
    if sets.ties is not None:
        first, last = sets.ties
        at_risk, tied_events = last + 1.0, last - first + 1.0
        counts = np.take_along_axis(counts, last[:, None], axis=2)
    shares = counts / at_risk[:, None]
    o_minus_e = matvec(members - shares, sets.events)
    weights = sets.events * (at_risk - tied_events) / np.maximum(at_risk - 1, 1)
    weighted = shares * weights[:, None]
    covariance = weighted.sum(axis=2)[..., None] * np.eye(members.shape[1]) - weighted @ shares.mT
    values, vectors = np.linalg.eigh(covariance)
    is_positive = values > 1e-12 * np.maximum(values[:, -1:], 1)
    statistic = np.where(is_positive, vecmat(o_minus_e, vectors) ** 2 / values, 0).sum(axis=1)
    df = is_positive.sum(axis=1)
    error = first_message(
        flag(~event.any(axis=1), NO_EVENTS),
        flag(df == 0, "no event comes while two groups are at risk and someone survives it"),
    )
    return Estimate(statistic, p_value=scipy.special.chdtrc(df, statistic), error=error)


class _PartialLikelihood:
    """The sum over events of z'b - log S, with S the sum of r = exp(z'b) over those at risk.

    For the l-th of d tied events, Efron's S leaves out the share l / d of their r. Breslow's
    leaves out none. With m the mean of z under r / S, the score is the sum of z - m. The
    information is the sum over rows of r H z z', less that over events of m m', where a row's H
    adds 1 / S for each event at which it is at risk.
    """

    def __init__(self, sets: _RiskSets, z: Array, present: Array | None, is_efron: bool) -> None:
        self._events, self._ties, self._z, self._present = sets.events, sets.ties, z, present
        self._gram = WeightedGram(z)
        self._observed, self._count = matvec(z, sets.events), sets.events.sum(axis=1)
        if sets.ties is not None:
            first, last = sets.ties
            shares = (np.arange(z.shape[2]) - first) / (last - first + 1)
            self._left_out = shares if is_efron else np.zeros(shares.shape)

    def derivatives_at(self, beta: Array, replicates: Replicates) -> LikelihoodDerivatives:
        z, events, observed = (
            self._z[replicates],
            self._events[replicates],
            self._observed[replicates],
        )
        risks = vecmat(beta, z)
        shift = risks.max(axis=1, keepdims=True)
        risks -= shift
        np.exp(risks, out=risks)
        if self._present is not None:
            risks *= self._present[replicates]
        weighted = np.empty((len(z), z.shape[1] + 1, z.shape[2]))
        weighted[:, 0] = risks
        weighted[:, 0, 0] += _TINY  # a censored row may have nothing before it that counts
        np.multiply(z, risks[:, None], out=weighted[:, 1:])
        sums = self._at_risk(weighted, replicates)
        totals, means = sums[:, 0], sums[:, 1:]
        increments = events / totals
        means *= increments[:, None]
        hazards = self._cumulative_hazards(increments, replicates)
        risks *= hazards
        value = np.vecdot(observed, beta) - np.vecdot(events, np.log(totals))
        value -= self._count[replicates] * shift[:, 0]
        value[hazards[:, 0] > 1e-20 / _TINY] = np.nan  # an event's own sum has underflowed
        score = observed - np.einsum("ijn->ij", means)
        return LikelihoodDerivatives(
            value, score, self._gram.at(risks, replicates) - gram(means, means)
        )

    def _at_risk(self, x: Array, replicates: Replicates) -> Array:
        """The sum of x, (replicates, columns, rows), over each row's risk set."""
        sums = _cumulative_sums(x)
        if self._ties is None:
            return sums
        first, last = (places[replicates, None] for places in self._ties)
        before = np.take_along_axis(np.pad(sums, ((0, 0), (0, 0), (1, 0))), first, axis=2)
        left_out = self._left_out[replicates, None]
        return (1 - left_out) * np.take_along_axis(sums, last, axis=2) + left_out * before

    def _cumulative_hazards(self, increments: Array, replicates: Replicates) -> Array:
        """Each row's cumulative baseline hazard H, from the events' increments 1 / S."""
        if self._ties is not None:
            size, n = increments.shape
            first, last = (
                places[replicates] + n * np.arange(size)[:, None] for places in self._ties
            )
            left_out = increments * self._left_out[replicates]
            to_all = np.bincount(last.ravel(), (increments - left_out).ravel(), size * n)
            to_earlier = np.bincount(first.ravel(), left_out.ravel(), size * n)
            increments = to_all.reshape(size, n)
            increments[:, :-1] += to_earlier.reshape(size, n)[:, 1:]
        return _cumulative_sums(increments, backwards=True)


def cox(time: Array, event: Array, x: Regressors, is_efron: bool) -> RegressionFit:
    """Maximise the partial likelihood of Cox (1972), with Efron's or Breslow's rule for ties.

    The coefficients are log hazard ratios. The other term is `log_likelihood`.
    """
    sets = _RiskSets(time, event, x.present)
    present = None if x.present is None else sets.ordered(x.present)
    ordered = Regressors([sets.ordered(column) for column in x.columns], x.shape, True, present)
    z, to_original = ordered.standardised()
    z, to_original = z[:, 1:], to_original[:, 1:, 1:]
    likelihood = _PartialLikelihood(sets, z, present, is_efron)
    n, n_events = x.rows(), sets.events.sum(axis=1)
    inflation = inverse_and_inflation(gram(z, z))[1]
    tolerance = np.maximum(_TOLERANCE, 1e-14 * inflation) * np.sqrt(n)
    rule = Convergence(tolerance, n_events / n, LARGEST_INFLATION)
    optimum = newton(likelihood.derivatives_at, np.zeros(z.shape[:2]), n_events > 0, rule)
    span = 0 if optimum.converged.all() else np.ptp(vecmat(optimum.beta, z), axis=1)
    error = first_message(
        flag(n_events == 0, NO_EVENTS),
        flag(~optimum.converged & ~optimum.beta.any(axis=1), _COLLINEAR),
        flag(~optimum.converged & (span > 600), _TOO_WIDE),
        flag(~optimum.converged, _MONOTONE),
    )
    return RegressionFit(
        matvec(to_original, optimum.beta),
        std_errors_of(to_original, optimum.covariance),
        others={"log_likelihood": Estimate(optimum.log_likelihood)},
        error=error,
    )


def weibull(time: Array, event: Array, x: Regressors, shape: float | None) -> RegressionFit:
    """Maximum likelihood for the cumulative hazard exp(u), with u = x'b + shape log t.

    The log-likelihood, sum d (u + log(shape / t)) - exp(u), is concave in b and the shape together.
    So log t is one more regressor, unless `shape` fixes its coefficient. The other terms are
    `log_likelihood` and the fitted `shape`.
    """
    present = np.ones(x.shape) if x.present is None else x.present.astype(float)
    is_not_positive = ((time <= 0) * present).any(axis=1)
    log_time = np.log(np.where(time > 0, time, 1))
    columns = [*x.columns, log_time] if shape is None else x.columns
    z, to_original = x._replace(columns=columns).standardised()
    weighted_gram, products = WeightedGram(z), gram(z, z)
    offset = log_time * (shape or 0.0)
    n, n_events, observed = x.rows(), event.sum(axis=1), matvec(z, event)

    def derivatives_at(beta: Array, replicates: Replicates) -> LikelihoodDerivatives:
        u = vecmat(beta, z[replicates]) + offset[replicates]
        hazards = np.exp(u) * present[replicates]
        value = np.vecdot(event[replicates], u) - hazards.sum(axis=1)
        score = observed[replicates] - matvec(z[replicates], hazards)
        information = weighted_gram.at(hazards, replicates)
        if shape is not None:
            return LikelihoodDerivatives(
                value + n_events[replicates] * np.log(shape), score, information
            )
        score[:, -1] += n_events[replicates] / beta[:, -1]
        information[:, -1, -1] += n_events[replicates] / beta[:, -1] ** 2
        value += n_events[replicates] * np.log(beta[:, -1] * to_original[replicates, -1, -1])
        return LikelihoodDerivatives(value, score, information)

    k = x.width
    design_inverse, own_inflation = inverse_and_inflation(products[:, :k, :k])
    inflation = inverse_and_inflation(products)[1]
    start = np.zeros(z.shape[:2])
    if shape is None:  # the log of an exponential has a standard deviation near 1
        start[:, -1] = np.sqrt(n)
    u = np.where(present > 0, vecmat(start, z) + offset, -np.inf)
    largest = u.max(axis=1)
    intercept = np.log(n_events / np.exp(u - largest[:, None]).sum(axis=1)) - largest
    start[:, :k] = matvec(design_inverse, z[:, :k].sum(axis=2)) * intercept[:, None]
    tolerance = np.maximum(_TOLERANCE, 1e-14 * inflation) * np.sqrt(n)
    to_fit = (n_events > 0) & (inflation <= LARGEST_INFLATION)
    optimum = newton(derivatives_at, start, to_fit, Convergence(tolerance, n_events / n))

    coefficients, std_errors = (
        matvec(to_original, optimum.beta),
        std_errors_of(to_original, optimum.covariance),
    )
    others = {"log_likelihood": Estimate(optimum.log_likelihood - np.vecdot(event, log_time))}
    if shape is None:
        others = {"shape": Estimate(coefficients[:, k], std_errors[:, k]), **others}
    error = first_message(
        flag(is_not_positive, _NOT_POSITIVE),
        flag(n_events == 0, NO_EVENTS),
        flag(own_inflation > LARGEST_INFLATION, COLLINEAR),
        flag(inflation > LARGEST_INFLATION, _NO_SHAPE),
        flag(~optimum.converged, _NO_MAXIMUM),
    )
    return RegressionFit(coefficients[:, :k], std_errors[:, :k], others=others, error=error)
