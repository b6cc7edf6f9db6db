from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from simexp import Array, Columns, ConfigError, Estimator, Formula, Model, StudyError, Terms, param
from simexp.plugins.estimators._pilots import confirmed
from simexp.plugins.models.iid import Iid
from simexp.toolkit import (
    Free,
    Problem,
    Space,
    Weights,
    formula_inputs,
    require_enough,
    rows_in,
    true_values,
    weighting,
)


@dataclass(frozen=True)
class MethodOfMoments(Estimator):
    """The generalised method of moments, in two steps.

    With more conditions than parameters, the term `overidentification` is Hansen's test.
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

    def validate(self) -> None:
        if not self.parameters or not self.conditions:
            raise ConfigError("needs `conditions` and `parameters`")
        if not any(callable(condition.source) for condition in self.conditions):
            require_enough(len(self.conditions), len(self.parameters), ConfigError)
        for name in self.parameters:
            if not any(condition.uses(name) for condition in self.conditions):
                raise ConfigError("is in none of the conditions", f"parameters.{name}")

    @property
    def _is_serial(self) -> bool:
        return self.lags > 0

    def estimate(self, data: Columns, rng: np.random.Generator) -> Terms:
        space, n = Space(self.parameters), rows_in(data)
        clashes = space.names & data.keys()
        if clashes:
            raise StudyError(f"{next(iter(clashes))!r} is both a parameter and a column")

        def contributions(theta: Array, data: Columns = data) -> Array:
            """(rows, conditions)."""
            others: dict[str, float | Columns] = {**space.named(theta)}
            if "data" not in data:
                others["data"] = data
            values = [
                np.asarray(c.evaluate(formula_inputs(c, data, others)), float)
                for c in self.conditions
            ]
            if any(v.shape[:1] != (n,) for v in values):
                raise StudyError(f"each condition must give a value for each of the {n} rows")
            return np.column_stack(values)

        at_start = contributions(space.start)
        require_enough(at_start.shape[1], len(space.names), StudyError)
        usable = np.asarray(np.isfinite(at_start).all(axis=1))
        lacking = any(np.isnan(x).any() for x in data.values() if x.dtype.kind == "f")
        if not usable.any() or not (lacking or usable[usable.argmax() :].all()):  # lags leave gaps
            raise ValueError("the conditions are not finite at the start")

        def covariance(theta: Array) -> Array:
            """Newey and West's, of the conditions' means: lag k has weight 1 - k / (lags + 1)."""
            g = contributions(theta)[usable]
            g, count = g - g.mean(axis=0), len(g)
            if self.lags:  # a row that is missing keeps its place, and adds nothing
                g, present = np.zeros((n, g.shape[1])), g
                g[usable] = present
            total = g.T @ g
            for lag in range(1, min(self.lags, len(g) - 1) + 1):
                cross = (1 - lag / (self.lags + 1)) * g[lag:].T @ g[:-lag]
                total += cross + cross.T
            return total / count**2

        problem = Problem(
            lambda theta: contributions(theta)[usable].mean(axis=0),
            space,
            covariance(space.start),
            1e-4,
        )
        root = weighting(
            "identity" if self.weights == "identity" else "diagonal", problem.covariance
        )
        found, doubt = problem.best_of(space.starts(self.starts, rng), root)
        # The first weights came from the start, so they are renewed once before the second step.
        if self.weights != "identity":
            for weights in ("diagonal", self.weights):
                problem.covariance = covariance(found.theta)
                root = weighting(weights, problem.covariance)
                found = problem.solve(found.theta, root)
        problem.covariance = covariance(found.theta)
        return problem.terms(found, root, 1.0, np.inf, doubt)

    def truth(self, model: Model) -> Mapping[str, float]:
        """The conditions are the user's, so a `mean` in them need not be the column's."""
        truth = dict(true_values(model, self.parameters))
        claims = {k: value for k, value in truth.items() if k in ("mean", "median", "variance")}
        is_iid = isinstance(model, Iid) and not model.diagnoses
        return truth | confirmed(self, model, claims, model if is_iid else None)
