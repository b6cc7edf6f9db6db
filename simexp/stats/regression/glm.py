"""Generalised linear models, by maximum likelihood or with Firth's penalty."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from simexp.base.arrays import Array
from simexp.base.outputs import Estimate, flag
from simexp.errors import StudyError
from simexp.stats.descriptive import first_message
from simexp.stats.design.standardising import (
    COLLINEAR,
    LARGEST_INFLATION,
    Regressors,
    std_errors_of,
)
from simexp.stats.matrices import WeightedGram, gram, inverse_and_inflation, matvec, vecmat
from simexp.stats.regression.covariance import (
    CovarianceType,
    LeastSquaresFit,
    coefficient_covariance,
)
from simexp.stats.regression.families import LINKS, RowDerivatives
from simexp.stats.regression.newton import (
    Convergence,
    FirstStep,
    LikelihoodDerivatives,
    NewtonResult,
    Replicates,
    newton,
)
from simexp.stats.regression.results import Fit, RegressionFit

TOLERANCE = 1e-6
"""On a step's root mean square change in the predictor. The fit's error is about its square."""
_SEPARATED = {
    "binomial": "the outcomes are separated, so the likelihood has no maximum",
    "poisson": "the regressors separate some counts of 0 from the rest, so the likelihood has no "
    "maximum",
}
_AT_THE_EDGE = (
    "the likelihood is highest where a fitted mean is at or past the end of its range, which "
    "this link allows; use the family's default link"
)
_NO_START = "the offset leaves no valid start for this link"
_PENALISED = "Firth's fit did not converge"


class GlmSpecification(NamedTuple):
    family: str
    link: str
    offset: Array | None = None
    weights: Array | None = None
    """Frequency weights, (replicates, rows) like `offset`; 0 in a row that is not present."""
    firth: bool = False


class _Likelihood:
    """The log-likelihood sum w l(Z b + offset, y), for standardised regressors Z.

    The penalty of Firth (1993) adds log|information| / 2.
    """

    def __init__(self, y: Array, x: Regressors, model: GlmSpecification) -> None:
        self.y, self.x, self.model = y, x, model
        self.link = LINKS[model.family][model.link]
        self.z, self.to_original = x.standardised()
        self.weights = model.weights
        if self.weights is None and x.present is not None:
            self.weights = x.present.astype(float)
        self._gram = WeightedGram(self.z, self.to_original[:, 0, 0] if x.intercept else None)
        self.design_inverse, self.inflation = inverse_and_inflation(gram(self.z, self.z))
        self.is_collinear = self.inflation > LARGEST_INFLATION

    def predictor(self, beta: Array, replicates: Replicates = slice(None)) -> Array:
        eta = vecmat(beta, self.z[replicates])
        if self.model.offset is not None:
            eta += self.model.offset[replicates]
        return eta

    def weighted(self, values: Array, replicates: Replicates = slice(None)) -> Array:
        if self.weights is None:
            return values
        weights = self.weights[replicates]
        return np.where(weights > 0, values * weights, 0)

    def derivatives(self, eta: Array, replicates: Replicates = slice(None)) -> RowDerivatives:
        parts = self.link.derivatives(eta, self.y[replicates])
        return RowDerivatives(*(self.weighted(part, replicates) for part in parts))

    def derivatives_at(self, beta: Array, replicates: Replicates) -> LikelihoodDerivatives:
        eta, z = self.predictor(beta, replicates), self.z[replicates]
        rows = self.derivatives(eta, replicates)
        log_likelihood, information = (
            np.einsum("in->i", rows.log_likelihood),
            self._gram.at(rows.curvature, replicates),
        )
        if not self.model.firth:
            return LikelihoodDerivatives(log_likelihood, matvec(z, rows.score), information)
        # The penalty acts as h/2 more of each outcome, or for a Poisson of counts, with h the
        # leverages. Steps use the information of those augmented data.
        scale = np.einsum("ijj->i", information)[:, None, None]
        inverse = inverse_and_inflation(information / scale)[0] / scale
        leverages = np.einsum("ijn,ijn->in", inverse @ z, z) * rows.curvature
        log_likelihood += np.linalg.slogdet(np.nan_to_num(information)).logabsdet / 2
        if self.model.family == "poisson":
            return LikelihoodDerivatives(
                log_likelihood, matvec(z, rows.score + leverages / 2), information
            )
        p = self.link.mean(eta)
        augmented = information + self._gram.at(leverages * p * (1 - p), replicates)
        return LikelihoodDerivatives(
            log_likelihood, matvec(z, rows.score + leverages * (0.5 - p)), augmented
        )

    def maximise(self) -> NewtonResult:
        """Newton's method from the intercept-only fit, whose mean is kept off the boundary."""
        n = self.x.rows()
        total_weight = n if self.weights is None else self.weights.sum(axis=1)
        sums = np.einsum("in->i", self.weighted(self.y))
        if self.model.family == "binomial":
            mean = (sums / total_weight * n + 0.5) / (n + 1)
        else:
            mean = np.where(sums > 0, sums / total_weight, 0.5 / total_weight)
        null_eta = self.link.link(mean)
        first = None
        if self.model.offset is not None:
            intercept = null_eta - self._typical_offset(self.model.offset, total_weight)
        else:
            intercept = null_eta
            if self.x.intercept and self.model.weights is None and not self.model.firth:
                first = self._first_step(null_eta, mean, sums / total_weight)
        ones = matvec(self.design_inverse, np.einsum("ijn->ij", self.z))
        start = ones * intercept[:, None]
        curvature = self.link.derivatives(null_eta, mean).curvature * total_weight / n
        unit = 1 if self.link.domain[0] == -np.inf else null_eta
        tolerance = TOLERANCE * unit * np.sqrt(n)
        if self.model.firth:  # its steps shrink by a factor, and not to their square
            rule = Convergence(tolerance * 1e-3, curvature, np.inf, 1000)
        else:
            rule = Convergence(tolerance, curvature)
        rounding = 1e-14 * self.inflation * unit * np.sqrt(n)
        rule = rule._replace(tolerance=np.maximum(rule.tolerance, rounding))
        return newton(self.derivatives_at, start, ~self.is_collinear, rule, first)

    def _first_step(self, null_eta: Array, mean: Array, observed: Array) -> FirstStep:
        """Fisher's scoring step from a constant predictor, which is least squares of y - mean.

        For a binomial the slopes are divided by 1 - R^2, as in discriminant analysis, which lands
        nearer the maximum.
        """
        n = self.x.rows()
        at_null = self.link.derivatives(null_eta, mean)
        per_unit = self.link.derivatives(null_eta, np.ones(len(mean))).score
        per_unit -= self.link.derivatives(null_eta, np.zeros(len(mean))).score
        sums = matvec(self.z, self.y)
        sums[:, 0] -= mean * np.sqrt(n)
        step = matvec(self.design_inverse, sums)
        if self.model.family == "binomial":
            r_squared = np.vecdot(step, sums) / (n * mean * (1 - mean))
            step[:, 1:] /= np.maximum(1 - r_squared, 0.5)[:, None]
        log_likelihood = n * self.link.derivatives(null_eta, observed).log_likelihood
        return FirstStep(log_likelihood, step * (per_unit / at_null.curvature)[:, None])

    def _typical_offset(self, offset: Array, total: Array) -> Array:
        """What to take from the intercept at the start, to keep the predictor in its domain."""
        present = True if self.x.present is None else self.x.present
        largest = offset.max(axis=1, where=present, initial=-np.inf)
        if self.link.domain[1] < np.inf:
            return largest
        if self.link.domain[0] > -np.inf:
            return offset.min(axis=1, where=present, initial=np.inf)
        exposures = self.weighted(np.exp(offset - largest[:, None]))
        return largest + np.log(exposures.sum(axis=1) / total)


