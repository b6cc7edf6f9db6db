"""Linear mixed models: the search for the REML fit, and Satterthwaite's degrees of freedom."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simexp.base.arrays import Array
from simexp.base.outputs import Estimate, flag
from simexp.stats.descriptive import first_message
from simexp.stats.design.grouping import Groups
from simexp.stats.design.standardising import COLLINEAR, Regressors, std_errors_of
from simexp.stats.matrices import diagonal, eigen, inverse_and_inflation, matvec, vecmat
from simexp.stats.regression.least_squares import solve
from simexp.stats.regression.reml import (
    RemlCriterion,
    RemlDerivatives,
    SufficientStatistics,
    criterion_at,
    reduce_to_groups,
    symmetric_units,
)
from simexp.stats.regression.results import RegressionFit

_EVALUATIONS = 200
_SMALLEST_GAIN = 1e-8
_APART = 2.5
"""A start is tried if it and the root that was found differ by this factor in 1 + m D."""


class Starts(NamedTuple):
    """Diagonal roots, (replicates, q), in units of 1 / sqrt(m) for groups of about m rows."""

    unit: Array
    pooled: Array
    within: Array


def starts_of(
    data: SufficientStatistics, within_freedom: Array, count: Array, rows: Array
) -> tuple[Starts, RemlCriterion]:
    """Each is from the mean squares of some residuals, between groups and within them.

    Where a regressor is correlated with the random effects, the criterion may have two hollows:
    one near the pooled least-squares fit, and one near the fit within groups. This also gives the
    criterion far beyond both, from which the second's residuals come.
    """
    unit = np.sqrt(count / rows)[:, None]
    last = data.between[:, :, -1]
    between = np.vecdot(last, last) / (count[:, None] - 1)
    pooled = np.sqrt(
        np.maximum(between * (within_freedom / data.within[:, -1, -1])[:, None] - 1, 0.1)
    )
    far = criterion_at(data, _diagonal(unit * 30 * (1 + pooled)))
    residual = np.concatenate([-far.beta, np.ones((len(unit), 1))], axis=1)
    noise = np.vecdot(residual, matvec(data.within, residual)) / within_freedom
    sizes = np.maximum(np.einsum("iaag->iag", data.triangle) ** 2, 1)
    means = (vecmat(residual[:, None], data.between) ** 2 / sizes).sum(axis=2)
    within = np.sqrt(means / (count[:, None] - 1) / noise[:, None]) / unit
    return Starts(unit, pooled, within), far


def best_root(
    data: SufficientStatistics, starts: Starts, at_zero: Array, is_wanted: Array
) -> tuple[Array, Array]:
    """The root, and whether it was found. `at_zero` is the criterion with no random effects."""
    best = _descend(data, _diagonal(starts.unit * starts.pooled), is_wanted)
    found = diagonal(best.root @ best.root) / starts.unit**2
    is_apart = (1 + starts.within**2 > _APART * (1 + found)).any(axis=1)
    is_doubted = is_wanted & (is_apart | ~best.is_found)
    best = _better(best, _descend(data, _diagonal(starts.unit * starts.within), is_doubted))
    is_beaten = is_wanted & (at_zero < best.value - 1e-6)
    near_zero = np.broadcast_to(0.03 * starts.unit, starts.pooled.shape)
    best = _better(best, _descend(data, _diagonal(near_zero), is_beaten))
    return best.root, best.is_found


def _diagonal(values: Array) -> Array:
    return values[:, None] * np.eye(values.shape[1])


class _Bottom(NamedTuple):
    root: Array
    value: Array
    is_found: Array


def _better(first: _Bottom, second: _Bottom) -> _Bottom:
    wins = second.is_found & (~first.is_found | (second.value < first.value - 1e-6))
    return _Bottom(
        np.where(wins[:, None, None], second.root, first.root),
        np.where(wins, second.value, first.value),
        wins | first.is_found,
    )


def _descend(data: SufficientStatistics, start: Array, is_wanted: Array) -> _Bottom:
    """Newton's method, halving a step that raises the criterion. Each replicate stops by itself."""
    size = len(start)
    root, step = np.where(is_wanted[:, None, None], start, 0), np.zeros(start.shape)
    value, is_found = np.full(size, np.inf), np.zeros(size, bool)
    active = np.flatnonzero(is_wanted)
    for _ in range(_EVALUATIONS):
        if not active.size:
            break
        some = slice(None) if active.size == size else active
        trial = _positive(root[some] + step[some])
        criterion = criterion_at(data.take(some), trial)
        whole, gain = _newton_step(criterion.derivatives(), trial.shape[1])
        falls = criterion.value <= value[some] + 1e-11 * data.freedom[some]
        step[some] = np.where(falls[:, None, None], whole, step[some] / 2)
        root[active[falls]], value[active[falls]] = trial[falls], criterion.value[falls]
        is_done = falls & (gain < _SMALLEST_GAIN)
        is_found[active[is_done]] = True
        active = active[~is_done]
    return _Bottom(np.where(is_found[:, None, None], root + step, root), value, is_found)


def _positive(root: Array) -> Array:
    """The root of the same D with no negative eigenvalue, near which every D has a root."""
    values, vectors = eigen(root)
    return (vectors * np.abs(values)[:, None]) @ vectors.mT


