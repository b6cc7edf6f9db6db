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
    quadratic_terms,
    scatter_of,
    terms_for,
)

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


class TotalLogLikelihood:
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


_REGRESSION_ROUNDS = 12


def nelder_mead(total: TotalLogLikelihood, theta: Array, scales: Array, **options: float) -> Array:
    """One search from `theta`, in units of `scales`. It never gives a lower point."""
    here, space = total(theta), total.space
    # A bound itself may be no valid value, as 0 is not for a variance.
    low, high = ((end - theta) / scales * (1 - 1e-6) for end in (space.low, space.high))

    def loss(x: Array) -> float:
        return min(here - total(theta + x * scales), 1e6 + abs(here))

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


def rough_maximum(total: TotalLogLikelihood, rng: np.random.Generator) -> Maximum:
    """Climbs in steps that stand well above the noise, then fits quadratics around the top.

    The highest point found is partly luck, so the estimate is the peak of the last quadratic.
    """
    space, theta = total.space, total.space.start
    scales = space.first_steps(theta)
    for _ in range(_REGRESSION_ROUNDS):
        scales, noise = _clear_scales(total, theta, total.scales(theta, scales, 3.0))
        before, theta = total(theta), nelder_mead(total, theta, scales, xatol=0.1, fatol=np.inf)
        if total(theta) - before < 0.5 + 4 * noise:
            break
    return _on_surfaces(total, Region.within(space, theta, np.diag(scales) / 3), noise, rng)


def _clear_scales(total: TotalLogLikelihood, theta: Array, scales: Array) -> tuple[Array, float]:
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


def _on_surfaces(
    total: TotalLogLikelihood, region: Region, noise: float, rng: np.random.Generator
) -> Maximum:
    """Noise spoils the curvature long before the slopes. So where the likelihood is a sum over
    many observations, the information is then taken from their scores. Otherwise the cloud widens.
    """
    space, size = total.space, len(region.centre)
    nothing = np.full((size, size), np.nan)
    found = Maximum(region.centre, total(region.centre), nothing, region.sizes, False)
    has_scores = np.size(total.each(region.centre)) >= 10 * size
    for _ in range(_REGRESSION_ROUNDS):
        spread = 1.2 if has_scores else math.sqrt(max(1.5, min(2 * noise, 9)))
        needed = 25 * noise**2 if has_scores else 800 * (noise / spread**2) ** 2
        count = max(6 * terms_for(size), min(int(needed), 400), 30)
        points = region.cloud(count, space, rng)
        with np.errstate(all="ignore"):
            values = np.array([np.atleast_1d(total.each(point)) for point in points])
        usable = np.isfinite(values).all(axis=1)
        if usable.sum() < count / 2:
            region = Region(region.centre, region.shape / 2)
            continue
        surface = ResponseSurface(region, points[usable], values[usable])
        noise = _noise_of(surface, points[usable], region)
        scores, information = surface.slopes(region.centre), -surface.curvature()
        if has_scores and noise > 0.1:
            information = scores.shape[1] * np.atleast_2d(np.cov(scores))
            information -= surface.slope_noise(region.centre)
        covariance, slope = inverse_information(information), scores.sum(axis=1)
        if np.isnan(covariance).any():  # no peak in sight: go uphill, and look more widely
            uphill = region.shape.T @ slope
            peak = region.centre + region.shape @ uphill / max(np.linalg.norm(uphill), 1)
        else:
            peak = region.centre + covariance @ slope
        peak = np.clip(peak, space.low, space.high)
        distance = float(np.abs(region.places(peak)).max())
        region, is_done = region.towards(peak, spread**2 * covariance, space)
        theta = region.centre
        height = float(surface.at(theta).sum())
        is_near = distance < 1.5 and bool(usable.mean() > 0.8)
        found = Maximum(
            theta, height, covariance, region.sizes, is_near, surface.slopes(theta), noise
        )
        if is_done:
            break
    return found


def _noise_of(surface: ResponseSurface, points: Array, region: Region) -> float:
    """From the residuals of neighbours, so that a bend that the quadratic misses is left out."""
    residuals, places = surface.residuals.sum(axis=1), region.places(points)
    nearest = scipy.spatial.KDTree(places).query(places, 2)[1][:, 1]
    return math.sqrt(np.square(residuals - residuals[nearest]).mean() / 2)


def evolve(total: TotalLogLikelihood, rng: np.random.Generator | None) -> tuple[Array, Array, bool]:
    """The centre and the spread of a population that has closed in on the peak."""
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


def by_regression(
    total: TotalLogLikelihood, theta: Array, shape: Array, moves: bool
) -> tuple[Array, Array]:
    """For a jagged likelihood, fit a quadratic over the region that the last one favours.

    The region is theta + `shape` z for standard normal z. It gives the estimate and its covariance.
    With `moves`, the peak becomes the estimate, since the highest point found is mostly luck.
    """
    space, size = total.space, len(theta)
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


Smoothness = Literal["smooth", "steps", "noisy"]

_ROUNDS = 12
_BEND = 0.2
"""The share of each parameter's scale over which the curvature is taken."""


def maximise(
    each: LogLikelihood,
    space: Space,
    surface: Smoothness = "smooth",
    rng: np.random.Generator | None = None,
) -> Maximum:
    """By L-BFGS-B if a trial shows that the likelihood is smooth, or else on fitted quadratics.

    One that is known to be in `steps` gets Nelder-Mead. A `noisy` one gets differential evolution
    throughout the bounds, which needs `rng`.
    """
    total = TotalLogLikelihood(each, space)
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
    total = TotalLogLikelihood(each, space)
    return _smooth_maximum(total) if total(space.start) > -math.inf else None


def _smooth_maximum(total: TotalLogLikelihood) -> Maximum | None:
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


def _is_rough(total: TotalLogLikelihood, theta: Array, scales: Array) -> bool:
    """Whether it scatters enough to spoil the curvature, or is flat nearby and not further off."""
    values = along_a_line(total, total.space, theta, _BEND * scales)
    if np.isfinite(values).all() and not np.ptp(values):
        return bool(np.ptp(along_a_line(total, total.space, theta, 2 * scales)) > 0)
    scatter = scatter_of(values)
    return bool(scatter > max(0.02 * np.ptp(values), 1e-4))


def _climb_steps(total: TotalLogLikelihood) -> tuple[Array, Array, bool]:
    """Rescaled and restarted until it settles. It gives the top, the scales and whether it did."""
    theta = total.space.start
    scales = total.space.first_steps(theta)
    for _ in range(_ROUNDS):
        scales = total.scales(theta, scales, 2.0)
        before, theta = total(theta), nelder_mead(total, theta, scales, xatol=0.02, fatol=np.inf)
        if total(theta) - before < 0.05:
            return theta, scales, True
    return theta, scales, False


def _by_slopes(total: TotalLogLikelihood, theta: Array, scales: Array) -> Array:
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


def _derivatives(total: TotalLogLikelihood, theta: Array, steps: Array) -> tuple[Array, Array]:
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
