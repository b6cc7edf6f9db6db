"""Minimum distance, as in the generalised method of moments (Hansen 1982), and its inference.

The estimate minimises g'Wg. The gaps g(theta) are the model's moments less the data's, S is the
moments' covariance, and G the Jacobian of g. Weights are passed as a `root` R, with W = R'R.
"""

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
Gaps = Callable[[Array], Array]
"""g(theta), (moments,); NaN where the model is not defined."""
_WEAK = (
    "the parameters are weakly identified by these moments, so the standard errors are unreliable"
)
NOT_IDENTIFIED = (
    "the parameters are not identified: another start gave a distant fit that is as good"
)
_MAX_ITERATIONS = 100


def require_enough(moments: int, parameters: int, error: type[Exception]) -> None:
    """Raise `error` if there are fewer moments than parameters."""
    if moments < parameters:
        raise error(f"too few moments: {moments} cannot identify {parameters} parameters")


def _moment_sds(covariance: Array, labels: Sequence[str] = ()) -> Array:
    sd = np.sqrt(np.diag(covariance))
    if not (sd > 0).all():
        name = _named(labels, int(np.argmin(sd > 0)))
        raise ValueError(f"the moment {name} does not vary, so it cannot be weighed")
    return sd


def weighting(weights: Weights, covariance: Array, labels: Sequence[str] = ()) -> Array:
    """R such that W = R'R, where W is a multiple of I, 1 / diag(S), or S^-1 if `optimal`.

    S is `covariance`, (moments, moments). An error names the moments by their `labels`.
    """
    sd = _moment_sds(covariance, labels)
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
    """The factor on the parameters' variances for having estimated the optimal weights.

    With S on `df` degrees of freedom, `spare` more moments than parameters, and r = df - spare, it
    is (df - 1) / (r - 1) * df / r. The fit is less precise than with the true weights, and its
    usual variance is also biased low.
    """
    if weights != "optimal" or np.isinf(df):
        return 1.0
    residual_df = max(df - spare, 2)
    return max((df - 1) / (residual_df - 1) * df / residual_df, 1.0)


def _named(labels: Sequence[str], place: int) -> str:
    return f"`{labels[place]}`" if len(labels) else f"number {place + 1}"


class Solution(NamedTuple):
    """The end of a search: the parameters, and g'Wg there."""

    theta: Array
    cost: float
    converged: bool


