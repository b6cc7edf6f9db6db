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
"""On the root mean square change in the predictor. A fit is then within about its square."""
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
    """How many times each row counts; 0 in a row that is not present."""
    firth: bool = False


class Likelihood:
    """The sum over rows of w l(Z b + offset, y). With `firth`, plus log|information| / 2."""

    def __init__(self, y: Array, x: Regressors, model: GlmSpecification) -> None:
        self.y, self.x, self.model = y, x, model
        self.link = LINKS[model.family][model.link]
        self.z, self.back = x.standardised()
        self.weights = model.weights
        if self.weights is None and x.present is not None:
            self.weights = x.present.astype(float)
        self._gram = WeightedGram(self.z, self.back[:, 0, 0] if x.intercept else None)
        self.design_inverse, self.inflation = inverse_and_inflation(gram(self.z, self.z))
        self.is_collinear = self.inflation > LARGEST_INFLATION

    def predictor(self, beta: Array, some: Replicates = slice(None)) -> Array:
        eta = vecmat(beta, self.z[some])
        if self.model.offset is not None:
            eta += self.model.offset[some]
        return eta

    def weighted(self, values: Array, some: Replicates = slice(None)) -> Array:
        if self.weights is None:
            return values
        weights = self.weights[some]
        return np.where(weights > 0, values * weights, 0)

    def rowwise(self, eta: Array, some: Replicates = slice(None)) -> RowDerivatives:
        parts = self.link.rowwise(eta, self.y[some])
        return RowDerivatives(*(self.weighted(part, some) for part in parts))

    def slope_at(self, beta: Array, some: Replicates) -> LikelihoodDerivatives:
        eta, z = self.predictor(beta, some), self.z[some]
        rows = self.rowwise(eta, some)
        value, information = np.einsum("in->i", rows.value), self._gram.at(rows.curvature, some)
        if not self.model.firth:
            return LikelihoodDerivatives(value, matvec(z, rows.slope), information)
        # The penalty acts as h/2 more of each outcome, or for a Poisson of counts, with h the
        # leverages. Steps use the information of those augmented data.
        scale = np.einsum("ijj->i", information)[:, None, None]
        inverse = inverse_and_inflation(information / scale)[0] / scale
        leverages = np.einsum("ijn,ijn->in", inverse @ z, z) * rows.curvature
        value += np.linalg.slogdet(np.nan_to_num(information)).logabsdet / 2
        if self.model.family == "poisson":
            return LikelihoodDerivatives(value, matvec(z, rows.slope + leverages / 2), information)
        p = self.link.mean(eta)
        augmented = information + self._gram.at(leverages * p * (1 - p), some)
        return LikelihoodDerivatives(
            value, matvec(z, rows.slope + leverages * (0.5 - p)), augmented
        )

    def maximum(self) -> NewtonResult:
        """From the fit in which every row has the response's mean, pulled in by half a row."""
        rows = self.x.rows()
        total = rows if self.weights is None else self.weights.sum(axis=1)
        sums = np.einsum("in->i", self.weighted(self.y))
        if self.model.family == "binomial":
            mean = (sums / total * rows + 0.5) / (rows + 1)
        else:
            mean = np.where(sums > 0, sums / total, 0.5 / total)
        level = self.link.of_mean(mean)
        first = None
        if self.model.offset is not None:
            level_less_offset = level - self._usual_offset(self.model.offset, total)
        else:
            level_less_offset = level
            if self.x.intercept and self.model.weights is None and not self.model.firth:
                first = self._first_step(level, mean, sums / total)
        ones = matvec(self.design_inverse, np.einsum("ijn->ij", self.z))
        start = ones * level_less_offset[:, None]
        curvature = self.link.rowwise(level, mean).curvature * total / rows
        unit = 1 if self.link.domain[0] == -np.inf else level
        tolerance = TOLERANCE * unit * np.sqrt(rows)
        if self.model.firth:  # its steps shrink by a factor, and not to their square
            rule = Convergence(tolerance * 1e-3, curvature, np.inf, 1000)
        else:
            rule = Convergence(tolerance, curvature)
        rounding = 1e-14 * self.inflation * unit * np.sqrt(rows)
        rule = rule._replace(tolerance=np.maximum(rule.tolerance, rounding))
        return newton(self.slope_at, start, ~self.is_collinear, rule, first)

    def _first_step(self, level: Array, mean: Array, observed: Array) -> FirstStep:
        """Where the predictor is one `level`, a scoring step is least squares of y - mean.

        For a binomial it is divided by 1 - R^2, as in discriminant analysis, which is nearer.
        """
        rows = self.x.rows()
        here = self.link.rowwise(level, mean)
        per_unit = self.link.rowwise(level, np.ones(len(mean))).slope
        per_unit -= self.link.rowwise(level, np.zeros(len(mean))).slope
        sums = matvec(self.z, self.y)
        sums[:, 0] -= mean * np.sqrt(rows)
        step = matvec(self.design_inverse, sums)
        if self.model.family == "binomial":
            explained = np.vecdot(step, sums) / (rows * mean * (1 - mean))
            step[:, 1:] /= np.maximum(1 - explained, 0.5)[:, None]
        value = rows * self.link.rowwise(level, observed).value
        return FirstStep(value, step * (per_unit / here.curvature)[:, None])

    def _usual_offset(self, offset: Array, total: Array) -> Array:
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
    """Standard errors are from the expected information, or a sandwich around it.

    The sandwich is that of least squares on Z sqrt(W), with Pearson's residuals.
    """
    likelihood = Likelihood(y, x, model)
    top, link, back = likelihood.maximum(), likelihood.link, likelihood.back
    coefficients, error = matvec(back, top.beta), _failures(likelihood, top)
    constant = _constant(likelihood)
    if errors.kind == "classical" and link.expected is None and not model.firth:
        others = {"log_likelihood": Estimate(top.value + constant)}
        return RegressionFit(coefficients, std_errors_of(back, top.inverse), np.inf, others, error)

    eta = likelihood.predictor(top.beta)
    rows = likelihood.rowwise(eta)
    others = {"log_likelihood": Estimate(rows.value.sum(axis=1) + constant)}
    roots = np.sqrt(likelihood.weighted(link.expected(eta)) if link.expected else rows.curvature)
    z = likelihood.z * roots[:, None]
    information = gram(z, z)
    scale = np.einsum("ijj->i", information)[:, None, None]
    inverse = inverse_and_inflation(information / scale)[0] / scale
    if errors.kind == "classical":
        return RegressionFit(coefficients, std_errors_of(back, inverse), np.inf, others, error)
    residuals = np.divide(rows.slope, roots, out=np.zeros(y.shape), where=roots > 0)
    spread = coefficient_covariance(LeastSquaresFit(z, inverse, back, residuals, x.rows()), errors)
    return RegressionFit(
        coefficients,
        spread.std_errors,
        np.inf if errors.clusters is None else spread.df,
        others,
        first_message(spread.error, error),
        cautions=spread.cautions,
    )


