"""Minimum distance: making a vector of moment gaps small, and the inference that follows."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np
import scipy

from simexp.base.arrays import Array
from simexp.base.outputs import Estimate, joined
from simexp.stats.simulation.free_parameters import Space, inverse_information
from simexp.stats.simulation.surfaces import along_a_line, scatter_of

Weights = Literal["identity", "diagonal", "optimal"]


def require_enough(moments: int, parameters: int, error: type[Exception]) -> None:
    """Raise `error` if there are fewer moments than parameters."""
    if moments < parameters:
        raise error(f"too few moments: {moments} cannot identify {parameters} parameters")


def spreads(covariance: Array, labels: Sequence[str] = ()) -> Array:
    sd = np.sqrt(np.diag(covariance))
    if not (sd > 0).all():
        name = _named(labels, int(np.argmin(sd > 0)))
        raise ValueError(f"the moment {name} does not vary, so it cannot be weighed")
    return sd


def weighting(weights: Weights, covariance: Array, labels: Sequence[str] = ()) -> Array:
    """A matrix R such that W = R'R. An error names the moments by their `labels`."""
    sd = spreads(covariance, labels)
    if weights == "diagonal":
        return np.diag(1 / sd)
    if weights != "optimal":
        return np.eye(len(sd)) / sd.max()
    correlation = covariance / np.outer(sd, sd)
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < 1e-10:
        tied = [_named(labels, int(k)) for k in np.flatnonzero(np.abs(vectors[:, 0]) > 1e-3)]
        raise ValueError(
            f"some moments are combinations of others ({', '.join(tied)}); drop one of these"
        )
    return np.linalg.inv(np.linalg.cholesky(correlation)) / sd


def cost_of_estimating(weights: Weights, spare: int, df: float) -> float:
    """The factor on variances where optimal weights come from a covariance on `df` degrees of
    freedom, with `spare` more moments than parameters.

    The fit is less precise than with the true weights, and it takes itself for more so.
    """
    if weights != "optimal" or np.isinf(df):
        return 1.0
    left = max(df - spare, 2)
    return max((df - 1) / (left - 1) * df / left, 1.0)


def _named(labels: Sequence[str], place: int) -> str:
    return f"`{labels[place]}`" if len(labels) else f"number {place + 1}"


Gaps = Callable[[Array], Array]
"""The gaps at a parameter vector; NaN where the model is not defined."""

WEAK = (
    "the parameters are weakly identified by these moments, so the standard errors are unreliable"
)
NOT_IDENTIFIED = (
    "the parameters are not identified: another start gave a distant fit that is as good"
)
_MAX_ITERATIONS = 100


class Solution(NamedTuple):
    theta: Array
    cost: float
    converged: bool


class Matched(NamedTuple):
    """A moment fit. Its arrays have a place for each moment."""

    terms: dict[str, Estimate]
    gaps: Array
    std_errors: Array
    """Of the observed moments."""
    gap_errors: Array
    """Of the gaps that the fit leaves; 0 for a moment that it must match."""
    slopes: Array
    """(moments, parameters)."""
    sensitivity: Array
    """(parameters, moments): L = (G'WG)^-1 G'W."""


