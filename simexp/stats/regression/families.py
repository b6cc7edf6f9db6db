"""The families and links of generalised linear models, as functions of the linear predictor eta."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from simexp.base.arrays import Array

_LARGEST_EXPONENT = 300.0
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


class RowDerivatives(NamedTuple):
    """Each row's log-likelihood l (up to a constant), dl/d eta, and -d^2 l/d eta^2."""

    log_likelihood: Array
    score: Array
    curvature: Array


class Link(NamedTuple):
    """A family with one of its links. Each function acts element by element."""

    derivatives: Callable[[Array, Array], RowDerivatives]
    """At (eta, y). The log-likelihood is concave in eta."""
    link: Callable[[Array], Array]
    """eta = g(mu)."""
    mean: Callable[[Array], Array]
    """mu = g^-1(eta)."""
    expected_curvature: Callable[[Array], Array] | None = None
    """Fisher's weight (d mu/d eta)^2 / var(y). None for a canonical link: it is the curvature."""
    domain: tuple[float, float] = (-np.inf, np.inf)
    """Where eta gives a valid mean. `derivatives` goes beyond if it can, so no search stalls."""


def _logit(eta: Array, y: Array) -> RowDerivatives:
    eta = np.minimum(eta, _LARGEST_EXPONENT)
    p = np.exp(eta)
    total = p + 1
    p /= total
    eta *= y
    eta -= np.log(total)
    return RowDerivatives(eta, y - p, np.divide(p, total, out=total))


def _probit_success(eta: Array) -> RowDerivatives:
    """For y = 1: l = log Phi. With r = phi / Phi, the score is r and the curvature r (r + eta)."""
    log_likelihood = np.log(scipy.special.ndtr(eta))
    is_far = eta < -30
    if is_far.any():
        log_likelihood[is_far] = scipy.special.log_ndtr(eta[is_far])
    ratio = np.exp(-0.5 * eta * eta - log_likelihood - _LOG_ROOT_TWO_PI)
    return RowDerivatives(log_likelihood, ratio, ratio * (ratio + eta))


def _probit(eta: Array, y: Array) -> RowDerivatives:
    sign = 2 * y - 1
    if (sign * sign == 1).all():
        log_likelihood, score, curvature = _probit_success(eta * sign)
        return RowDerivatives(log_likelihood, score * sign, curvature)
    log_likelihood, score, curvature = _probit_success(-eta)
    return _binomial(y, _probit_success(eta), RowDerivatives(log_likelihood, -score, curvature))


def _probit_expected(eta: Array) -> Array:
    """phi^2 / (Phi (1 - Phi))."""
    tail = scipy.special.ndtr(-np.abs(eta))
    density = np.exp(-0.5 * eta * eta - _LOG_ROOT_TWO_PI)
    return np.where(tail > 0, density / tail * density / (1 - tail), 0)


def _binomial(y: Array, success: RowDerivatives, failure: RowDerivatives) -> RowDerivatives:
    """y * success + (1 - y) * failure, where 0 times anything, even NaN, is 0."""
    return RowDerivatives(
        *(
            np.where(y > 0, y * a, 0) + np.where(y < 1, (1 - y) * b, 0)
            for a, b in zip(success, failure, strict=True)
        )
    )


def _hazard(eta: Array) -> Array:
    return np.exp(np.clip(eta, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))


def _cloglog(eta: Array, y: Array) -> RowDerivatives:
    hazard = _hazard(eta)
    p, score = -np.expm1(-hazard), hazard / np.expm1(hazard)
    success = RowDerivatives(np.log(p), score, score * np.maximum(hazard / p - 1, 0))
    return _binomial(y, success, RowDerivatives(-hazard, -hazard, hazard))


def _log_binomial(eta: Array, y: Array) -> RowDerivatives:
    q = -np.expm1(eta)
    odds = np.exp(eta) / q
    success = RowDerivatives(eta, np.ones(eta.shape), np.zeros(eta.shape))
    return _binomial(y, success, RowDerivatives(np.log(q), -odds, odds / q))


def _identity_binomial(eta: Array, y: Array) -> RowDerivatives:
    q = 1 - eta
    return _binomial(
        y, RowDerivatives(np.log(eta), 1 / eta, eta**-2), RowDerivatives(np.log(q), -1 / q, q**-2)
    )


def _log_poisson(eta: Array, y: Array) -> RowDerivatives:
    mean = np.exp(eta)
    return RowDerivatives(y * eta - mean, y - mean, mean)


def _identity_poisson(eta: Array, y: Array) -> RowDerivatives:
    mean = np.where(y > 0, eta, 1)
    return RowDerivatives(y * np.log(mean) - eta, y / mean - 1, y / mean**2)


def _sqrt_poisson(eta: Array, y: Array) -> RowDerivatives:
    root = np.where(y > 0, eta, 1)
    return RowDerivatives(
        2 * y * np.log(root) - eta**2, 2 * y / root - 2 * eta, 2 * y / root**2 + 2
    )


def _identity(x: Array) -> Array:
    return x


LINKS: dict[str, dict[str, Link]] = {
    "binomial": {
        "logit": Link(_logit, lambda p: np.log(p / (1 - p)), lambda eta: 1 / (1 + np.exp(-eta))),
        "probit": Link(
            _probit,
            lambda p: scipy.special.ndtri(p),
            lambda eta: scipy.special.ndtr(eta),
            _probit_expected,
        ),
        "cloglog": Link(
            _cloglog,
            lambda p: np.log(-np.log1p(-p)),
            lambda eta: -np.expm1(-_hazard(eta)),
            lambda eta: _hazard(eta) ** 2 / np.expm1(_hazard(eta)),
        ),
        "log": Link(_log_binomial, np.log, np.exp, lambda eta: 1 / np.expm1(-eta), (-np.inf, 0)),
        "identity": Link(
            _identity_binomial, _identity, _identity, lambda p: 1 / (p * (1 - p)), (0, 1)
        ),
    },
    "poisson": {
        "log": Link(_log_poisson, np.log, np.exp),
        "identity": Link(
            _identity_poisson, _identity, _identity, lambda mean: 1 / mean, (0, np.inf)
        ),
        "sqrt": Link(
            _sqrt_poisson, np.sqrt, np.square, lambda eta: np.full(eta.shape, 4.0), (0, np.inf)
        ),
    },
}
"""Family -> link's name -> link. A family's first link is the canonical one."""