def generalised_linear(
    y: Array, x: Regressors, model: GlmSpecification, errors: CovarianceType
) -> RegressionFit:
    """Fit a GLM to y, (replicates, rows). The other term is `log_likelihood`.

    Classical errors are from the expected information Z'WZ. The others are the sandwiches of least
    squares on sqrt(W) Z, with Pearson's residuals.
    """
    likelihood = _Likelihood(y, x, model)
    optimum, link, to_original = likelihood.maximise(), likelihood.link, likelihood.to_original
    coefficients, error = matvec(to_original, optimum.beta), _failures(likelihood, optimum)
    constant = _constant(likelihood)
    if errors.kind == "classical" and link.expected_curvature is None and not model.firth:
        others = {"log_likelihood": Estimate(optimum.log_likelihood + constant)}
        return RegressionFit(
            coefficients, std_errors_of(to_original, optimum.covariance), np.inf, others, error
        )

    eta = likelihood.predictor(optimum.beta)
    rows = likelihood.derivatives(eta)
    others = {"log_likelihood": Estimate(rows.log_likelihood.sum(axis=1) + constant)}
    sqrt_weights = np.sqrt(
        likelihood.weighted(link.expected_curvature(eta))
        if link.expected_curvature
        else rows.curvature
    )
    z = likelihood.z * sqrt_weights[:, None]
    information = gram(z, z)
    scale = np.einsum("ijj->i", information)[:, None, None]
    inverse = inverse_and_inflation(information / scale)[0] / scale
    if errors.kind == "classical":
        return RegressionFit(
            coefficients, std_errors_of(to_original, inverse), np.inf, others, error
        )
    residuals = np.divide(rows.score, sqrt_weights, out=np.zeros(y.shape), where=sqrt_weights > 0)
    sandwich = coefficient_covariance(
        LeastSquaresFit(z, inverse, to_original, residuals, x.rows()), errors
    )
    return RegressionFit(
        coefficients,
        sandwich.std_errors,
        np.inf if errors.clusters is None else sandwich.df,
        others,
        first_message(sandwich.error, error),
        cautions=sandwich.cautions,
    )


