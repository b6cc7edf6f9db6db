"""Maximising a simulated log-likelihood, whether it is smooth, noisy or moves in steps."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
import scipy

from simexp.base.arrays import Array
from simexp.base.outputs import Estimate, joined
from simexp.stats.simulation.free_parameters import Space, inverse_information
from simexp.stats.simulation.surfaces import (
    Region,
    ResponseSurface,
    along_a_line,
    quadratic_term_count,
    quadratic_terms,
    scatter_of,
)

LogLikelihood = Callable[[Array], Array]
"""Each observation's log-likelihood at a parameter vector."""
Smoothness = Literal["smooth", "steps", "noisy"]

_FLAT = "the likelihood is flat or not at a maximum, so the parameters are weakly identified"
_NOISY = (
    "the simulated likelihood is so noisy that the estimates and their standard errors are "
    "unreliable; use more draws"
)
_ROUNDS = 12
_HESSIAN_STEP = 0.2
"""The Hessian's difference step, as a share of each parameter's scale."""


class Maximum(NamedTuple):
    """A maximum likelihood estimate `theta`, (parameters,), with what its inference needs."""

    theta: Array
    log_likelihood: float
    covariance: Array
    """The inverse of the observed information."""
    scales: Array
    """For each parameter, a step of the order of its standard error."""
    converged: bool
    scores: Array | None = None
    """(parameters, observations), where the likelihood is too rough to take differences."""
    noise: float = 0.0
    """The sd of a rough log-likelihood about its trend."""

    def terms(
        self, space: Space, covariance: Array, warning: str | None = None
    ) -> dict[str, Estimate]:
        """The parameters with errors from `covariance`, and `log_likelihood`, with any warnings."""
        errors = np.sqrt(np.abs(np.diag(covariance)))
        bound = space.on_bound(self.theta, np.where(np.isfinite(errors), errors, self.scales))
        is_flat = not bound and not (4 * errors < space.high - space.low).all()
        has_errors = bool(np.isfinite(errors).all())
        unsettled = space.unsettled(self.theta, self.converged, has_errors)
        warning = joined(unsettled, bound, _FLAT if is_flat else None, warning)
        warning = joined(warning, _NOISY if self.noise > 1.5 else None)
        return {
            **space.terms(self.theta, covariance, warning),
            "log_likelihood": Estimate(self.log_likelihood),
        }


class _TotalLogLikelihood:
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


def _scaled_loss(
    total: _TotalLogLikelihood, theta: Array, scales: Array
) -> tuple[Callable[[Array], float], Array, Array]:
    """The fall in log-likelihood at `theta` + x `scales` as a function of x, and x's bounds."""
    here, space = total(theta), total.space
    # A bound itself may be no valid value, as 0 is not for a variance.
    low, high = ((end - theta) / scales * (1 - 1e-6) for end in (space.low, space.high))
    return lambda x: min(here - total(theta + x * scales), 1e6 + abs(here)), low, high


def _nelder_mead(
    total: _TotalLogLikelihood, theta: Array, scales: Array, **options: float
) -> Array:
    """A Nelder-Mead search from `theta`, in units of `scales`. It never ends lower."""
    loss, low, high = _scaled_loss(total, theta, scales)

    origin = np.zeros(len(theta))
    simplex = np.vstack([origin, np.diag(np.where(high >= 1, 1, np.maximum(low, -1)))])
    found = scipy.optimize.minimize(
        loss,
        origin,
        method="Nelder-Mead",
        bounds=scipy.optimize.Bounds(low, high),
        options={"initial_simplex": simplex, **options},
    )
    return theta + found.x * scales if loss(found.x) < 0 else theta


def _rough_maximum(total: _TotalLogLikelihood, rng: np.random.Generator) -> Maximum:
    """Nelder-Mead in steps well above the noise, then response surfaces around the best point.

    The highest value found is partly noise, so the estimate is the peak of the last surface.
    """
    space, theta = total.space, total.space.start
    scales = space.first_steps(theta)
    for _ in range(_ROUNDS):
        scales, noise = _scales_above_noise(total, theta, total.scales(theta, scales, 3.0))
        before, theta = total(theta), _nelder_mead(total, theta, scales, xatol=0.1, fatol=np.inf)
        if total(theta) - before < 0.5 + 4 * noise:
            break
    return _maximum_of_surfaces(total, Region.within(space, theta, np.diag(scales) / 3), noise, rng)


