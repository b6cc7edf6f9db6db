"""Moment conditions on one data set."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from simexp import (
    Array,
    Columns,
    ConfigError,
    Estimate,
    Estimator,
    Formula,
    Model,
    StudyError,
    Terms,
    Traits,
    joined,
    param,
)
from simexp.plugins.models.iid import Iid
from simexp.stats.simulation.moment_view import DIAGNOSTICS, MomentView, is_diagnostic
from simexp.stats.truths import confirmed
from simexp.toolkit import (
    Free,
    Matched,
    Problem,
    Space,
    Surfaces,
    Weights,
    along_a_line,
    approach,
    formula_inputs,
    require_enough,
    rows_in,
    scatter_of,
    text_inputs,
    true_values,
    weighting,
)

_JUMP = 0.05
"""A row's scatter about a curve, in the condition's standard deviations, that only a jump gives."""
_TIE = 1.5
"""Standard errors. A smaller jump at one point hardly changes what an interval covers."""


class MomentConditions:
    """A data set's moment conditions. Any that always holds is dropped and named in `left_out`."""

    def __init__(self, formulas: Sequence[Formula], space: Space, data: Columns, lags: int) -> None:
        self._formulas, self._space, self._lags, self._rows = formulas, space, lags, rows_in(data)
        if clashes := space.names & data.keys():
            raise StudyError(f"{next(iter(clashes))!r} is both a parameter and a column")
        others: dict[str, object] = dict.fromkeys(space.names)
        if "data" not in data:
            others["data"] = data
        self._inputs = [
            formula_inputs(f, data, text_inputs(f, data, True) | others) for f in formulas
        ]

        parts = self._parts(space.start)
        at_start = np.column_stack(parts)
        require_enough(at_start.shape[1], len(space.names), StudyError)
        usable = np.asarray(np.isfinite(at_start).all(axis=1))
        lacking = any(np.isnan(x).any() for x in data.values() if x.dtype.kind == "f")
        if not usable.any() or not (lacking or usable[usable.argmax() :].all()):  # lags leave gaps
            raise ValueError("the conditions are not finite at the start")
        self._usable: Array | slice = slice(None) if usable.all() else usable
        self._live: Array | slice = slice(None)
        self.labels = [
            str(formula) if part.ndim == 1 else f"{formula}[{k}]"
            for formula, part in zip(formulas, parts, strict=True)
            for k in range(part.size // self._rows)
        ]
        self.left_out = self._drop_the_dead(at_start[self._usable])

    def _parts(self, theta: Array) -> list[Array]:
        named = self._space.named(theta)
        parts = [
            np.asarray(formula.evaluate(inputs | named), float)
            for formula, inputs in zip(self._formulas, self._inputs, strict=True)
        ]
        if any(part.shape[:1] != (self._rows,) for part in parts):
            raise StudyError(f"each condition must give a value for each of the {self._rows} rows")
        return parts

    def by_row(self, theta: Array) -> Array:
        """The conditions at `theta`, as (rows, conditions)."""
        return np.column_stack(self._parts(theta))[self._usable][:, self._live]

    def means(self, theta: Array) -> Array:
        with self._space.forgiving(theta):
            values = self.by_row(theta)
            return np.asarray(np.einsum("ij->j", values) / len(values))
        return np.full(len(self.labels), np.nan)

    def covariance(self, theta: Array) -> Array:
        """Newey and West's, of the conditions' means: lag k has weight 1 - k / (lags + 1)."""
        g = self.by_row(theta)
        g, count = g - g.mean(axis=0), len(g)
        if self._lags:  # a row that is missing keeps its place, and adds nothing
            g, present = np.zeros((self._rows, g.shape[1])), g
            g[self._usable] = present
        total = g.T @ g
        for lag in range(1, min(self._lags, len(g) - 1) + 1):
            cross = (1 - lag / (self._lags + 1)) * g[lag:].T @ g[:-lag]
            total += cross + cross.T
        return np.asarray(total / count**2)

    def jump_near(self, theta: Array, steps: Array) -> bool:
        """Whether some row's value jumps within `steps` of `theta`, as an indicator's does."""
        sd = self.by_row(theta).std(axis=0)
        values = along_a_line(lambda at: (self.by_row(at) / sd).ravel(), self._space, theta, steps)
        return scatter_of(values) > _JUMP

    def tie_near(self, theta: Array, errors: Array) -> str | None:
        """A warning if many rows jump at one point near the fit, by more than the data's noise."""
        sd = np.sqrt(np.diag(self.covariance(theta)))
        for name, move in zip(self._space.names, np.diag(3 * errors), strict=True):
            low, high = np.clip([theta - move, theta + move], self._space.low, self._space.high)
            rises = np.abs(self._largest_jump(low, high, sd))
            if (rises > _TIE * sd).any():
                return (
                    f"many rows are tied where the condition `{self.labels[int(rises.argmax())]}` "
                    f"jumps, so {name} has no standard error; use a smooth condition"
                )
        return None

    def _largest_jump(self, low: Array, high: Array, sd: Array) -> Array:
        """The change of the means at their largest jump from `low` to `high`, by bisection."""
        below, above = self.means(low), self.means(high)
        for _ in range(20):
            middle = (low + high) / 2
            here = self.means(middle)
            if (np.abs(here - below) / sd).max() > (np.abs(above - here) / sd).max():
                high, above = middle, here
            else:
                low, below = middle, here
        return above - below

    def _drop_the_dead(self, at_start: Array) -> str | None:
        def are_met(values: Array) -> Array:
            return np.abs(values.mean(axis=0)) <= 1e-11 * np.abs(values).max(axis=0)

        dead, space = are_met(at_start), self._space
        if dead.any():
            for corner in space.box:
                shares = np.linspace(0.37, 0.61, len(corner))
                dead &= are_met(self.by_row(space.start + shares * (corner - space.start)))
        if not dead.any():
            return None
        why = "its mean is 0 whatever the parameters are, so it says nothing about them"
        reasons = [
            f"the condition `{self.labels[k]}` is left out: {why}" for k in dead.nonzero()[0]
        ]
        self._live, self.labels = ~dead, [self.labels[k] for k in np.flatnonzero(~dead)]
        if len(self.labels) < len(space.names):
            raise StudyError(
                f"too few moments: {len(self.labels)} cannot identify {len(space.names)} "
                f"parameters; {joined(*reasons)}"
            )
        return joined(*reasons)


_RESOLUTION = 1e-4


@dataclass(frozen=True)
class MethodOfMoments(Estimator):
    """The generalised method of moments, in two steps.

    With more conditions than parameters, the term `overidentification` is Hansen's test.
    Conditions may jump, as those of a quantile do.
    """

    example = "moments([x - mean, (x - mean)**2 - sd**2], {mean: 0, sd: 1})"

    name: ClassVar[str] = "moments"
    conditions: tuple[Formula, ...] = param(
        "Formulas of columns and parameters whose mean over the rows is 0 at the truth. A "
        "function may give several, as columns."
    )
    parameters: dict[str, Free] = param("Name -> start, or {start, low, high}.")
    weights: Weights = param("How the conditions are weighed.", default="optimal")
    lags: int = param(
        "Lags of the Newey-West covariance, for a time series.", default=0, at_least=0
    )
    starts: int = param("Searches, from different starts.", default=1, at_least=1)
    diagnostics: bool = param(DIAGNOSTICS, default=False)

    def validate(self) -> None:
        if not self.parameters or not self.conditions:
            raise ConfigError("needs `conditions` and `parameters`")
        if not any(callable(condition.source) for condition in self.conditions):
            require_enough(len(self.conditions), len(self.parameters), ConfigError)
        for name in self.parameters:
            if not any(condition.uses(name) for condition in self.conditions):
                raise ConfigError("is in none of the conditions", f"parameters.{name}")

    @property
    def traits(self) -> Traits:
        return super().traits.replace(
            serial=self.lags > 0, is_diagnostic=is_diagnostic if self.diagnostics else None
        )

    def estimate(self, data: Columns, rng: np.random.Generator) -> Terms:
        space = Space(self.parameters)
        conditions = MomentConditions(self.conditions, space, data, self.lags)
        starts = space.starts(self.starts, rng)
        fit = self._smooth_fit(conditions, space, starts)
        if fit is None:
            fit = self._rough_fit(conditions, space, starts, rows_in(data), rng)
        return MomentView(fit, space.names, conditions.labels, None).result(self.diagnostics)

    def _smooth_fit(
        self, conditions: MomentConditions, space: Space, starts: list[Array]
    ) -> Matched | None:
        """GMM by derivatives. None if the conditions jump, or one has no variance to weigh by."""
        covariance, labels = conditions.covariance(space.start), conditions.labels
        if not np.diag(covariance).all():
            return None
        problem = Problem(conditions.means, space, covariance, _RESOLUTION, labels)
        root = weighting("identity" if self.weights == "identity" else "diagonal", covariance)
        found, doubt = problem.best_of(starts, root)
        problem.covariance = conditions.covariance(found.theta)
        if not np.diag(problem.covariance).all() or conditions.jump_near(
            found.theta, problem.steps_of(found.theta, 2.0)
        ):
            return None
        # The first weights came from the start, so they are renewed once before the second step.
        if self.weights != "identity":
            for weights in ("diagonal", self.weights):
                root = weighting(weights, problem.covariance, labels)
                found = problem.solve(found.theta, root)
                problem.covariance = conditions.covariance(found.theta)
        return problem.matched(found, root, 1.0, np.inf, joined(doubt, conditions.left_out))

    def _rough_fit(
        self,
        conditions: MomentConditions,
        space: Space,
        starts: list[Array],
        rows: int,
        rng: np.random.Generator,
    ) -> Matched:
        """GMM on response surfaces, for conditions that jump.

        The surfaces' width grows as Hall and Sheather's bandwidth for a quantile's density.
        """
        means, covariance = conditions.means, conditions.covariance
        theta, doubt = approach(means, covariance, space, starts, rng)
        points, spread = 3 * Surfaces.points_for(len(theta)), 0.8 * rows ** (1 / 6)
        surfaces = Surfaces(
            means, means, covariance, space, self.weights, conditions.labels, points, spread
        )
        try:
            problem, found, root, _ = surfaces.settle(theta, rng)
        except ValueError as error:
            if np.diag(covariance(theta)).all():
                raise
            at = ", ".join(f"{name} = {x:.4g}" for name, x in space.named(theta).items())
            raise ValueError(f"{error} at {at}; start the search nearer to the data") from None
        problem.covariance = covariance(found.theta)
        # The slopes rest on the rows that jump within the cloud, so the intervals are t's.
        df = spread * math.sqrt(rows) / len(theta)
        warning = joined(doubt, conditions.left_out)
        fit = problem.matched(found, root, 1.0, np.inf, warning, interval_df=df)
        errors = np.array([fit.terms[name].std_error or 0.0 for name in space.names])
        if ties := conditions.tie_near(found.theta, errors):
            bare = {k: Estimate(term.estimate, warning=ties) for k, term in fit.terms.items()}
            return fit._replace(terms=bare)
        return fit

    def truth(self, model: Model) -> Mapping[str, float]:
        """The conditions are the user's, so a `mean` in them need not be the column's."""
        truth = dict(true_values(model, self.parameters))
        claims = {k: value for k, value in truth.items() if k in ("mean", "median", "variance")}
        is_iid = isinstance(model, Iid) and not model.diagnoses
        return truth | confirmed(self, model, claims, model if is_iid else None)