def _failures(likelihood: _Likelihood, optimum: NewtonResult) -> Array | None:
    """For each replicate, why the fit failed; None if no fit did."""
    collinear, model = flag(likelihood.is_collinear, COLLINEAR), likelihood.model
    low, high = likelihood.link.domain
    if np.isinf(low) and np.isinf(high):
        cause = _PENALISED if model.firth else _SEPARATED[model.family]
        return first_message(collinear, flag(~optimum.converged, cause))
    eta = likelihood.predictor(optimum.beta)
    margin = 1e-9 * np.abs(eta).max(axis=1, keepdims=True)
    is_outside = (eta <= low + margin) | (eta >= high - margin)
    if likelihood.x.present is not None:
        is_outside &= likelihood.x.present
    return first_message(
        collinear,
        flag(optimum.log_likelihood == -np.inf, _NO_START),
        flag(~optimum.converged | is_outside.any(axis=1), _AT_THE_EDGE),
    )


def _constant(likelihood: _Likelihood) -> Array | float:
    """The log-likelihood's constant: -sum w log y!, or the sum of log binomial coefficients."""
    y, weights, gammaln = likelihood.y, likelihood.model.weights, scipy.special.gammaln
    if likelihood.model.family == "poisson":
        return -likelihood.weighted(gammaln(y + 1)).sum(axis=1)
    if weights is None:
        return 0.0
    log_choose = gammaln(weights + 1) - gammaln(weights * y + 1) - gammaln(weights * (1 - y) + 1)
    return log_choose.sum(axis=1)


def probit_regression(y: Array, x: Regressors) -> RegressionFit:
    """The probit fit to a 0/1 response, with standard errors from the observed information."""
    is_other = (y != 0) & (y != 1)
    if is_other.any():
        raise StudyError(f"a probit's response must be 0 or 1, not {y[is_other][0]:g}")
    likelihood = _Likelihood(y, x, GlmSpecification("binomial", "probit"))
    # The start and the tolerance fix the errors' last digits, on which stored rows are compared.
    rule = Convergence(np.maximum(1e-7, 1e-14 * likelihood.inflation), np.ones(len(y)))
    optimum = newton(
        likelihood.derivatives_at, np.zeros((len(y), x.width)), ~likelihood.is_collinear, rule
    )
    return RegressionFit(
        matvec(likelihood.to_original, optimum.beta),
        std_errors_of(likelihood.to_original, optimum.covariance),
        others={"log_likelihood": Estimate(optimum.log_likelihood)},
        error=_failures(likelihood, optimum),
    )


def probit(y: Array, columns: Sequence[Array], intercept: bool = True) -> Fit:
    """Maximum likelihood for P(y = 1) = Phi(x'b), for each replicate of a block.

    `y` and each column are (replicates, rows). Standard errors are from the observed information.
    """
    with np.errstate(all="ignore"):
        fit = probit_regression(y, Regressors(columns, y.shape, intercept))
    return Fit(fit.coefficients, fit.std_errors, fit.others["log_likelihood"].estimate, fit.error)