def _scales_above_noise(
    total: _TotalLogLikelihood, theta: Array, scales: Array
) -> tuple[Array, float]:
    """Steps over which the trend stands well above the noise, and the noise's sd.

    A short step may seem to do much by landing past a single jump, so each is lengthened until
    the values along it follow a curve.
    """
    space, scales, noise = total.space, scales.copy(), 0.0
    for j, unit in enumerate(np.eye(len(theta))):
        h, own = scales[j], 0.0
        for _ in range(20):
            values = along_a_line(total, space, theta, math.sqrt(len(theta)) * h * unit)
            scatter = scatter_of(values)
            if math.isnan(scatter):
                break
            scales[j], own = h, scatter
            is_clear = np.ptp(values) > 2 and scatter < 0.06 * np.ptp(values)
            if is_clear or 5 * h > space.high[j] - space.low[j]:
                break
            h *= 3
        noise = max(noise, own)
    return scales, noise


def _maximum_of_surfaces(
    total: _TotalLogLikelihood, region: Region, noise: float, rng: np.random.Generator
) -> Maximum:
    """Fit a quadratic over the region and move the region to its peak, until it stays.

    Noise spoils the Hessian long before the gradient. So with many observations the information is
    the outer product of their scores. With few, the region widens with the noise.
    """
    space, k = total.space, len(region.centre)
    nothing = np.full((k, k), np.nan)
    found = Maximum(region.centre, total(region.centre), nothing, region.sizes, False)
    has_scores = np.size(total.each(region.centre)) >= 10 * k
    for _ in range(_ROUNDS):
        radius = 1.2 if has_scores else math.sqrt(max(1.5, min(2 * noise, 9)))
        needed = 25 * noise**2 if has_scores else 800 * (noise / radius**2) ** 2
        count = max(6 * quadratic_term_count(k), min(int(needed), 400), 30)
        points = region.design_points(count, space, rng)
        with np.errstate(all="ignore"):
            values = np.array([np.atleast_1d(total.each(point)) for point in points])
        usable = np.isfinite(values).all(axis=1)
        if usable.sum() < count / 2:
            region = Region(region.centre, region.shape / 2)
            continue
        surface = ResponseSurface(region, points[usable], values[usable])
        noise = _noise_sd(surface, points[usable], region)
        scores, information = surface.slopes(region.centre), -surface.hessian()
        if has_scores and noise > 0.1:
            information = scores.shape[1] * np.atleast_2d(np.cov(scores))
            information -= surface.slope_noise(region.centre)
        covariance, gradient = inverse_information(information), scores.sum(axis=1)
        if np.isnan(covariance).any():  # no peak in sight: go uphill, and look more widely
            uphill = region.shape.T @ gradient
            peak = region.centre + region.shape @ uphill / max(np.linalg.norm(uphill), 1)
        else:
            peak = region.centre + covariance @ gradient
        peak = np.clip(peak, space.low, space.high)
        distance = float(np.abs(region.standardised(peak)).max())
        region, is_done = region.towards(peak, radius**2 * covariance, space)
        theta = region.centre
        height = float(surface.at(theta).sum())
        is_near = distance < 1.5 and bool(usable.mean() > 0.8)
        found = Maximum(
            theta, height, covariance, region.sizes, is_near, surface.slopes(theta), noise
        )
        if is_done:
            break
    return found


def _noise_sd(surface: ResponseSurface, points: Array, region: Region) -> float:
    """The noise's sd, from differences of neighbours' residuals, in which lack of fit cancels."""
    residuals, z = surface.residuals.sum(axis=1), region.standardised(points)
    nearest = scipy.spatial.KDTree(z).query(z, 2)[1][:, 1]
    return math.sqrt(np.square(residuals - residuals[nearest]).mean() / 2)


