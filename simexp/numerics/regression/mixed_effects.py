"""Linear mixed models: the REML fit, and Satterthwaite's degrees of freedom."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from simexp.numerics.grouping import Groups
from simexp.numerics.regression.linear import solve
from simexp.numerics.regression.matrices import diagonal, eigen, inverse_and_inflation
from simexp.numerics.regression.products import matvec, vecmat
from simexp.numerics.regression.reml import Criterion, Reduced, criterion_at, reduce_to_groups
from simexp.numerics.regression.reml_search import best_root, starts_of
from simexp.numerics.regression.results import Regression, first_message
from simexp.numerics.regression.standardising import COLLINEAR, Regressors, std_errors_of
from simexp.values.arrays import Array
from simexp.values.outputs import Estimate, flag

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
) -> tuple[Regression, Array]:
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
    fit = Regression(
        matvec(back, plain.beta + (shift + best.beta) * length[:, None]),
        std_errors_of(back, best.inverse * variance[:, None, None]),
        _satterthwaite(best, back, freedom),
        {"sigma": Estimate(np.sqrt(variance)), "log_likelihood": Estimate(-deviance / 2)},
        first_message(error, flag(~is_found, _NOT_CONVERGED)),
        flag(is_zero.any(axis=1) & is_found, BOUNDARY),
    )
    half = to_random @ root
    return fit, half @ half.mT * variance[:, None, None]


def _within_fit_if_close(data: Reduced) -> Array:
    """The coefficients of the fit within groups where it leaves next to nothing, and otherwise 0.

    Taking them from the response saves the digits that its residual sum of squares would lose.
    """
    products, sums = data.within[:, :-1, :-1], data.within[:, :-1, -1]
    inverse = inverse_and_inflation(products + 1e-12 * np.eye(products.shape[1]))[0]
    beta = matvec(inverse, sums)
    beta += matvec(inverse, sums - matvec(products, beta))
    is_close = np.vecdot(beta, sums) > 0.999 * data.within[:, -1, -1]
    return np.where(is_close[:, None], beta, 0)


def _satterthwaite(best: Criterion, back: Array, freedom: Array) -> Array:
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
