"""A simulated log-likelihood, and the record of its maximum."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from simexp.optimisers.free_parameters import Space
from simexp.values.arrays import Array
from simexp.values.outputs import Estimate, joined

LogLikelihood = Callable[[Array], Array]
"""Each observation's log-likelihood at a parameter vector."""

FLAT = "the likelihood is flat or not at a maximum, so the parameters are weakly identified"
_NOISY = (
    "the simulated likelihood is so noisy that the estimates and their standard errors are "
    "unreliable; use more draws"
)


class Maximum(NamedTuple):
    """Where a likelihood is highest, and how sharply."""

    theta: Array
    log_likelihood: float
    covariance: Array
    """The inverse of the observed information."""
    scales: Array
    converged: bool
    scores: Array | None = None
    """(parameters, observations), where the likelihood is too rough to take differences."""
    noise: float = 0.0
    """The sd of a rough log-likelihood about its trend."""

    def terms(
        self, space: Space, covariance: Array, warning: str | None = None
    ) -> dict[str, Estimate]:
        errors = np.sqrt(np.abs(np.diag(covariance)))
        bound = space.on_bound(self.theta, np.where(np.isfinite(errors), errors, self.scales))
        is_flat = not bound and not (4 * errors < space.high - space.low).all()
        has_errors = bool(np.isfinite(errors).all())
        unsettled = space.unsettled(self.theta, self.converged, has_errors)
        warning = joined(unsettled, bound, FLAT if is_flat else None, warning)
        warning = joined(warning, _NOISY if self.noise > 1.5 else None)
        return {
            **space.terms(self.theta, covariance, warning),
            "log_likelihood": Estimate(self.log_likelihood),
        }


class Total:
    """The sum over the observations; -inf where that is not finite, or outside the bounds."""

    def __init__(self, each: LogLikelihood, space: Space) -> None:
        self.each, self.space = each, space
        self._cached = functools.lru_cache(maxsize=256)(self._sum)

    def _sum(self, key: tuple[float, ...]) -> float:
        theta, value = np.array(key), math.nan
        with np.errstate(all="ignore"), self.space.forgiving(theta):
            value = float(np.sum(self.each(theta)))
        return value if math.isfinite(value) else -math.inf

    def __call__(self, theta: Array) -> float:
        return self._cached(tuple(theta.tolist())) if self.space.holds(theta) else -math.inf

    def scales(self, theta: Array, guess: Array, wanted: float) -> Array:
        """For each parameter a step that changes the log-likelihood by about wanted^2 / 2."""

        def effect(at: Array) -> float:
            return math.sqrt(2 * abs(self(at) - self(theta)))

        steps = [self.space.step(theta, j, guess[j], effect, wanted) for j in range(len(theta))]
        return np.where(steps, np.abs(steps), guess)
