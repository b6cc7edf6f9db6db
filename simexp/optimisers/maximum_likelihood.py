"""Maximising a simulated log-likelihood, in steps that suit each parameter's scale."""

from __future__ import annotations

import itertools
import math
from typing import Literal

import numpy as np
import scipy

from simexp.optimisers.free_parameters import Space, inverse_information
from simexp.optimisers.likelihood import LogLikelihood, Maximum, Total
from simexp.optimisers.rough_likelihood import by_regression, evolve, nelder_mead, rough_maximum
from simexp.optimisers.smoothness import along_a_line, scatter_of
from simexp.values.arrays import Array

Surface = Literal["smooth", "steps", "noisy"]

_ROUNDS = 12
_BEND = 0.2
"""The share of each parameter's scale over which the curvature is taken."""


def maximise(
    each: LogLikelihood,
    space: Space,
    surface: Surface = "smooth",
    rng: np.random.Generator | None = None,
) -> Maximum:
    """By L-BFGS-B if a trial shows that the likelihood is smooth, or else on fitted quadratics.

    One that is known to be in `steps` gets Nelder-Mead. A `noisy` one gets differential evolution
    throughout the bounds, which needs `rng`.
    """
    total = Total(each, space)
    if total(space.start) == -math.inf:
        raise ValueError(
            "the log-likelihood is not finite at the start: some observation has a "
            "simulated likelihood of 0"
        )
    if surface == "noisy":
        theta, shape, converged = evolve(total, rng)
        theta, covariance = by_regression(total, theta, shape, moves=True)
        return Maximum(theta, total(theta), covariance, np.linalg.norm(shape, axis=1), converged)
    if surface == "steps":
        theta, scales, converged = _climb_steps(total)
        covariance = by_regression(total, theta, np.diag(scales) / 2, moves=False)[1]
        return Maximum(theta, total(theta), covariance, scales, converged)
    return _smooth_maximum(total) or rough_maximum(total, rng or np.random.default_rng(0))


def maximise_if_smooth(each: LogLikelihood, space: Space) -> Maximum | None:
    """As `maximise`, but None where the likelihood is rough, or is not finite at the start."""
    total = Total(each, space)
    return _smooth_maximum(total) if total(space.start) > -math.inf else None


def _smooth_maximum(total: Total) -> Maximum | None:
    """Rescaled and restarted until it settles, with a trial of smoothness before each search."""
    space = total.space
    theta, scales, converged = space.start, space.first_steps(space.start), False
    for _ in range(_ROUNDS):
        scales = total.scales(theta, scales, 1.0)
        if _is_rough(total, theta, scales):
            return None
        before, theta = total(theta), _by_slopes(total, theta, scales)
        converged = total(theta) - before < 1e-4
        if converged:
            break
    wide = along_a_line(total, space, theta, 2 * scales)
    if scatter_of(wide) > max(0.1 * np.ptp(wide), 1e-4):  # a jump, which set the scales
        return None
    slope, hessian = _derivatives(total, theta, _BEND * scales)
    covariance = inverse_information(-hessian)
    # Steps that are too fine to see as noise still hide the slope from the search.
    is_inside = space.holds(theta - scales / 4) and space.holds(theta + scales / 4)
    if is_inside and slope @ covariance @ slope > 0.25:
        return None
    return Maximum(theta, total(theta), covariance, scales, converged)


def _is_rough(total: Total, theta: Array, scales: Array) -> bool:
    """Whether it scatters enough to spoil the curvature, or is flat nearby and not further off."""
    values = along_a_line(total, total.space, theta, _BEND * scales)
    if np.isfinite(values).all() and not np.ptp(values):
        return bool(np.ptp(along_a_line(total, total.space, theta, 2 * scales)) > 0)
    scatter = scatter_of(values)
    return bool(scatter > max(0.02 * np.ptp(values), 1e-4))


def _climb_steps(total: Total) -> tuple[Array, Array, bool]:
    """Rescaled and restarted until it settles. It gives the top, the scales and whether it did."""
    theta = total.space.start
    scales = total.space.first_steps(theta)
    for _ in range(_ROUNDS):
        scales = total.scales(theta, scales, 2.0)
        before, theta = total(theta), nelder_mead(total, theta, scales, xatol=0.02, fatol=np.inf)
        if total(theta) - before < 0.05:
            return theta, scales, True
    return theta, scales, False


def _by_slopes(total: Total, theta: Array, scales: Array) -> Array:
    """One search from `theta`, in units of `scales`. It never gives a lower point."""
    here, space = total(theta), total.space
    # A bound itself may be no valid value, as 0 is not for a variance.
    low, high = ((end - theta) / scales * (1 - 1e-6) for end in (space.low, space.high))

    def loss(x: Array) -> float:
        return min(here - total(theta + x * scales), 1e6 + abs(here))

    found = scipy.optimize.minimize(
        loss,
        np.zeros(len(theta)),
        method="L-BFGS-B",
        bounds=scipy.optimize.Bounds(low, high),
        options={"eps": 1e-5, "gtol": 2e-3, "ftol": 1e-12, "maxiter": 60},
    )
    if not (found.success or found.fun < -1e-4):
        return nelder_mead(total, theta, scales, xatol=0.02, fatol=0.02)
    return theta + found.x * scales if loss(found.x) < 0 else theta


def _derivatives(total: Total, theta: Array, steps: Array) -> tuple[Array, Array]:
    """The first and second, by central differences about a point just far enough inside the bounds.

    A move m bends the function by m' H m, so moves along two axes at once give the cross terms.
    """
    space = total.space
    steps = np.minimum(steps, (space.high - space.low) / 5)
    centre = np.clip(theta, space.low + 1.01 * steps, space.high - 1.01 * steps)
    moves = np.diag(steps)

    def bend(move: Array) -> float:
        return total(centre + move) + total(centre - move) - 2 * total(centre)

    own = [bend(move) for move in moves]
    hessian = np.diag(own)
    for i, j in itertools.combinations(range(len(theta)), 2):
        hessian[i, j] = hessian[j, i] = (bend(moves[i] + moves[j]) - own[i] - own[j]) / 2
    rises = np.array([total(centre + move) - total(centre - move) for move in moves])
    return rises / (2 * steps), hessian / np.outer(steps, steps)


def sandwich(each: LogLikelihood, space: Space, found: Maximum) -> Array:
    """The covariance from the observations' own scores, which carry the simulation noise.

    It is C S S' C, with C the inverse information and S the scores (parameters, observations).
    """
    scores = slopes_of(each, space, found) if found.scores is None else found.scores
    return found.covariance @ np.inner(scores, scores) @ found.covariance


def slopes_of(each: LogLikelihood, space: Space, found: Maximum, share: float = 0.1) -> Array:
    """(parameters, outputs), by central differences over a `share` of the scales at a maximum."""
    low, high = (space.low + found.theta) / 2, (space.high + found.theta) / 2
    slopes = []
    for move in np.diag(share * found.scales):
        above = np.clip(found.theta + move, low, high)
        below = np.clip(found.theta - move, low, high)
        with np.errstate(all="ignore"):
            slopes.append((each(above) - each(below)) / (above - below).sum())
    return np.array(slopes)
