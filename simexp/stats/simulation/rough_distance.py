"""Minimum distance where the gaps are noisy, or move in steps.

Differences over a short way then show the noise and not the slope. So the search comes near with
long differences, and ends on quadratic surfaces that are fitted to many points around the fit.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simexp.base.arrays import Array
from simexp.stats.simulation.free_parameters import Space
from simexp.stats.simulation.minimum_distance import (
    NOT_IDENTIFIED,
    Gaps,
    Problem,
    Solution,
    Weights,
    weighting,
)
from simexp.stats.simulation.surfaces import Region, ResponseSurface, quadratic_term_count

_COARSE = 3.0
"""How many standard errors a difference step moves the moments, in the first search."""
_APPROACHES = 25
_SURFACES = 10
_MORE_STARTS = 4


class Settled(NamedTuple):
    """A fit, with the smooth problem on response surfaces that it solves, and its weights' root."""

    problem: Problem
    found: Solution
    root: Array
    leverage: float
    """The variance of the fitted gaps at the estimate, over that of one simulated value."""


class _End(NamedTuple):
    """Where a descent stopped, and its last problem, whose gaps are whitened."""

    theta: Array
    problem: Problem


def approach(
    gaps: Gaps,
    covariance_at: Callable[[Array], Array],
    space: Space,
    starts: Sequence[Array],
    rng: np.random.Generator,
) -> tuple[Array, str | None]:
    """A first estimate, within a few standard errors; and a warning if a distant one is as good.

    A rough `covariance_at` will do. If the `starts` lead nowhere near the observed moments, others
    are tried.
    """

    def ends_from(starts: Sequence[Array]) -> list[_End]:
        return [end for start in starts if (end := _descend(gaps, covariance_at, space, start))]

    def distance(end: _End) -> float:
        """-2 times a normal log-likelihood, so that a large variance alone wins nothing."""
        here, covariance = gaps(end.theta), covariance_at(end.theta)
        size = np.maximum(np.sqrt(np.diag(covariance)), 1e-3 * np.abs(here))
        varies = size > 0
        return float(np.square(here[varies] / size[varies]).sum() + 2 * np.log(size[varies]).sum())

    ends = ends_from(starts)
    if not ends:
        raise ValueError("the moments are not finite at the start")
    left = [end.problem.gaps(end.theta) for end in ends]
    if all(np.square(gaps).sum() > 4 * len(gaps) + 20 for gaps in left):
        ends += ends_from(space.starts(_MORE_STARTS + 1, rng)[1:])
    if len(ends) == 1:
        return ends[0].theta, None
    theta, problem = min(ends, key=distance)
    for other, _ in ends:
        # Along one ridge the moments stay alike. Between two fits they do not.
        between = problem.gaps((theta + other) / 2) - problem.gaps(theta)
        if np.linalg.norm(between) > 5 and problem.is_rival(theta, other, 2.5):
            return theta, NOT_IDENTIFIED
    return theta, None


def _descend(
    gaps: Gaps, covariance_at: Callable[[Array], Array], space: Space, theta: Array
) -> _End | None:
    """Gauss-Newton with long differences. S depends on theta, so it is renewed every two steps."""
    last, steps = None, space.first_steps(theta)
    for _ in range(_APPROACHES):
        here, covariance = gaps(theta), covariance_at(theta)
        if not np.isfinite(here + covariance).all():
            break
        # Far from the fit, a moment counts as no more than 30 standard errors off.
        floor = 1e-3 * np.diag(covariance) + (here / 30) ** 2
        floor[floor == 0] = 1e200  # it neither varies nor misses, so it says nothing here
        whiten, identity = weighting("optimal", covariance + np.diag(floor)), np.eye(len(here))
        problem = Problem(functools.partial(_whitened, gaps, whiten), space, identity, _COARSE)
        problem.steps = steps
        solved = problem.solve(theta, identity, iterations=2).theta
        probes = filter(space.holds, theta + np.diag(problem.steps))
        # On a plateau the slopes mislead, but a difference step may have found its edge.
        theta = min(
            [solved, *probes],
            key=functools.partial(problem.cost, root=identity),
        )
        last = _End(theta, problem)
        before, after = np.square(whiten @ here).sum(), problem.cost(theta, identity)
        if after < 1 or before - after < 1 + 0.02 * before:
            break
    return last


