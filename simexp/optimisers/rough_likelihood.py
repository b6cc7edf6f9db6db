"""Maximising a log-likelihood that is noisy, or moves in steps."""

from __future__ import annotations

import math

import numpy as np
import scipy

from simexp.optimisers.free_parameters import inverse_information
from simexp.optimisers.likelihood import Maximum, Total
from simexp.optimisers.smoothness import along_a_line, scatter_of
from simexp.optimisers.surfaces import Region, Surface, quadratic_terms, terms_for
from simexp.values.arrays import Array

_ROUNDS = 12


def nelder_mead(total: Total, theta: Array, scales: Array, **options: float) -> Array:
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


def rough_maximum(total: Total, rng: np.random.Generator) -> Maximum:
    """Climbs in steps that stand well above the noise, then fits quadratics around the top.

    The highest point found is partly luck, so the estimate is the peak of the last quadratic.
    """
    space, theta = total.space, total.space.start
    scales = space.first_steps(theta)
    for _ in range(_ROUNDS):
        scales, noise = _clear_scales(total, theta, total.scales(theta, scales, 3.0))
        before, theta = total(theta), nelder_mead(total, theta, scales, xatol=0.1, fatol=np.inf)
        if total(theta) - before < 0.5 + 4 * noise:
            break
    return _on_surfaces(total, Region.within(space, theta, np.diag(scales) / 3), noise, rng)


def _clear_scales(total: Total, theta: Array, scales: Array) -> tuple[Array, float]:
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


def _on_surfaces(total: Total, region: Region, noise: float, rng: np.random.Generator) -> Maximum:
    """Noise spoils the curvature long before the slopes. So where the likelihood is a sum over
    many observations, the information is then taken from their scores. Otherwise the cloud widens.
    """
    space, size = total.space, len(region.centre)
    nothing = np.full((size, size), np.nan)
    found = Maximum(region.centre, total(region.centre), nothing, region.sizes, False)
    has_scores = np.size(total.each(region.centre)) >= 10 * size
    for _ in range(_ROUNDS):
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
        surface = Surface(region, points[usable], values[usable])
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


def _noise_of(surface: Surface, points: Array, region: Region) -> float:
    """From the residuals of neighbours, so that a bend that the quadratic misses is left out."""
    residuals, places = surface.residuals.sum(axis=1), region.places(points)
    nearest = scipy.spatial.KDTree(places).query(places, 2)[1][:, 1]
    return math.sqrt(np.square(residuals - residuals[nearest]).mean() / 2)


def evolve(total: Total, rng: np.random.Generator | None) -> tuple[Array, Array, bool]:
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


def by_regression(total: Total, theta: Array, shape: Array, moves: bool) -> tuple[Array, Array]:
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