def _newton_step(derivatives: RemlDerivatives, q: int) -> tuple[Array, Array]:
    """The change of the root, and twice the fall that it promises.

    Where the criterion curves down, as at a root of 0 that is not the answer, it moves on.
    """
    values, vectors = eigen(derivatives.hessian)
    slopes = vecmat(derivatives.gradient, vectors)
    curvatures = np.maximum(np.abs(values), 1e-15 * np.abs(values).max(axis=1, keepdims=True))
    lengths = np.abs(slopes) / curvatures
    lengths = np.where(values < 0, np.maximum(lengths, 0.3 / np.sqrt(curvatures)), lengths)
    step = matvec(vectors, -np.copysign(lengths, slopes))
    gain = np.vecdot(lengths * lengths, curvatures)
    return np.einsum("ip,pab->iab", step, symmetric_units(q)), gain


_ONE_GROUP = "a mixed model needs at least 2 groups, and the rows are all in one"
_TOO_SMALL = "no group has more rows than random effects, so those cannot be told from the errors"
_NO_NOISE = "nothing is left of the response within groups, so sigma is 0"
_UNIDENTIFIED = (
    "the random effects' variances cannot be estimated: the regressors use up the groups, or a "
    "slope does not vary within them"
)
_NOT_CONVERGED = "the search for the variances did not converge"
BOUNDARY = "the fit is on the boundary: a random effect has variance 0, or a correlation is 1 or -1"

_ZERO = 1e-3
"""A root below this, times that of the groups' size, is taken as 0."""


def mixed_effects(
    y: Array, x: Regressors, slopes: Sequence[Array], groups: Groups
) -> tuple[RegressionFit, Array]:
    """The fit, and the covariance of the random intercept and slopes, (replicates, q, q).

    The response is first replaced by its least-squares residuals, scaled to length 1.
    """
    z, back = x.standardised()
    rows = x.rows()
    freedom = (rows - x.width).astype(float)
    plain = solve(z, y)
    length = np.sqrt(np.vecdot(plain.residuals, plain.residuals))
    columns = np.concatenate([z, (plain.residuals / length[:, None])[:, None]], axis=1)
    random, to_random = z[:, :0], np.ones((len(y), 1, 1))
    if slopes:
        random, to_random = x._replace(columns=slopes, intercept=True).standardised()
        random, to_random = (part * np.sqrt(rows)[:, None, None] for part in (random, to_random))
    data = reduce_to_groups(columns, random[:, 1:], groups, freedom)
    at_zero = -np.linalg.slogdet(np.nan_to_num(plain.inverse)).logabsdet
    shift = _within_fit_if_close(data)
    if shift.any():
        columns[:, -1] -= vecmat(shift, z)
        data = reduce_to_groups(columns, random[:, 1:], groups, freedom)

    within_freedom = rows - np.count_nonzero(np.einsum("iaag->iag", data.triangle), axis=(1, 2))
    starts, far = starts_of(data, within_freedom, groups.count, rows)
    noise = data.within[:, -1, -1] * length**2
    error = first_message(
        flag(groups.count < 2, _ONE_GROUP),
        flag(plain.is_collinear, COLLINEAR),
        flag(within_freedom < 1, _TOO_SMALL),
        flag(~(noise > 1e-26 * np.vecdot(y, y)), _NO_NOISE),
        flag(~(far.identification() > 1e-8), _UNIDENTIFIED),
    )
    is_wanted = np.ones(len(y), bool) if error is None else ~error.astype(bool)
    root, is_found = best_root(data, starts, at_zero, is_wanted)

    values, vectors = eigen(root)
    is_zero = np.abs(values) < _ZERO * starts.unit
    root = (vectors * np.where(is_zero, 0, values)[:, None]) @ vectors.mT
    best = criterion_at(data, root)
    variance = best.rss * length**2 / freedom
    log_scale = np.log(diagonal(back)).sum(axis=1)
    deviance = best.value - 2 * log_scale + freedom * (1 + np.log(2 * np.pi * length**2 / freedom))
    fit = RegressionFit(
        matvec(back, plain.beta + (shift + best.beta) * length[:, None]),
        std_errors_of(back, best.inverse * variance[:, None, None]),
        _satterthwaite(best, back, freedom),
        {"sigma": Estimate(np.sqrt(variance)), "log_likelihood": Estimate(-deviance / 2)},
        first_message(error, flag(~is_found, _NOT_CONVERGED)),
        flag(is_zero.any(axis=1) & is_found, BOUNDARY),
    )
    half = to_random @ root
    return fit, half @ half.mT * variance[:, None, None]


def _within_fit_if_close(data: SufficientStatistics) -> Array:
    """The coefficients of the fit within groups where it leaves next to nothing, and otherwise 0.

    Taking them from the response saves the digits that its residual sum of squares would lose.
    """
    products, sums = data.within[:, :-1, :-1], data.within[:, :-1, -1]
    inverse = inverse_and_inflation(products + 1e-12 * np.eye(products.shape[1]))[0]
    beta = matvec(inverse, sums)
    beta += matvec(inverse, sums - matvec(products, beta))
    is_close = np.vecdot(beta, sums) > 0.999 * data.within[:, -1, -1]
    return np.where(is_close[:, None], beta, 0)


def _satterthwaite(best: RemlCriterion, back: Array, freedom: Array) -> Array:
    """2 / var(log v), for v a coefficient's variance.

    By the delta method that is 1 / (1 / (n - k) + g'H^-1 g), with g the gradient of log v, sigma
    moving with the root, and H the criterion's Hessian. A variance of 0 adds nothing.
    """
    derivatives = best.derivatives()
    variances = np.vecdot(back @ best.inverse, back)
    changes = np.vecdot(back[:, None] @ derivatives.of_covariance, back[:, None])
    values, vectors = eigen(derivatives.hessian)
    gradients = vectors.mT @ (changes / variances[:, None])
    is_curved = values > 1e-12 * values[:, -1:]
    noise = vecmat(np.where(is_curved, 1 / values, 0), gradients**2)
    return 1 / (1 / freedom[:, None] + noise)
