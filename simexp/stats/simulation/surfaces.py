"""Noisy objectives: whether one is smooth, and quadratic response surfaces fitted to it.

On fixed draws a simulator may be smooth, move in steps (a threshold, a branch), or be as noisy as
on fresh draws (a count or a gamma draw, which uses up more or fewer random numbers).
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from simexp.base.arrays import Array, Real
from simexp.stats.simulation.free_parameters import Space

# Unevenly spaced, so that no regular pattern of steps can pass for a curve.
_OFFSETS = np.array([0.0, -1.0, -0.63, -0.29, 0.04, 0.37, 0.71, 1.0])
_CUBIC = np.vander(_OFFSETS, 4)
_CUBIC_RESIDUAL_MAKER = np.eye(len(_OFFSETS)) - _CUBIC @ np.linalg.pinv(_CUBIC)
_REACH = 1.8
"""The half-width of the uniform design in z, which gives it a standard deviation near 1."""


def along_a_line(
    function: Callable[[Array], Real], space: Space, theta: Array, steps: Array
) -> Array:
    """The function at eight points on a line through `theta`, (8, outputs).

    All k parameters move together, by up to `steps` / sqrt(k) each way. Next to a bound the line is
    shifted inside.
    """
    steps = np.minimum(np.abs(steps) / math.sqrt(len(theta)), (space.high - space.low) / 5)
    centre = np.clip(theta, space.low + 1.01 * steps, space.high - 1.01 * steps)
    return np.array([np.atleast_1d(function(centre + offset * steps)) for offset in _OFFSETS])


def scatter_of(values: Array) -> float:
    """The residual sd about a cubic of the values from `along_a_line`, for the worst output.

    It is NaN if some are not finite, and leaves out what rounding explains.
    """
    if not np.isfinite(values).all():
        return math.nan
    residuals = _CUBIC_RESIDUAL_MAKER @ (values - values[0])
    sd = np.sqrt(np.square(residuals).sum(axis=0) / (len(_OFFSETS) - _CUBIC.shape[1]))
    return float(np.maximum(sd - 1e-11 * np.abs(values).max(axis=0), 0).max())


def quadratic_terms(points: Array) -> Array:
    """A full quadratic's model matrix for `points`, (n, k): 1, each x_i, and x_i x_j for i <= j."""
    i, j = np.triu_indices(points.shape[1])
    return np.column_stack([np.ones(len(points)), points, points[:, i] * points[:, j]])


def quadratic_term_count(parameters: int) -> int:
    return (parameters + 1) * (parameters + 2) // 2


class Region:
    """A trust region: theta = `centre` + `shape` z, for z of about unit size.

    `shape`, (k, k), is a square root of a covariance, and `sizes` are that covariance's sds.
    """

    def __init__(self, centre: Array, shape: Array) -> None:
        self.centre, self.shape = centre, shape
        self.sizes = np.linalg.norm(shape, axis=1)
        self.inverse = np.linalg.inv(shape / self.sizes[:, None]) / self.sizes

    def standardised(self, points: Array) -> Array:
        """The z of each point, (..., k)."""
        return (points - self.centre) @ self.inverse.T

    def design_points(self, count: int, space: Space, rng: np.random.Generator) -> Array:
        """(count, k): uniform points in antithetic pairs, as far as the bounds allow."""
        half = rng.uniform(-_REACH, _REACH, (20 * count, 1, len(self.centre)))
        z = np.concatenate([half, -half], axis=1).reshape(-1, len(self.centre))
        points = self.centre + z @ self.shape.T
        is_inside = ((space.low < points) & (points < space.high)).all(axis=1)
        chosen = points[np.argsort(~is_inside, kind="stable")[:count]]
        return np.clip(chosen, space.low, space.high)

    def towards(self, theta: Array, covariance: Array, space: Space) -> tuple[Region, bool]:
        """The next region, moved towards an estimate; and whether this one was close enough.

        A surface is only trusted locally, which limits the move and the change of size.
        """
        distance = float(np.abs(self.standardised(theta)).max())
        centre = self.centre + (theta - self.centre) / max(distance / 2.5, 1)
        if not np.isfinite(covariance).all():
            return Region.within(space, centre, 2 * self.shape), False
        values, vectors = np.linalg.eigh(self.inverse @ covariance @ self.inverse.T)
        stretch = np.sqrt(np.clip(values, 1 / 16, 9))
        region = Region.within(space, centre, self.shape @ vectors * stretch)
        ratios = np.linalg.svd(self.inverse @ region.shape, compute_uv=False)
        return region, bool(distance < 0.8 and ratios.min() > 0.6 and ratios.max() < 1.4)

    @classmethod
    def within(cls, space: Space, centre: Array, shape: Array) -> Region:
        """The region, shrunk along any axis on which it would be much wider than the bounds."""
        left, lengths, _ = np.linalg.svd(shape / np.linalg.norm(shape, axis=1)[:, None])
        axes = np.linalg.norm(shape, axis=1)[:, None] * left * lengths
        excess = (np.abs(axes) / ((space.high - space.low) / 4)[:, None]).max(axis=0)
        return cls(centre, axes / np.maximum(excess, 1))


class ResponseSurface:
    """A least-squares quadratic in the parameters for each output.

    `points` is (n, parameters), and `values` is (n, outputs).
    """

    def __init__(self, region: Region, points: Array, values: Array) -> None:
        self._region = region
        basis = quadratic_terms(region.standardised(points))
        self._pseudo_inverse = np.linalg.pinv(basis)
        self.coefficients = self._pseudo_inverse @ values
        self.residuals = values - basis @ self.coefficients
        self._pairs = np.triu_indices(points.shape[1])

    def _basis(self, theta: Array) -> Array:
        z = self._region.standardised(theta)
        return np.concatenate([[1.0], z, z[self._pairs[0]] * z[self._pairs[1]]])

    def at(self, theta: Array) -> Array:
        return np.asarray(self._basis(theta) @ self.coefficients)

    def leverage(self, theta: Array) -> float:
        """The variance of the fitted value at theta, over that of one observed value."""
        return float(np.square(self._basis(theta) @ self._pseudo_inverse).sum())

    def slopes(self, theta: Array) -> Array:
        """Each output's gradient at theta, (parameters, outputs)."""
        moves = self._region.shape.T
        by_axis = np.array([self.at(theta + move) - self.at(theta - move) for move in moves]) / 2
        return np.asarray(self._region.inverse.T @ by_axis)

    def slope_noise(self, theta: Array) -> Array:
        """The bias that noise adds to S S', for S the `slopes`; (parameters, parameters)."""
        moves, count = self._region.shape.T, len(self.residuals)
        rises = np.array([self._basis(theta + move) - self._basis(theta - move) for move in moves])
        weights = self._region.inverse.T @ rises / 2 @ self._pseudo_inverse
        variance = np.square(self.residuals).sum() / max(count - len(self._pseudo_inverse), 1)
        return np.asarray(variance * weights @ weights.T)

    def hessian(self) -> Array:
        """The Hessian of the outputs' sum, (parameters, parameters)."""
        size, inverse = len(self._region.centre), self._region.inverse
        upper = np.zeros((size, size))
        upper[self._pairs] = self.coefficients[size + 1 :].sum(axis=1)
        return np.asarray(inverse.T @ (upper + upper.T) @ inverse)