def _failures(likelihood: Likelihood, top: NewtonResult) -> Array | None:
    collinear, model = flag(likelihood.is_collinear, COLLINEAR), likelihood.model
    low, high = likelihood.link.domain
    if np.isinf(low) and np.isinf(high):
        cause = _PENALISED if model.firth else _SEPARATED[model.family]
        return first_message(collinear, flag(~top.is_found, cause))
    eta = likelihood.predictor(top.beta)
    margin = 1e-9 * np.abs(eta).max(axis=1, keepdims=True)
    is_outside = (eta <= low + margin) | (eta >= high - margin)
    if likelihood.x.present is not None:
        is_outside &= likelihood.x.present
    return first_message(
        collinear,
        flag(top.value == -np.inf, _NO_START),
        flag(~top.is_found | is_outside.any(axis=1), _AT_THE_EDGE),
    )


def _constant(likelihood: Likelihood) -> Array | float:
    """The part of the log-likelihood that no coefficient moves."""
    y, weights, gammaln = likelihood.y, likelihood.model.weights, scipy.special.gammaln
    if likelihood.model.family == "poisson":
        return -likelihood.weighted(gammaln(y + 1)).sum(axis=1)
    if weights is None:
        return 0.0
    ways = gammaln(weights + 1) - gammaln(weights * y + 1) - gammaln(weights * (1 - y) + 1)
    return ways.sum(axis=1)


def probit_regression(y: Array, x: Regressors) -> RegressionFit:
    """Standard errors are from the observed information."""
    is_other = (y != 0) & (y != 1)
    if is_other.any():
        raise StudyError(f"a probit's response must be 0 or 1, not {y[is_other][0]:g}")
    likelihood = Likelihood(y, x, GlmSpecification("binomial", "probit"))
    # The start and the tolerance fix the errors' last digits, on which stored rows are compared.
    rule = Convergence(np.maximum(1e-7, 1e-14 * likelihood.inflation), np.ones(len(y)))
    top = newton(likelihood.slope_at, np.zeros((len(y), x.width)), ~likelihood.is_collinear, rule)
    return RegressionFit(
        matvec(likelihood.back, top.beta),
        std_errors_of(likelihood.back, top.inverse),
        others={"log_likelihood": Estimate(top.value)},
        error=_failures(likelihood, top),
    )


def probit(y: Array, columns: Sequence[Array], intercept: bool = True) -> Fit:
    """`y` and each column are (replicates, rows)."""
    with np.errstate(all="ignore"):
        fit = probit_regression(y, Regressors(columns, y.shape, intercept))
    return Fit(fit.coefficients, fit.std_errors, fit.others["log_likelihood"].estimate, fit.error)
