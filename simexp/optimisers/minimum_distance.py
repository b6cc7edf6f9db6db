"""Minimum distance: making a vector of moment gaps small, and the inference that follows."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np
import scipy

from simexp.optimisers.free_parameters import NOT_CONVERGED, Space, inverse_information
from simexp.values.arrays import Array
from simexp.values.outputs import Estimate, joined

Weights = Literal["identity", "diagonal", "optimal"]
Gaps = Callable[[Array], Array]
"""The gaps at a parameter vector; NaN where the model is not defined."""

WEAK = (
    "the parameters are weakly identified by these moments, so the standard errors are unreliable"
)
_NOT_IDENTIFIED = (
    "the parameters are not identified: another start gave a distant fit that is as good"
)
_MAX_ITERATIONS = 100


def require_enough(moments: int, parameters: int, error: type[Exception]) -> None:
    """Raise `error` if there are fewer moments than parameters."""
    if moments < parameters:
        raise error(f"too few moments: {moments} cannot identify {parameters} parameters")


def spreads(covariance: Array) -> Array:
    sd = np.sqrt(np.diag(covariance))
    if not (sd > 0).all():
        raise ValueError(f"moment {np.argmin(sd > 0) + 1} does not vary, so it cannot be weighed")
    return sd


def weighting(weights: Weights, covariance: Array) -> Array:
    """A matrix R such that W = R'R."""
    sd = spreads(covariance)
    if weights == "diagonal":
        return np.diag(1 / sd)
    if weights != "optimal":
        return np.eye(len(sd)) / sd.max()
    correlation = covariance / np.outer(sd, sd)
    if np.linalg.eigvalsh(correlation)[0] < 1e-10:
        raise ValueError(
            "some moments are combinations of others; drop one, or use diagonal weights"
        )
    return np.linalg.inv(np.linalg.cholesky(correlation)) / sd


class Solution(NamedTuple):
    theta: Array
    cost: float
    converged: bool