class Matched(NamedTuple):
    """A minimum-distance fit. `gaps`, `std_errors` and `gap_errors` are (moments,)."""

    terms: dict[str, Estimate]
    gaps: Array
    std_errors: Array
    """Of the observed moments."""
    gap_errors: Array
    """Of the gaps that the fit leaves; 0 for a moment that it must match."""
    slopes: Array
    """(moments, parameters): the Jacobian G."""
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
        return _moment_sds(self.covariance, self.labels)

    def gaps(self, theta: Array) -> Array:
        """The moment gaps at a parameter vector."""
        return self._gaps(tuple(theta.tolist()))

    def cost(self, theta: Array, root: Array) -> float:
        """The objective g'Wg, for W = `root`' `root`; infinite where g is not defined."""
        value = float(np.square(root @ self.gaps(theta)).sum())
        return math.inf if math.isnan(value) else value

    def _jacobian(self, theta: Array, central: bool) -> Array:
        """G, (moments, parameters), by differences that stay within the bounds."""
        here, sd = self.gaps(theta), self._sd
        jacobian = np.zeros((len(here), len(theta)))

        def effect(at: Array) -> float:
            return _norm((self.gaps(at) - here) / sd)

        for j, unit in enumerate(np.eye(len(theta))):
            h = self.space.step(theta, j, self.steps[j], effect, self._resolution)
            if not h:
                continue
            self.steps[j] = h
            jacobian[:, j] = (self.gaps(theta + h * unit) - here) / h
            if central and self.space.holds(theta - h * unit):
                behind = self.gaps(theta - h * unit)
                if np.isfinite(behind).all():
                    jacobian[:, j] = (jacobian[:, j] + (here - behind) / h) / 2
        return jacobian

    def roughness(self, theta: Array) -> float:
        """The sd of the whitened gaps about a cubic, over one difference step from theta.

        It is scaled up where the parameters' standard errors span many steps, as on a ridge.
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
            return _norm((self.gaps(at) - here) / sd)

        return np.array([self.space.step(theta, j, h, effect, size) for j, h in enumerate(guesses)])

    def widen(self, theta: Array, resolution: float) -> None:
        """Lengthen the difference steps to `resolution`, so that they span the gaps' jumps."""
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
            jacobian, gaps = self._jacobian(theta, central=False), self.gaps(theta)
            step = self._newton_step(theta, root @ jacobian, -root @ gaps)
            size = _norm(jacobian @ step / sd)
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
                    predicted = np.square(root @ (gaps + share * jacobian @ step)).sum()
                    if here - there > 0.75 * (here - predicted) or share * size < 1:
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
        return is_far and _norm((self.gaps(other) - self.gaps(theta)) / self._sd) < tolerance

    def sandwich(self, theta: Array, root: Array) -> tuple[Array, Array, Array]:
        """G, L = (G'WG)^-1 G'W and L S L', for the moments' Jacobian G and covariance S.

        The last is NaN where the moments do not pin every parameter down.
        """
        jacobian = self._jacobian(theta, central=True)
        weighted = root @ jacobian
        length = np.linalg.norm(weighted, axis=0) + 1e-300
        sensitivity = np.linalg.pinv(weighted / length, 1e-13) / length[:, None] @ root
        covariance = sensitivity @ self.covariance @ sensitivity.T
        standard = jacobian / self._sd[:, None]
        if np.isnan(inverse_information(standard.T @ standard)).any():
            covariance[:] = np.nan
        return jacobian, sensitivity, covariance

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
        jacobian, sensitivity, covariance = self.sandwich(theta, root)
        covariance *= inflation * widening
        bound = space.on_bound(theta, np.sqrt(np.diag(covariance)))
        is_weak = not bound and self._is_weak(theta, jacobian, covariance)
        unsettled = space.unsettled(theta, found.converged, bool(np.isfinite(covariance).all()))
        warning = joined(unsettled, bound, _WEAK if is_weak else None, warning)
        terms = space.terms(theta, covariance, warning, interval_df)
        if len(jacobian) > len(theta):
            with contextlib.suppress(ValueError):  # redundant moments leave no test
                j = self._j_statistic(theta, jacobian, bool(bound)) / inflation
                p_value = _j_p_value(j, len(jacobian) - len(theta), covariance_df)
                terms["overidentification"] = Estimate(j, p_value=p_value, warning=warning)
        residual_maker = np.eye(len(jacobian)) - jacobian @ sensitivity
        variances = inflation * np.einsum(
            "ij,jk,ik->i", residual_maker, self.covariance, residual_maker
        )
        errors = np.where(variances > 1e-8 * self._sd**2, np.sqrt(np.abs(variances)), 0)
        return Matched(terms, self.gaps(theta), self._sd, errors, jacobian, sensitivity)

    def _j_statistic(self, theta: Array, jacobian: Array, is_on_bound: bool) -> float:
        """Hansen's J: g'S^-1 g, less what a further step with optimal weights would remove."""
        whiten = weighting("optimal", self.covariance)
        gaps, basis = whiten @ self.gaps(theta), whiten @ jacobian
        basis /= np.linalg.norm(basis, axis=0) + 1e-300
        residual = gaps if is_on_bound else gaps - basis @ np.linalg.lstsq(basis, gaps)[0]
        return float(residual @ residual)

    def _is_weak(self, theta: Array, jacobian: Array, covariance: Array) -> bool:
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
                expected = jacobian @ move / sd
                actual = (gaps(theta + move) - here) / sd
                if _norm(actual - expected) > 1.5 * _norm(expected):
                    return True
        return False


def _norm(vector: Array) -> float:
    return math.sqrt(vector @ vector)


def _j_p_value(j: float, df: int, covariance_df: float) -> float:
    """From chi-squared on `df`, or as for Hotelling's T^2 if S has finite degrees of freedom."""
    denominator_df = covariance_df - df + 1
    if math.isinf(denominator_df):
        return float(scipy.special.chdtrc(df, j))
    return float(scipy.special.fdtrc(df, denominator_df, j * denominator_df / df / covariance_df))
