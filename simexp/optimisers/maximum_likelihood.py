"""Maximising a simulated log-likelihood, in steps that suit each parameter's scale."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
import scipy

from simexp.optimisers.free_parameters import NOT_CONVERGED, Space, inverse_information
from simexp.optimisers.minimum_distance import quadratic_terms
from simexp.values.arrays import Array
from simexp.values.outputs import Estimate, joined

LogLikelihood = Callable[[Array], Array]
"""Each observation's log-likelihood at a parameter vector."""

Surface = Literal["smooth", "steps", "noisy"]

FLAT = "the likelihood is flat or not at a maximum, so the parameters are weakly identified"
_ROUNDS = 12


class Maximum(NamedTuple):
    theta: Array
    log_likelihood: float
    covariance: Array
    """The inverse of the observed information."""
    scales: Array
    converged: bool

    def terms(
        self, space: Space, covariance: Array, warning: str | None = None
    ) -> dict[str, Estimate]:
        errors = np.sqrt(np.abs(np.diag(covariance)))
        bound = space.on_bound(self.theta, np.where(np.isfinite(errors), errors, self.scales))
        is_flat = not bound and not (4 * errors < space.high - space.low).all()
        warning = joined(
            None if self.converged else NOT_CONVERGED, bound, FLAT if is_flat else None, warning
        )
        return {
            **space.terms(self.theta, covariance, warning),
            "log_likelihood": Estimate(self.log_likelihood),
        }


def maximise(
    each: LogLikelihood,
    space: Space,
    surface: Surface = "smooth",
    rng: np.random.Generator | None = None,
) -> Maximum:
    """By L-BFGS-B if smooth, or Nelder-Mead if in steps, rescaled and restarted until it settles.

    A noisy surface, as from counts or chaos, traps any local search. It gets differential
    evolution, which needs `rng`.
    """

    @functools.lru_cache(maxsize=256)
    def cached(key: tuple[float, ...]) -> float:
        with np.errstate(all="ignore"):
            value = float(np.sum(each(np.array(key))))
        return value if math.isfinite(value) else -math.inf

    def total(theta: Array) -> float:
        return cached(tuple(theta.tolist())) if space.holds(theta) else -math.inf

    theta, scales, converged = space.start, space.first_steps(space.start), False
    if total(theta) == -math.inf:
        raise ValueError(
            "the log-likelihood is not finite at the start: some observation has a "
            "simulated likelihood of 0"
        )
    if surface == "noisy":
        theta, shape, converged = _search(total, space, rng)
        theta, covariance = _by_regression(total, space, theta, shape, moves=True)
        return Maximum(theta, total(theta), covariance, np.linalg.norm(shape, axis=1), converged)
    smooth = surface == "smooth"
    for _ in range(_ROUNDS):
        scales = _scales(total, space, theta, scales, 1.0 if smooth else 2.0)
        before, theta = total(theta), _climb(total, space, theta, scales, smooth)
        converged = total(theta) - before < (1e-4 if smooth else 0.05)
        if converged:
            break
    if smooth:
        covariance = inverse_information(-_hessian(total, space, theta, 0.2 * scales))
    else:
        covariance = _by_regression(total, space, theta, np.diag(scales) / 2, moves=False)[1]
    return Maximum(theta, total(theta), covariance, scales, converged)


def _search(
    total: Callable[[Array], float], space: Space, rng: np.random.Generator | None
) -> tuple[Array, Array, bool]:
    """The centre and the spread of a population that has closed in on the peak."""
    found = scipy.optimize.differential_evolution(
        lambda theta: min(-total(theta), 1e100),
        np.transpose(space.box),
        x0=space.start,
        popsize=10,
        maxiter=60,
        tol=0,
        atol=1.0,
        polish=False,
        rng=rng,
    )
    values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(found.population.T)))
    return (
        found.population.mean(axis=0),
        vectors * np.sqrt(np.maximum(values, 0)),
        bool(found.success),
    )


def _scales(
    total: Callable[[Array], float], space: Space, theta: Array, guess: Array, wanted: float
) -> Array:
    """For each parameter a step that changes the log-likelihood by about wanted^2 / 2."""

    def effect(at: Array) -> float:
        return math.sqrt(2 * abs(total(at) - total(theta)))

    steps = [abs(space.step(theta, j, guess[j], effect, wanted)) for j in range(len(theta))]
    return np.where(steps, steps, guess)


