from __future__ import annotations

import math
from collections.abc import Mapping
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
    Terms,
    joined,
    param,
)
from simexp.plugins.estimators._conditions import Conditions
from simexp.plugins.estimators._moment_view import DIAGNOSTICS, MomentView, is_diagnostic
from simexp.plugins.estimators._pilots import confirmed
from simexp.plugins.models.iid import Iid
from simexp.toolkit import (
    Free,
    Matched,
    Problem,
    Space,
    Surfaces,
    Weights,
    approach,
    require_enough,
    rows_in,
    true_values,
    weighting,
)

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
    def _is_serial(self) -> bool:
        return self.lags > 0

    def _is_aside(self, term: str) -> bool:
        return self.diagnostics and is_diagnostic(term)

    def estimate(self, data: Columns, rng: np.random.Generator) -> Terms:
        space = Space(self.parameters)
        conditions = Conditions(self.conditions, space, data, self.lags)
        starts = space.starts(self.starts, rng)
        fit = self._smooth_fit(conditions, space, starts)
        if fit is None:
            fit = self._rough_fit(conditions, space, starts, rows_in(data), rng)
        return MomentView(fit, space.names, conditions.labels, None).result(self.diagnostics)

    def _smooth_fit(
        self, conditions: Conditions, space: Space, starts: list[Array]
    ) -> Matched | None:
        """None if the conditions jump, or if one is constant where the search takes its weights."""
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
        conditions: Conditions,
        space: Space,
        starts: list[Array],
        rows: int,
        rng: np.random.Generator,
    ) -> Matched:
        """The cloud's width grows as that of Hall and Sheather for a quantile's density."""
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