class Problem:
    """Gauss-Newton within bounds. Every step and tolerance is in the moments' standard errors.

    SciPy's tolerances and difference steps are in the parameters' units, and stop too early on
    moments near 1e-4. `resolution` is how far a difference step moves the moments: small for
    smooth gaps, and a good part of a standard error for simulated ones, which may be jagged.
    `sketch`, if given, is like `gaps` but from fewer simulations, and serves the checks.
    """

    def __init__(
        self,
        gaps: Gaps,
        space: Space,
        covariance: Array,
        resolution: float,
        labels: Sequence[str] = (),
        sketch: Gaps | None = None,
    ) -> None:
        self._gaps = functools.lru_cache(maxsize=64)(lambda key: gaps(np.array(key)))
        self.space, self.covariance, self._resolution = space, covariance, resolution
        self.labels, self._sketch = labels, sketch
        self.steps = space.first_steps(space.start)
        """For each parameter, the last step that moved the moments by about `resolution`."""

    @property
    def _sd(self) -> Array:
        return spreads(self.covariance, self.labels)

    def gaps(self, theta: Array) -> Array:
        return self._gaps(tuple(theta.tolist()))

    def cost(self, theta: Array, root: Array) -> float:
        value = float(np.square(root @ self.gaps(theta)).sum())
        return math.inf if math.isnan(value) else value

    def _jacobian(self, theta: Array, central: bool) -> Array:
        """The gaps' slopes, (moments, parameters), by differences that stay within the bounds."""
        here, sd = self.gaps(theta), self._sd
        slopes = np.zeros((len(here), len(theta)))

        def effect(at: Array) -> float:
            return _length((self.gaps(at) - here) / sd)

        for j, unit in enumerate(np.eye(len(theta))):
            h = self.space.step(theta, j, self.steps[j], effect, self._resolution)
            if not h:
                continue
            self.steps[j] = h
            slopes[:, j] = (self.gaps(theta + h * unit) - here) / h
            if central and self.space.holds(theta - h * unit):
                back = self.gaps(theta - h * unit)
                if np.isfinite(back).all():
                    slopes[:, j] = (slopes[:, j] + (here - back) / h) / 2
        return slopes

    def roughness(self, theta: Array) -> float:
        """The gaps' scatter about a curve, in standard errors, within a difference step.

        It counts for more where the parameters' errors span many steps, as they do on a ridge.
        """
        covariance = self.covariance + np.diag(1e-3 * self._sd**2)
        whiten, steps = weighting("optimal", covariance), self.steps
        for gaps in filter(None, (self._sketch, self.gaps)):
            values = along_a_line(gaps, self.space, theta, steps) @ whiten.T
            if not (scatter := scatter_of(values)) > 1e-4:
                return scatter
        variances = np.diag(self.sandwich(theta, whiten)[2])
        span = np.nan_to_num(np.sqrt(variances) / np.abs(steps), nan=np.inf).max()
        return scatter * float(np.clip(self._resolution * span / 2, 1, 30))

    def steps_of(self, theta: Array, size: float) -> Array:
        """For each parameter, a step that moves the moments by about `size` standard errors."""
        here, sd, guesses = self.gaps(theta), self._sd, self.steps * size / self._resolution

        def effect(at: Array) -> float:
            return _length((self.gaps(at) - here) / sd)

        return np.array([self.space.step(theta, j, h, effect, size) for j, h in enumerate(guesses)])

    def widen(self, theta: Array, resolution: float) -> None:
        """From now on take differences over a longer way, across the steps of jagged gaps."""
        rates = np.linalg.norm(self._jacobian(theta, True).T / self._sd, axis=1)
        self.steps = np.where(rates > 0, resolution / np.maximum(rates, 1e-300), self.steps)
        self._resolution = resolution

    def _newton_step(self, theta: Array, weighted: Array, target: Array) -> Array:
        """The step within the bounds that brings `weighted` @ step nearest to `target`."""
        length = np.linalg.norm(weighted, axis=0)
        length[length == 0] = 1
        scaled = np.vstack([weighted / length, 1e-12 * np.eye(len(theta))])
        target = np.append(target, np.zeros(len(theta)))
        low, high = (self.space.low - theta) * length, (self.space.high - theta) * length
        step = np.linalg.lstsq(scaled, target, rcond=-1)[0]
        if not ((low <= step) & (step <= high)).all():
            step = scipy.optimize.lsq_linear(scaled, target, (low, high), "bvls", tol=1e-14).x
        return np.asarray(step / length)

    def solve(self, theta: Array, root: Array, iterations: int | None = None) -> Solution:
        """Minimises |R g(theta)|^2 from `theta`, for the gaps g and R = `root`."""
        space, sd, lowest = self.space, self._sd, self.cost(theta, root)
        if lowest == math.inf:
            return Solution(theta, math.inf, False)
        for _ in range(iterations or _MAX_ITERATIONS):
            slopes, gaps = self._jacobian(theta, central=False), self.gaps(theta)
            step = self._newton_step(theta, root @ slopes, -root @ gaps)
            size = _length(slopes @ step / sd)
            best, here = theta, lowest
            for halvings in range(40):
                share = 0.5**halvings
                trial = np.clip(theta + share * step, space.low, space.high)
                there = self.cost(trial, root)
                if best is not theta and there >= lowest:
                    break
                if there < here:
                    # A step that gains much less than it promised may have overshot onto a plateau.
                    best, lowest = trial, there
                    promised = np.square(root @ (gaps + share * slopes @ step)).sum()
                    if here - there > 0.75 * (here - promised) or share * size < 1:
                        break
                elif share * size < 0.01 * self._resolution:
                    return Solution(theta, here, size < max(3 * self._resolution, 0.3))
            theta = best
            if size < 0.03 * self._resolution:
                return Solution(theta, lowest, True)
        return Solution(theta, lowest, False)

    def best_of(self, starts: Sequence[Array], root: Array) -> tuple[Solution, str | None]:
        """The best solution, and a warning if another, far from it, gives the same moments."""
        best, *others = sorted((self.solve(start, root) for start in starts), key=lambda s: s.cost)
        if best.cost == np.inf:
            raise ValueError("the moments are not finite at the start")
        for other in others:
            if other.converged and self.is_rival(best.theta, other.theta, 1):
                return best, NOT_IDENTIFIED
        return best, None

    def is_rival(self, theta: Array, other: Array, tolerance: float) -> bool:
        """Whether `other` is far from `theta`, and yet gives the same moments."""
        rates = np.linalg.norm(self._jacobian(theta, False).T / self._sd, axis=1)
        is_far = np.abs((other - theta) * rates).max() > 10
        return is_far and _length((self.gaps(other) - self.gaps(theta)) / self._sd) < tolerance

    def sandwich(self, theta: Array, root: Array) -> tuple[Array, Array, Array]:
        """G, L = (G'WG)^-1 G'W and L S L', for the moments' Jacobian G and covariance S.

        The last is NaN where the moments do not pin every parameter down.
        """
        slopes = self._jacobian(theta, central=True)
        weighted = root @ slopes
        length = np.linalg.norm(weighted, axis=0) + 1e-300
        sensitivity = np.linalg.pinv(weighted / length, 1e-13) / length[:, None] @ root
        covariance = sensitivity @ self.covariance @ sensitivity.T
        standard = slopes / self._sd[:, None]
        if np.isnan(inverse_information(standard.T @ standard)).any():
            covariance[:] = np.nan
        return slopes, sensitivity, covariance

    def terms(
        self,
        found: Solution,
        root: Array,
        inflation: float,
        covariance_df: float,
        warning: str | None,
    ) -> dict[str, Estimate]:
        """The parameters with their sandwich standard errors, and the over-identification test.

        `inflation` is 1 + 1/s for s simulations. Where the moments' covariance was estimated from
        a few hundred data sets, the test allows for that as Hotelling's does.
        """
        return self.matched(found, root, inflation, covariance_df, warning).terms

    def matched(
        self,
        found: Solution,
        root: Array,
        inflation: float,
        covariance_df: float,
        warning: str | None,
        widening: float = 1.0,
        interval_df: float = math.inf,
    ) -> Matched:
        """`terms`, and what lies behind them. `widening` is on the parameters' variances alone."""
        theta, space = found.theta, self.space
        slopes, sensitivity, covariance = self.sandwich(theta, root)
        covariance *= inflation * widening
        bound = space.on_bound(theta, np.sqrt(np.diag(covariance)))
        is_weak = not bound and self._is_weak(theta, slopes, covariance)
        unsettled = space.unsettled(theta, found.converged, bool(np.isfinite(covariance).all()))
        warning = joined(unsettled, bound, WEAK if is_weak else None, warning)
        terms = space.terms(theta, covariance, warning, interval_df)
        if len(slopes) > len(theta):
            with contextlib.suppress(ValueError):  # redundant moments leave no test
                distance = self._distance_left(theta, slopes, bool(bound)) / inflation
                p_value = _chance_of(distance, len(slopes) - len(theta), covariance_df)
                terms["overidentification"] = Estimate(distance, p_value=p_value, warning=warning)
        left = np.eye(len(slopes)) - slopes @ sensitivity
        variances = inflation * np.einsum("ij,jk,ik->i", left, self.covariance, left)
        errors = np.where(variances > 1e-8 * self._sd**2, np.sqrt(np.abs(variances)), 0)
        return Matched(terms, self.gaps(theta), self._sd, errors, slopes, sensitivity)

    def _distance_left(self, theta: Array, slopes: Array, is_on_bound: bool) -> float:
        """With optimal weights, whichever the fit had, less what a further step would remove."""
        whiten = weighting("optimal", self.covariance)
        gaps, basis = whiten @ self.gaps(theta), whiten @ slopes
        basis /= np.linalg.norm(basis, axis=0) + 1e-300
        left = gaps if is_on_bound else gaps - basis @ np.linalg.lstsq(basis, gaps)[0]
        return float(left @ left)

    def _is_weak(self, theta: Array, slopes: Array, covariance: Array) -> bool:
        """Whether the moments are far from linear across the fit's own intervals."""
        errors, sd = np.sqrt(np.diag(covariance)), self._sd
        if not (4 * errors > 0).all() or not (4 * errors < self.space.high - self.space.low).all():
            return True
        gaps = self._sketch or self.gaps
        here = gaps(theta)
        for row, error in zip(covariance, errors, strict=True):
            for side in (1, -1):
                move = side * 2 * row / error
                if not self.space.holds(theta + move):
                    continue
                expected = slopes @ move / sd
                actual = (gaps(theta + move) - here) / sd
                if _length(actual - expected) > 1.5 * _length(expected):
                    return True
        return False


def _length(vector: Array) -> float:
    return math.sqrt(vector @ vector)


def _chance_of(distance: float, df: int, covariance_df: float) -> float:
    spare = covariance_df - df + 1
    if math.isinf(spare):
        return float(scipy.special.chdtrc(df, distance))
    return float(scipy.special.fdtrc(df, spare, distance * spare / df / covariance_df))