def _climb(
    total: Callable[[Array], float], space: Space, theta: Array, scales: Array, smooth: bool
) -> Array:
    """One local search from `theta`, in units of `scales`. It never gives a lower point."""
    here = total(theta)
    # A bound itself may be no valid value, as 0 is not for a variance.
    low, high = ((end - theta) / scales * (1 - 1e-6) for end in (space.low, space.high))

    def loss(x: Array) -> float:
        return min(here - total(theta + x * scales), 1e6 + abs(here))

    origin, bounds = np.zeros(len(theta)), scipy.optimize.Bounds(low, high)
    if smooth:
        options = {"eps": 1e-5, "gtol": 2e-3, "ftol": 1e-12, "maxiter": 60}
        found = scipy.optimize.minimize(
            loss, origin, method="L-BFGS-B", bounds=bounds, options=options
        )
    if not smooth or not (found.success or found.fun < -1e-4):
        simplex = np.vstack([origin, np.diag(np.where(high >= 1, 1, np.maximum(low, -1)))])
        search = {"initial_simplex": simplex, "xatol": 0.02, "fatol": 0.02 if smooth else np.inf}
        found = scipy.optimize.minimize(
            loss, origin, method="Nelder-Mead", bounds=bounds, options=search
        )
    return theta + found.x * scales if loss(found.x) < 0 else theta


def _hessian(total: Callable[[Array], float], space: Space, theta: Array, steps: Array) -> Array:
    """By central second differences, about a point moved just far enough inside the bounds.

    A move m bends the function by m' H m, so moves along two axes at once give the cross terms.
    """
    steps = np.minimum(steps, (space.high - space.low) / 5)
    centre = np.clip(theta, space.low + 1.01 * steps, space.high - 1.01 * steps)
    moves = np.diag(steps)

    def bend(move: Array) -> float:
        return total(centre + move) + total(centre - move) - 2 * total(centre)

    own = [bend(move) for move in moves]
    hessian = np.diag(own)
    for i, j in itertools.combinations(range(len(theta)), 2):
        hessian[i, j] = hessian[j, i] = (bend(moves[i] + moves[j]) - own[i] - own[j]) / 2
    return hessian / np.outer(steps, steps)


def _by_regression(
    total: Callable[[Array], float], space: Space, theta: Array, shape: Array, moves: bool
) -> tuple[Array, Array]:
    """For a jagged likelihood, fit a quadratic over the region that the last one favours.

    The region is theta + `shape` z for standard normal z. It gives the estimate and its covariance.
    With `moves`, the peak becomes the estimate, since the highest point found is mostly luck.
    """
    size = len(theta)
    count = 8 * quadratic_terms(np.zeros((1, size))).shape[1]
    cloud = scipy.special.ndtri(scipy.stats.qmc.Halton(size, scramble=False).random(count + 1)[1:])
    covariance = np.full((size, size), np.nan)
    for _ in range(4):
        values = np.array([total(theta + shape @ point) for point in cloud])
        usable = values > np.median(values) - 5 * size  # far down, it is no longer quadratic
        if usable.sum() < count / 3:
            shape = shape / 2
            continue
        fitted = np.linalg.lstsq(quadratic_terms(cloud[usable]), values[usable])[0]
        upper = np.zeros((size, size))
        upper[np.triu_indices(size)] = fitted[size + 1 :]
        inner = inverse_information(-(upper + upper.T))
        if np.isnan(inner).any():
            shape = 1.5 * shape
            continue
        step = inner @ fitted[1 : size + 1]
        peak = np.clip(
            theta + shape @ step / max(np.linalg.norm(step) / 1.5, 1), space.low, space.high
        )
        if moves and math.isfinite(total(peak)):
            theta = peak
        covariance = shape @ inner @ shape.T
        values, vectors = np.linalg.eigh(inner)
        shape = shape @ vectors * np.sqrt(np.minimum(values, 4))
    return theta, covariance


def sandwich(each: LogLikelihood, space: Space, found: Maximum) -> Array:
    """The covariance from the observations' own scores, which carry the simulation noise.

    It is C S S' C, with C the inverse information and S the scores (parameters, observations).
    """
    low, high = (space.low + found.theta) / 2, (space.high + found.theta) / 2
    scores = []
    for move in np.diag(0.1 * found.scales):
        above = np.clip(found.theta + move, low, high)
        below = np.clip(found.theta - move, low, high)
        with np.errstate(all="ignore"):
            scores.append((each(above) - each(below)) / (above - below).sum())
    return found.covariance @ np.inner(scores, scores) @ found.covariance
