from __future__ import annotations

import ast
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy

from simexp import Array, Formula, Integral, Integrator, Real, StudyError, Terms, param
from simexp.plugins.samplers.normal import Normal
from simexp.stats.integration.averaging import POINTS, AveragingScheme
from simexp.stats.integration.error_bars import to_tolerance
from simexp.toolkit import Design, Points, Supply, require_at_run

_MAX_STAGES, _MAX_STAGE_SIZE = 10, 20_000
_DEFENSIVE = 0.1


@dataclass(frozen=True)
class CrossEntropy(Integrator):
    """Importance sampling for a rare event, with a proposal found by the cross-entropy method.

    The variables are written as functions of standard normals, whose means and spreads are
    moved by stages towards the event. That takes at most half of the draws; the estimate comes
    from fresh ones. A tenth of those come from a wide normal at 0, against a part of the event
    that the search has missed.
    """

    example_study: ClassVar[Mapping[str, object]] = {
        "integral": {
            "function": "z > 3",
            "variables": {"z": "normal"},
            "draws": 2000,
            "exact": "normal_cdf(-3)",
        }
    }

    score: Formula | None = param(
        "A formula that is above 0 on the event. For a function such as `x > 3` it is found.",
        default=None,
    )
    elite: float = param(
        "The share of each stage that the next is fitted to.", default=0.1, above=0, below=1
    )
    points: Design = param(POINTS, default="plain")

    def integrate(self, integral: Integral, rng: np.random.Generator) -> Terms:
        integral.check_proposal({})
        probe, score = Supply(rng, 2), self.score or _margin(integral.function)
        require_at_run(score, list(integral.draw(probe).values), "score")
        integral.check_pointwise([score])
        mean, sd, spent = self._adapt(integral, score, probe.dimension, rng)
        wide = math.sqrt(1 + (mean @ mean + (sd * sd - 1).sum()) / len(mean))

        def draw(supply: Supply) -> tuple[dict[str, Any], Array]:
            e = np.column_stack([supply.take(Normal()) for _ in range(len(mean) + 1)])
            is_wide = e[:, -1:] < scipy.special.ndtri(_DEFENSIVE)
            z = np.where(is_wide, wide * e[:, :-1], mean + sd * e[:, :-1])
            log_g = np.logaddexp(
                math.log(1 - _DEFENSIVE) + _log_normal(z, mean, sd),
                math.log(_DEFENSIVE) + _log_normal(z, 0, wide),
            )
            values, log_w = integral.draw(Points.of_normals(z))
            return values, _log_normal(z, 0, 1) - log_g + (0 if log_w is None else log_w)

        recipe = AveragingScheme(self.points, reports_weights=True)
        return to_tolerance(
            integral, lambda budget: recipe.once(integral, draw, len(mean) + 1, budget, rng), spent
        )

    def _adapt(
        self, integral: Integral, score: Formula, dimension: int, rng: np.random.Generator
    ) -> tuple[Array, Array, int]:
        """The mean and sd of the proposal's normals, each (dimension,), and the draws spent.

        Each stage fits them to its highest-scoring draws, weighted by target over proposal.
        """
        size = min(integral.budget // (2 * _MAX_STAGES), _MAX_STAGE_SIZE)
        if size * self.elite < 5:
            raise StudyError(f"needs at least {math.ceil(10 * _MAX_STAGES / self.elite)} draws")
        mean, sd = np.zeros(dimension), np.ones(dimension)
        for stage in range(1, _MAX_STAGES + 1):
            z = mean + sd * rng.standard_normal((size, dimension))
            scores = np.nan_to_num(
                integral.at(score, integral.draw(Points.of_normals(z)).values, size), nan=-np.inf
            )
            level = min(np.quantile(scores, 1 - self.elite), 0)
            best = z[scores >= level]
            log_w = _log_normal(best, 0, 1) - _log_normal(best, mean, sd)
            weights = np.exp(log_w - log_w.max())
            mean = np.average(best, 0, weights)
            # A spread under the target's would make the weights' variance infinite.
            sd = np.sqrt(np.maximum(np.average((best - mean) ** 2, 0, weights), 1))
            if level == 0:
                return mean, sd, stage * size
        return mean, sd, _MAX_STAGES * size


def _log_normal(z: Array, mean: Real, sd: Real) -> Array:
    """The log density of each row of `z` (points, dimension), less its constant in 2 pi."""
    return (-0.5 * ((z - mean) / sd) ** 2 - np.log(sd)).sum(axis=1)


@functools.cache
def _margin(function: Formula | None) -> Formula:
    """`a - b` for the function `a > b`."""
    text = function.identity() if function else None
    tree = ast.parse(text, mode="eval").body if isinstance(text, str) else None
    match tree:
        case ast.Compare(larger, [ast.Gt() | ast.GtE()], [smaller]):
            return Formula(f"({ast.unparse(larger)}) - ({ast.unparse(smaller)})")
        case ast.Compare(smaller, [ast.Lt() | ast.LtE()], [larger]):
            return Formula(f"({ast.unparse(larger)}) - ({ast.unparse(smaller)})")
    raise StudyError("needs `score`: a formula that is above 0 on the event and rises towards it")
