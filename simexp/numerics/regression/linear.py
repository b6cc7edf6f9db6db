"""Least squares."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simexp.numerics.grouping import Groups
from simexp.numerics.regression.absorbing import Absorbed
from simexp.numerics.regression.matrices import FEW_COLUMNS, diagonal, gram, inverse_and_inflation
from simexp.numerics.regression.products import matvec, vecmat
from simexp.numerics.regression.results import Fit, Regression, first_message
from simexp.numerics.regression.robust import Errors, Projection, spread_of
from simexp.numerics.regression.standardising import COLLINEAR, LARGEST_INFLATION, Regressors
from simexp.values.arrays import Array
from simexp.values.outputs import Estimate, flag

_ABSORBED = f"{COLLINEAR}, with each other or with the absorbed effects"
NO_FREEDOM = "the coefficients and the absorbed effects leave no degrees of freedom"


class Options(NamedTuple):
    """How the rows of a least-squares fit count."""

    errors: Errors = Errors()
    weights: Array | None = None
    """Inverse variances, up to a factor; 0 in a row that is not present."""
    absorb: Sequence[Groups] = ()


class Transformed:
    """Puts a problem's variables in the form to which ordinary least squares applies.

    Rows are multiplied by the roots of their weights, and absorbed effects are taken out. Those
    hold the intercept, which then has no coefficient.
    """

    def __init__(self, x: Regressors, options: Options) -> None:
        self._weights = options.weights
        if self._weights is None and x.present is not None:
            self._weights = x.present.astype(float)
        self._roots = None if self._weights is None else np.sqrt(self._weights)
        self.absorbed = None
        if options.absorb:
            roots = np.ones(x.shape) if self._roots is None else self._roots
            within = options.errors.clusters if options.errors.kind == "cr2" else None
            self.absorbed = Absorbed(options.absorb, roots, within)
        self.collinear = _ABSORBED if self.absorbed else COLLINEAR

    def design(self, x: Regressors) -> tuple[Array, Array]:
        """Z and the map back from its coefficients."""
        if self.absorbed is None:
            return x.standardised(self._weights)
        z, back = x._replace(intercept=True).standardised(self._weights)
        return self.absorbed.remove(z[:, 1:]), back[:, 1:, 1:]

    def response(self, y: Array) -> Array:
        if self._roots is not None:
            y = y * self._roots
        if self.absorbed is None:
            return y
        once = self.absorbed.remove(y[:, None])  # this leaves the rounding of a large mean
        return self.absorbed.remove(once)[:, 0]


class Solved(NamedTuple):
    beta: Array
    residuals: Array
    inverse: Array
    is_collinear: Array


def solve(z: Array, y: Array) -> Solved:
    """b = (Z'Z)^-1 Z'y."""
    inverse, inflation = inverse_and_inflation(gram(z, z))
    beta = matvec(inverse, matvec(z, y))
    residuals = y - vecmat(beta, z)
    poor = inflation > 1e4
    if poor.any():  # a step of refinement wins back the lost digits
        beta[poor] += matvec(inverse[poor], matvec(z[poor], residuals[poor]))
        residuals[poor] = y[poor] - vecmat(beta[poor], z[poor])
    return Solved(beta, residuals, inverse, inflation > LARGEST_INFLATION)


def linear_regression(y: Array, x: Regressors, options: Options) -> Regression:
    """Its other term is `sigma`."""
    is_plain = options.errors.kind == "classical" and options.weights is None
    if not (is_plain and not options.absorb and x.present is None and x.width <= FEW_COLUMNS):
        return _from_residuals(y, x, options)
    fit, is_exact = _from_cross_products(y, x)
    if is_exact.all():
        return fit
    redo = np.flatnonzero(~is_exact)
    careful = _from_residuals(y[redo], x.take(redo), options)
    fit.coefficients[redo], fit.std_errors[redo] = careful.coefficients, careful.std_errors
    fit.others["sigma"].estimate[redo] = careful.others["sigma"].estimate
    error = None
    if careful.error is not None:
        error = np.full(len(y), None, object)
        error[redo] = careful.error
    return Regression(fit.coefficients, fit.std_errors, fit.df, fit.others, error)


def _from_residuals(y: Array, x: Regressors, options: Options) -> Regression:
    transformed = Transformed(x, options)
    z, back = transformed.design(x)
    solved = solve(z, transformed.response(y))
    fit = Projection(z, solved.inverse, back, solved.residuals, x.rows(), transformed.absorbed)
    error = flag(solved.is_collinear, transformed.collinear)
    return summarised(fit, solved.beta, options.errors, error)


def summarised(fit: Projection, beta: Array, errors: Errors, error: Array | None) -> Regression:
    spread = spread_of(fit, errors)
    sigma = np.sqrt(np.vecdot(fit.residuals, fit.residuals) / fit.freedom)
    return Regression(
        matvec(fit.back, beta),
        spread.std_errors,
        spread.df,
        {"sigma": Estimate(sigma)},
        first_message(flag(fit.freedom < 1, NO_FREEDOM), spread.error, error),
        cautions=spread.cautions,
    )


def _from_cross_products(y: Array, x: Regressors) -> tuple[Regression, Array]:
    """The classical fit from X'X, X'y and y'y alone, which copies no data.

    It comes with the replicates in which that has lost under four digits to cancellation.
    """
    size, n = x.shape
    k, first = x.width, int(x.intercept)
    products = np.empty((size, k + 1, k + 1))
    variables = [*x.columns, y]
    if x.intercept:
        products[:, 0, 0] = n
    for i, a in enumerate(variables, first):
        if x.intercept:
            products[:, 0, i] = products[:, i, 0] = np.einsum("ij->i", a)
        for j, b in enumerate(variables[i - first :], i):
            products[:, i, j] = products[:, j, i] = np.vecdot(a, b)
    lengths = np.sqrt(diagonal(products))
    cosines = products / (lengths[:, :, None] * lengths[:, None])
    inverse, inflation = inverse_and_inflation(cosines[:, :k, :k])
    beta = matvec(inverse, cosines[:, :k, k])
    unexplained = 1 - np.vecdot(beta, cosines[:, :k, k])
    sigma = lengths[:, k] * np.sqrt(unexplained / (n - k))
    fit = Regression(
        beta * lengths[:, k:] / lengths[:, :k],
        sigma[:, None] * np.sqrt(diagonal(inverse)) / lengths[:, :k],
        float(n - k),
        {"sigma": Estimate(sigma)},
    )
    return fit, inflation < 1e4 * unexplained


def least_squares(
    y: Array, columns: Sequence[Array], intercept: bool = True, errors: str = "classical"
) -> Fit:
    """`y` and each column are (replicates, rows). `errors` is classical, or hc0 to hc3."""
    with np.errstate(all="ignore"):
        fit = linear_regression(y, Regressors(columns, y.shape, intercept), Options(Errors(errors)))
    return Fit(fit.coefficients, fit.std_errors, fit.others["sigma"].estimate ** 2, fit.error)