class Problem:
    """Gauss-Newton within bounds. Every step and tolerance is in the moments' standard errors.

    SciPy's tolerances and difference steps are in the parameters' units, and stop too early on
    moments near 1e-4. `resolution` is how far a difference step moves the moments: small for
    smooth gaps, and a good part of a standard error for simulated ones, which may be jagged.
    """

    def __init__(self, gaps: Gaps, space: Space, covariance: Array, resolution: float) -> None:
        self._gaps = functools.lru_cache(maxsize=64)(lambda key: gaps(np.array(key)))
        self.space, self.covariance, self._resolution = space, covariance, resolution
        self._steps = space.first_steps(space.start)

    def gaps(self, theta: Array) -> Array:
        return self._gaps(tuple(theta.tolist()))

    def _jacobian(self, theta: Array, central: bool) -> Array:
        """The gaps' slopes, (moments, parameters), by differences that stay within the bounds."""
        here, sd = self.gaps(theta), spreads(self.covariance)
        slopes = np.zeros((len(here), len(theta)))

        def effect(at: Array) -> float:
            return float(np.linalg.norm((self.gaps(at) - here) / sd))

        for j, unit in enumerate(np.eye(len(theta))):
            h = self.space.step(theta, j, self._steps[j], effect, self._resolution)
            if not h:
                continue
            self._steps[j] = h
            slopes[:, j] = (self.gaps(theta + h * unit) - here) / h
            if central and self.space.holds(theta - h * unit):
                back = self.gaps(theta - h * unit)
                if np.isfinite(back).all():
                    slopes[:, j] = (slopes[:, j] + (here - back) / h) / 2
        return slopes

    def solve(self, theta: Array, root: Array) -> Solution:
        """Minimises |R g(theta)|^2 from `theta`, for the gaps g and R = `root`."""

        def cost(at: Array) -> float:
            return float(
                np.nan_to_num(np.square(root @ self.gaps(at)).sum(), nan=np.inf, posinf=np.inf)
            )

        space, sd = self.space, spreads(self.covariance)
        if cost(theta) == np.inf:
            return Solution(theta, np.inf, False)
        for _ in range(_MAX_ITERATIONS):
            slopes = self._jacobian(theta, central=False)
            length = np.linalg.norm(root @ slopes, axis=0)
            length[length == 0] = 1
            scaled = np.vstack([root @ slopes / length, 1e-12 * np.eye(len(theta))])
            target = np.append(-root @ self.gaps(theta), np.zeros(len(theta)))
            room = (space.low - theta) * length, (space.high - theta) * length
            step = (
                scipy.optimize.lsq_linear(scaled, target, room, method="bvls", tol=1e-14).x / length
            )
            size = float(np.linalg.norm(slopes @ step / sd))
            best, here = theta, cost(theta)
            for share in 0.5 ** np.arange(40):
                trial = np.clip(theta + share * step, space.low, space.high)
                if best is not theta and cost(trial) >= cost(best):
                    break
                if cost(trial) < here:
                    # A step that gains much less than it promised may have overshot onto a plateau.
                    best = trial
                    promised = np.square(root @ (self.gaps(theta) + share * slopes @ step)).sum()
                    if here - cost(trial) > 0.75 * (here - promised) or share * size < 1:
                        break
                elif share * size < 0.01 * self._resolution:
                    return Solution(theta, here, size < max(3 * self._resolution, 0.3))
            theta = best
            if size < 0.03 * self._resolution:
                return Solution(theta, cost(theta), True)
        return Solution(theta, cost(theta), False)

    def best_of(self, starts: Sequence[Array], root: Array) -> tuple[Solution, str | None]:
        """The best solution, and a warning if another, far from it, gives the same moments."""
        best, *others = sorted((self.solve(start, root) for start in starts), key=lambda s: s.cost)
        if best.cost == np.inf:
            raise ValueError("the moments are not finite at the start")
        sd = spreads(self.covariance)
        for other in others:
            if not other.converged:
                continue
            rates = np.linalg.norm(self._jacobian(best.theta, False).T / sd, axis=1)
            apart = np.abs((other.theta - best.theta) * rates)
            if (
                apart.max() > 10
                and np.linalg.norm((self.gaps(other.theta) - self.gaps(best.theta)) / sd) < 1
            ):
                return best, _NOT_IDENTIFIED
        return best, None

    def terms(
        self,
        found: Solution,
        root: Array,
        inflation: float,
        covariance_df: float,
        warning: str | None,
    ) -> dict[str, Estimate]:
        """The sandwich standard errors and the over-identification test.

        The covariance is `inflation` L S L', with S that of the moments, G their Jacobian and
        L = (G'WG)^-1 G'W. `inflation` is 1 + 1/s for s simulations. Where S was estimated from a
        few hundred data sets, the test allows for that as Hotelling's does.
        """
        theta, slopes = found.theta, self._jacobian(found.theta, central=True)
        weighted = root @ slopes
        length = np.linalg.norm(weighted, axis=0) + 1e-300
        sensitivity = np.linalg.pinv(weighted / length, 1e-13) / length[:, None] @ root
        covariance = inflation * sensitivity @ self.covariance @ sensitivity.T
        standard = slopes / spreads(self.covariance)[:, None]
        if np.isnan(inverse_information(standard.T @ standard)).any():
            covariance[:] = np.nan
        bound = self.space.on_bound(theta, np.sqrt(np.diag(covariance)))
        is_weak = not bound and self._is_weak(theta, slopes, covariance)
        warning = joined(
            None if found.converged else NOT_CONVERGED, bound, WEAK if is_weak else None, warning
        )
        terms = self.space.terms(theta, covariance, warning)
        df = len(slopes) - len(theta)
        if df:
            with contextlib.suppress(ValueError):  # redundant moments leave no test
                whiten = weighting("optimal", self.covariance)
                gaps, basis = whiten @ self.gaps(theta), whiten @ slopes / length
                left = gaps if bound else gaps - basis @ np.linalg.lstsq(basis, gaps)[0]
                distance, spare = float(left @ left) / inflation, covariance_df - df + 1
                if math.isinf(spare):
                    p_value = scipy.special.chdtrc(df, distance)
                else:
                    p_value = scipy.special.fdtrc(df, spare, distance * spare / df / covariance_df)
                terms["overidentification"] = Estimate(distance, p_value=p_value, warning=warning)
        return terms

    def _is_weak(self, theta: Array, slopes: Array, covariance: Array) -> bool:
        """Whether the moments are far from linear across the fit's own intervals."""
        errors, sd = np.sqrt(np.diag(covariance)), spreads(self.covariance)
        if not (4 * errors > 0).all() or not (4 * errors < self.space.high - self.space.low).all():
            return True
        for row, error in zip(covariance, errors, strict=True):
            for side in (1, -1):
                move = side * 2 * row / error
                if not self.space.holds(theta + move):
                    continue
                expected = slopes @ move / sd
                actual = (self.gaps(theta + move) - self.gaps(theta)) / sd
                if np.linalg.norm(actual - expected) > 1.5 * np.linalg.norm(expected):
                    return True
        return False


def quadratic_terms(points: Array) -> Array:
    """1, each coordinate, and each product of two, for points in rows."""
    i, j = np.triu_indices(points.shape[1])
    return np.column_stack([np.ones(len(points)), points, points[:, i] * points[:, j]])