def _differential_evolution(
    total: _TotalLogLikelihood, rng: np.random.Generator | None
) -> tuple[Array, Array, bool]:
    """The final population's mean and a root of its covariance, and whether it converged."""
    found = scipy.optimize.differential_evolution(
        lambda theta: min(-total(theta), 1e100),
        np.transpose(total.space.box),
        x0=total.space.start,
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


def _quadratic_peak(
    total: _TotalLogLikelihood, theta: Array, shape: Array, moves: bool
) -> tuple[Array, Array]:
    """The estimate and its covariance, from quadratics fitted to a jagged log-likelihood.

    Each is fitted at theta + `shape` z, for quasi-random normal z, and sets the next `shape`. With
    `moves`, its peak also replaces theta.
    """
    space, k = total.space, len(theta)
    count = 8 * quadratic_term_count(k)
    z = scipy.special.ndtri(scipy.stats.qmc.Halton(k, scramble=False).random(count + 1)[1:])
    covariance = np.full((k, k), np.nan)
    for _ in range(4):
        values = np.array([total(theta + shape @ point) for point in z])
        usable = values > np.median(values) - 5 * k  # far down, it is no longer quadratic
        if usable.sum() < count / 3:
            shape = shape / 2
            continue
        fitted = np.linalg.lstsq(quadratic_terms(z[usable]), values[usable])[0]
        upper = np.zeros((k, k))
        upper[np.triu_indices(k)] = fitted[k + 1 :]
        z_covariance = inverse_information(-(upper + upper.T))
        if np.isnan(z_covariance).any():
            shape = 1.5 * shape
            continue
        step = z_covariance @ fitted[1 : k + 1]
        peak = np.clip(
            theta + shape @ step / max(np.linalg.norm(step) / 1.5, 1), space.low, space.high
        )
        if moves and math.isfinite(total(peak)):
            theta = peak
        covariance = shape @ z_covariance @ shape.T
        values, vectors = np.linalg.eigh(z_covariance)
        shape = shape @ vectors * np.sqrt(np.minimum(values, 4))
    return theta, covariance


def maximise(
    each: LogLikelihood,
    space: Space,
    surface: Smoothness = "smooth",
    rng: np.random.Generator | None = None,
) -> Maximum:
    """The maximum likelihood estimate, where `each(theta)` gives each observation's log-likelihood.

    It uses L-BFGS-B if a trial shows that the likelihood is smooth, and otherwise response
    surfaces. One that is known to be in `steps` gets Nelder-Mead. A `noisy` one gets differential
    evolution throughout the bounds, which needs `rng`.
    """
    total = _TotalLogLikelihood(each, space)
    if total(space.start) == -math.inf:
        raise ValueError(
            "the log-likelihood is not finite at the start: some observation has a "
            "simulated likelihood of 0"
        )
    if surface == "noisy":
        theta, shape, converged = _differential_evolution(total, rng)
        theta, covariance = _quadratic_peak(total, theta, shape, moves=True)
        return Maximum(theta, total(theta), covariance, np.linalg.norm(shape, axis=1), converged)
    if surface == "steps":
        theta, scales, converged = _stepped_maximum(total)
        covariance = _quadratic_peak(total, theta, np.diag(scales) / 2, moves=False)[1]
        return Maximum(theta, total(theta), covariance, scales, converged)
    return _smooth_maximum(total) or _rough_maximum(total, rng or np.random.default_rng(0))


def maximise_if_smooth(each: LogLikelihood, space: Space) -> Maximum | None:
    """As `maximise`, but None where the likelihood is rough, or is not finite at the start."""
    total = _TotalLogLikelihood(each, space)
    return _smooth_maximum(total) if total(space.start) > -math.inf else None


def _smooth_maximum(total: _TotalLogLikelihood) -> Maximum | None:
    """L-BFGS-B, rescaled and restarted until it gains no more. None if the surface is rough."""
    space = total.space
    theta, scales, converged = space.start, space.first_steps(space.start), False
    for _ in range(_ROUNDS):
        scales = total.scales(theta, scales, 1.0)
        if _is_rough(total, theta, scales):
            return None
        before, theta = total(theta), _quasi_newton(total, theta, scales)
        converged = total(theta) - before < 1e-4
        if converged:
            break
    wide = along_a_line(total, space, theta, 2 * scales)
    if scatter_of(wide) > max(0.1 * np.ptp(wide), 1e-4):  # a jump, which set the scales
        return None
    gradient, hessian = _derivatives(total, theta, _HESSIAN_STEP * scales)
    covariance = inverse_information(-hessian)
    # Steps that are too fine to see as noise still hide the slope from the search.
    is_inside = space.holds(theta - scales / 4) and space.holds(theta + scales / 4)
    if is_inside and gradient @ covariance @ gradient > 0.25:
        return None
    return Maximum(theta, total(theta), covariance, scales, converged)


def _is_rough(total: _TotalLogLikelihood, theta: Array, scales: Array) -> bool:
    """Whether noise would spoil the Hessian, or theta is on a flat step of the likelihood."""
    values = along_a_line(total, total.space, theta, _HESSIAN_STEP * scales)
    if np.isfinite(values).all() and not np.ptp(values):
        return bool(np.ptp(along_a_line(total, total.space, theta, 2 * scales)) > 0)
    scatter = scatter_of(values)
    return bool(scatter > max(0.02 * np.ptp(values), 1e-4))


def _stepped_maximum(total: _TotalLogLikelihood) -> tuple[Array, Array, bool]:
    """Nelder-Mead, rescaled and restarted: the estimate, its scales, and whether it converged."""
    theta = total.space.start
    scales = total.space.first_steps(theta)
    for _ in range(_ROUNDS):
        scales = total.scales(theta, scales, 2.0)
        before, theta = total(theta), _nelder_mead(total, theta, scales, xatol=0.02, fatol=np.inf)
        if total(theta) - before < 0.05:
            return theta, scales, True
    return theta, scales, False


def _quasi_newton(total: _TotalLogLikelihood, theta: Array, scales: Array) -> Array:
    """An L-BFGS-B search from `theta`, or Nelder-Mead if that fails. It never ends lower."""
    loss, low, high = _scaled_loss(total, theta, scales)

    found = scipy.optimize.minimize(
        loss,
        np.zeros(len(theta)),
        method="L-BFGS-B",
        bounds=scipy.optimize.Bounds(low, high),
        options={"eps": 1e-5, "gtol": 2e-3, "ftol": 1e-12, "maxiter": 60},
    )
    if not (found.success or found.fun < -1e-4):
        return _nelder_mead(total, theta, scales, xatol=0.02, fatol=0.02)
    return theta + found.x * scales if loss(found.x) < 0 else theta


def _derivatives(total: _TotalLogLikelihood, theta: Array, steps: Array) -> tuple[Array, Array]:
    """The gradient and Hessian, by central differences about a point just inside the bounds.

    The second difference along m is m' H m, so moves along two axes at once give the cross terms.
    """
    space = total.space
    steps = np.minimum(steps, (space.high - space.low) / 5)
    centre = np.clip(theta, space.low + 1.01 * steps, space.high - 1.01 * steps)
    moves = np.diag(steps)

    def second_difference(move: Array) -> float:
        return total(centre + move) + total(centre - move) - 2 * total(centre)

    on_axes = [second_difference(move) for move in moves]
    hessian = np.diag(on_axes)
    for i, j in itertools.combinations(range(len(theta)), 2):
        hessian[i, j] = hessian[j, i] = (
            second_difference(moves[i] + moves[j]) - on_axes[i] - on_axes[j]
        ) / 2
    rises = np.array([total(centre + move) - total(centre - move) for move in moves])
    return rises / (2 * steps), hessian / np.outer(steps, steps)


def sandwich(each: LogLikelihood, space: Space, found: Maximum) -> Array:
    """The covariance from the observations' own scores, which carry the simulation noise.

    It is C S S' C, with C the inverse information and S the scores (parameters, observations).
    """
    scores = slopes_of(each, space, found) if found.scores is None else found.scores
    return found.covariance @ np.inner(scores, scores) @ found.covariance


def slopes_of(each: LogLikelihood, space: Space, found: Maximum, share: float = 0.1) -> Array:
    """The scores at a maximum, (parameters, observations), by central differences.

    The steps are a `share` of `found.scales`.
    """
    low, high = (space.low + found.theta) / 2, (space.high + found.theta) / 2
    slopes = []
    for move in np.diag(share * found.scales):
        above = np.clip(found.theta + move, low, high)
        below = np.clip(found.theta - move, low, high)
        with np.errstate(all="ignore"):
            slopes.append((each(above) - each(below)) / (above - below).sum())
    return np.array(slopes)
