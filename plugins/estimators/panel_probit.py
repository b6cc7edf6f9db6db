from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np
import scipy

import simexp
from simexp import Array, Columns, Model, StudyError, Terms, param
from simexp.plugins.models.panel_probit import PanelProbit as PanelModel
from simexp.stats.regression.estimator import RegressionEstimator
from simexp.stats.truths import WITHHELD
from simexp.toolkit import (
    Free,
    Space,
    cluster_codes,
    design_matrix,
    ghk,
    maximise,
    probit,
    regressor_names,
)

_EDGE = 0.999


class _Units(NamedTuple):
    """The units that have equally many rows."""

    rows: Array
    """(units, periods): where each unit's rows are in the data."""
    distances: Array
    """(patterns, periods, periods): between the periods of each distinct pattern of times."""
    pattern: Array
    """(units,): which pattern each unit has."""
    u: Array
    """(units, draws, periods - 1): the uniforms for GHK."""


@dataclass(frozen=True)
class PanelProbit(RegressionEstimator):
    """A probit with errors correlated within units, by simulated likelihood on GHK.

    Panels may be unbalanced and rows in any order. Coefficients are on the scale of a total error
    variance of 1. Each unit gets its own random shift of a Sobol sequence.
    """

    example = "panel_probit(y, [x], draws=16)"
    example_study: ClassVar[Mapping[str, object]] = {"model": "panel_probit(60, {x: 1})"}

    id: str = param("The column of units.", default="id")
    time: str = param("The column of periods: whole numbers, for ar1.", default="time")
    errors: Literal["random_effect", "ar1"] = param(
        "random_effect: any two periods have correlation rho. ar1: rho to the power of "
        "their distance.",
        default="random_effect",
    )
    draws: int = param("Draws for each unit; best a power of 2.", default=128, at_least=1)

    def names(self, data: Columns) -> list[str]:
        return regressor_names(data, self.regressors, self.response, self.id, self.time)

    def estimate(self, data: Columns, rng: np.random.Generator) -> Terms:
        y, x, complete = design_matrix(data, self.response, self.names(data), self.intercept)
        unit = cluster_codes(data, self.id)[1][complete]
        time = simexp.column(data, self.time)[complete]
        order = np.lexsort((time, unit))
        y, x, unit, time = y[order], x[order], unit[order], time[order]
        if np.isnan(time).any() or ((np.diff(unit) == 0) & (np.diff(time) == 0)).any():
            raise StudyError(
                f"each row needs its own {self.id!r} and {self.time!r}, but some repeat or "
                "are missing"
            )
        if self.errors == "ar1" and np.any(np.mod(time - time[0], 1)):
            raise StudyError(f"with ar1 errors, {self.time!r} must count whole periods")
        if not (np.diff(unit) == 0).any():
            raise ValueError("no unit has two periods, so rho cannot be estimated")
        rho = Free(0.3, -_EDGE if self.errors == "ar1" else 0, _EDGE)
        space = Space({**pooled_start(y, x, self.term_names(data)), "rho": rho})
        groups, sign = list(self._groups(unit, time, rng)), 2 * y - 1

        def each(theta: Array) -> Array:
            """Each unit's log P(sign (x beta + e) > 0 in all periods), e ~ N(0, rho^distance)."""
            index, logs = sign * (x @ theta[:-1]), []
            for rows, distances, pattern, u in groups:
                root = np.linalg.cholesky(theta[-1] ** distances)[pattern]
                root = root * sign[rows][:, :, None] * sign[rows][:, None, :]
                logs.append(np.log(ghk(-index[rows], np.inf, root, u).mean(axis=1)))
            return np.concatenate(logs)

        found = maximise(each, space)
        return found.terms(space, found.covariance)

    def truth(self, model: Model) -> Mapping[str, float]:
        truth = self._coefficients(model, "probit")
        if isinstance(model, PanelModel) and model.errors != self.errors and model.periods > 2:
            truth["rho"] = WITHHELD if model.rho else 0.0
        return truth

    def _groups(self, unit: Array, time: Array, rng: np.random.Generator) -> Iterator[_Units]:
        _, first, counts = np.unique(unit, return_index=True, return_counts=True)
        engine = scipy.stats.qmc.Sobol(max(counts.max() - 1, 1), rng=int(rng.integers(2**63)))
        sobol = engine.random_base2((self.draws - 1).bit_length())[: self.draws]
        points = (sobol * 2**30).astype(np.int64)
        for count in np.unique(counts):
            rows = first[counts == count, None] + np.arange(count)
            times, pattern = np.unique(time[rows] - time[rows[:, :1]], axis=0, return_inverse=True)
            distances = np.abs(times[:, :, None] - times[:, None, :])
            shifts = rng.integers(2**30, size=(len(rows), 1, count - 1))
            u = ((points[:, : count - 1] ^ shifts) + 0.5) / 2**30
            yield _Units(
                rows,
                np.round(distances) if self.errors == "ar1" else distances > 0,
                pattern.ravel(),
                u,
            )


def pooled_start(y: Array, x: Array, names: Sequence[str]) -> dict[str, Free]:
    """Starting values from the pooled probit. `x` (rows, k) includes any intercept."""
    fit = probit(y[None], [column[None] for column in x.T], intercept=False)
    if fit.error is not None and fit.error[0]:
        raise ValueError(fit.error[0])
    return {name: Free(value) for name, value in zip(names, fit.coefficients[0], strict=True)}