def _whitened(gaps: Gaps, whiten: Array, theta: Array) -> Array:
    return np.asarray(whiten @ gaps(theta))


@dataclass(frozen=True)
class Surfaces:
    """The last stage of a noisy search: minimum distance on quadratics fitted to the gaps.

    `gaps` serves the first, coarse step, and `sample` gives the values that are fitted. Each round
    draws `points` parameter vectors, with a standard deviation of `spread` standard errors.
    """

    gaps: Gaps
    sample: Gaps
    covariance_at: Callable[[Array], Array]
    space: Space
    weights: Weights
    labels: Sequence[str]
    points: int
    spread: float

    @staticmethod
    def points_for(parameters: int) -> int:
        """The points to which a surface in this many parameters is fitted."""
        return max(4 * quadratic_term_count(parameters), 20)

    def settle(self, theta: Array, rng: np.random.Generator) -> Settled:
        """Fit surfaces around theta and move to their solution, until it stays inside them."""
        space, covariance = self.space, self.covariance_at(theta)
        region = self._first_region(theta, covariance)
        points, values = np.empty((0, len(theta))), np.empty((0, len(covariance)))
        measured_at, settled = theta, None
        for _ in range(_SURFACES):
            cloud = region.design_points(self.points, space, rng)
            points = np.vstack([points, cloud])
            values = np.vstack([values, [self.sample(point) for point in cloud]])
            # Earlier points serve again while they lie in the cloud.
            usable = np.abs(region.standardised(points)).max(axis=1) < 2.2
            usable &= np.isfinite(values).all(axis=1)
            if usable.sum() < self.points / 2:
                region = Region(region.centre, region.shape / 2)
                continue
            if np.abs(region.standardised(measured_at)).max() > 0.5:
                covariance, measured_at = self.covariance_at(region.centre), region.centre
            surface = ResponseSurface(region, points[usable], values[usable])
            problem = Problem(surface.at, space, covariance, 1e-4, self.labels)
            problem.steps = 1e-4 * region.sizes
            root = weighting(self.weights, covariance, self.labels)
            found = problem.solve(region.centre, root, iterations=20)
            wanted = self.spread**2 * problem.sandwich(found.theta, root)[2]
            distance = float(np.abs(region.standardised(found.theta)).max())
            sizes = region.sizes
            region, is_done = region.towards(found.theta, wanted, space)
            is_growing = (region.sizes > 1.9 * sizes).any()  # it has found no slope yet
            if distance > 2.5:  # beyond the cloud, the surface is a guess
                found = Solution(region.centre, math.nan, False)
            found = found._replace(converged=distance < 1.5 and not is_growing)
            settled = Settled(problem, found, root, surface.leverage(found.theta))
            if is_done:
                break
        if settled is None:
            raise ValueError("the moments are not finite around the fit")
        return settled

    def _first_region(self, theta: Array, covariance: Array) -> Region:
        """A region shaped as the estimate's covariance, after a few coarse Gauss-Newton steps."""
        problem = Problem(self.gaps, self.space, covariance, _COARSE, self.labels)
        root = weighting(self.weights, covariance, self.labels)
        theta = problem.solve(theta, root, iterations=3).theta
        rough = problem.sandwich(theta, root)[2]
        if np.isfinite(rough).all():
            sizes = np.sqrt(np.diag(rough))
            correlation = 0.999 * rough / np.outer(sizes, sizes) + 0.001 * np.eye(len(theta))
            shape = sizes[:, None] * np.linalg.cholesky(correlation)
        else:
            shape = np.diag(np.abs(problem.steps) / _COARSE)
        return Region.within(self.space, theta, self.spread * shape)
