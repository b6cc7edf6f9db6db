"""The method of simulated moments: matching a model's simulated summaries to the data's."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np

from simexp.base.arrays import Array, Columns
from simexp.base.datasets import Block, rows_in
from simexp.base.methods import Traits
from simexp.base.outputs import Terms, joined
from simexp.base.parameters import param
from simexp.errors import StudyError
from simexp.stats.simulation.estimator import (
    FEW,
    Comparison,
    SimulationEstimator,
    Summaries,
    covariance_of,
    varies,
)
from simexp.stats.simulation.minimum_distance import (
    Matched,
    Problem,
    Solution,
    Weights,
    cost_of_estimating,
    require_enough,
    weighting,
)
from simexp.stats.simulation.moment_view import DIAGNOSTICS, MomentView, is_diagnostic
from simexp.stats.simulation.resampling import resample_rows
from simexp.stats.simulation.surfaces import quadratic_terms

_SIMULATED_SETS = 16
_PAIRS, _RESAMPLES_OF_A_PAIR = 100, 3
_MAX_SD_RATIO = 1.35
"""True over bootstrap standard error. Chance seldom gives this, which leaves 85% coverage."""
_RESOLUTION = 0.3
_ROWS_IN_A_SKETCH = 4000
_JAGGED = 0.008
"""The gaps' roughness, in standard errors, above which the Jacobian needs longer differences."""
_ROUGH = 0.04
"""The roughness above which the search itself is misled."""


class _MomentBootstrap:
    """The gaps' covariance by a moving-block bootstrap of the data, in blocks of `length` rows.

    Where the model holds covariates fixed, the gaps vary less than the summaries do. The same rows
    are then drawn from the data and from data sets simulated at the fit. What the covariates
    explain is in both, and cancels in the difference.
    """

    def __init__(self, comparison: Comparison, draws: int, length: int | None) -> None:
        self._comparison, self._draws = comparison, draws
        self._rows = rows_in(comparison.data)
        self._length = length or math.isqrt(self._rows)
        blocks = resample_rows(comparison.data, draws, comparison.rng, self._length)
        self.resampled = np.concatenate([comparison.summaries.of(block) for block in blocks])
        """(resamples, summaries)."""

    @property
    def interval_df(self) -> float:
        """As for the means of disjoint blocks, which also offsets the variance's downward bias."""
        return math.inf if self._length == 1 else max(self._rows / self._length - 1, 1)

    @property
    def df(self) -> float:
        """The covariance's df. Overlapping blocks are worth 1.5 times as many disjoint ones."""
        return min(self._draws - 1, 1.5 * self.interval_df)

    def covariance_at(self, theta: Array) -> Array:
        comparison = self._comparison
        simulated = self._simulated(theta, _SIMULATED_SETS, comparison.fixed.restart())
        if simulated is None or not _differ_by_row(simulated):
            return covariance_of(self.resampled[:, comparison.live], comparison.labels)
        gaps = np.concatenate(list(self._paired_gaps(simulated)))[:, comparison.live]
        return covariance_of(gaps, comparison.labels) / (1 + 1 / _SIMULATED_SETS)

    def missed_dependence(self, theta: Array) -> str | None:
        """A warning if the bootstrap understates the variance in the model's own data sets.

        It works on the differences of pairs of data sets, in which fixed covariates cancel.
        """
        comparison, rng = self._comparison, np.random.default_rng(0)
        actual, resampled = [], []
        for _ in range(_PAIRS):
            pair = self._simulated(theta, 2, rng)
            if pair is None:
                return None
            numbers = {"row": np.arange(self._rows)}
            drawn = resample_rows(numbers, _RESAMPLES_OF_A_PAIR, rng, self._length)
            rows = np.vstack([numbers["row"], *(block.data["row"] for block in drawn)])
            columns = {k: np.concatenate([x[0][rows], x[1][rows]]) for k, x in pair.items()}
            first, second = np.split(comparison.summaries.of(Block(columns, 2 * len(rows))), 2)
            gaps = (first - second)[:, comparison.live]
            if np.isfinite(gaps).all():
                actual.append(np.abs(gaps[0]))
                resampled.append(np.abs(gaps[1:] - gaps[0]).mean(axis=0))
        if len(actual) < _PAIRS / 2:
            return None
        ratios = np.mean(actual, axis=0) / (np.mean(resampled, axis=0) + 1e-300)
        worst = int(ratios.argmax())
        if ratios[worst] < _MAX_SD_RATIO:
            return None
        return (
            f"resampling finds too little of the spread of `{comparison.labels[worst]}` "
            "in the model's own data sets, as where rows come in groups or depend over long runs, "
            "so the standard errors are too small; raise `block_length`, or use `covariance: "
            "simulation`"
        )

    def _simulated(self, theta: Array, count: int, rng: np.random.Generator) -> Columns | None:
        """`count` data sets at theta; None unless they have as many rows as the data."""
        blocks = list(self._comparison.simulator(theta, count, rng))
        shapes = {x.shape[1:2] for block in blocks for x in block.data.values()}
        if shapes != {(self._rows,)} or any(block.keep is not None for block in blocks):
            return None
        return {name: np.concatenate([b.data[name] for b in blocks]) for name in blocks[0].data}

    def _paired_gaps(self, simulated: Columns) -> Iterator[Array]:
        data, summarise = self._comparison.data, self._comparison.summaries.of
        numbers = {"row": np.arange(self._rows)}
        for drawn in resample_rows(numbers, self._draws, self._comparison.rng, self._length):

            def summaries(columns: Columns, drawn: Block = drawn) -> Array:
                rows = drawn.data["row"]
                return summarise(Block({k: x[rows] for k, x in columns.items()}, drawn.size))

            own = [
                summaries({k: x[index] for k, x in simulated.items()})
                for index in range(_SIMULATED_SETS)
            ]
            yield summaries(data) - np.mean(own, axis=0)


def _differ_by_row(simulated: Columns) -> bool:
    """Whether a column's mean differs by row, as a fixed covariate's does: a one-way ANOVA."""
    for x in simulated.values():
        if x.dtype.kind not in "fiub":
            return True
        x = x.reshape(_SIMULATED_SETS, -1).astype(float)
        x = x[:, np.isfinite(x).all(axis=0)]
        if x.shape[1] < 2:
            continue
        x -= x.mean(axis=1, keepdims=True)
        between, within = _SIMULATED_SETS * x.mean(axis=0).var(), x.var(axis=0, ddof=1).mean()
        if between > (2 + 10 / math.sqrt(x.shape[1])) * within:
            return True
    return False


@dataclass(frozen=True)
class MomentMatching(SimulationEstimator):
    _: KW_ONLY
    simulations: int = param(
        "Data sets at each parameter, with draws that stay fixed.", default=20, at_least=1
    )
    weights: Weights = param("How the moments are weighed.", default="optimal")
    covariance: Literal["simulation", "bootstrap"] = param(
        "The moments' covariance: simulated at the fit, or from the data by block bootstrap, "
        "which does not assume the model's tails.",
        default="simulation",
    )
    covariance_draws: int = param("Data sets behind that covariance.", default=300, at_least=20)
    block_length: int | None = param(
        "For the bootstrap: 1 for independent rows; by default sqrt(n).", default=None, at_least=1
    )
    starts: int = param("Searches, from different starts.", default=1, at_least=1)
    smoothed: bool = param(
        "Finish by matching a quadratic surface fitted to fresh simulations around the fit, even "
        "where a trial finds the moments smooth enough.",
        default=False,
    )
    diagnostics: bool = param(DIAGNOSTICS, default=False)

    def summaries(self, data: Columns, rng: np.random.Generator) -> Summaries:
        """The data's own summaries, and the function that gives a block's."""
        raise NotImplementedError

    @property
    def traits(self) -> Traits:
        return super().traits.replace(is_diagnostic=is_diagnostic if self.diagnostics else None)

    def estimate(self, data: Columns, rng: np.random.Generator) -> Terms:
        """Minimises g' W g, with g the mean of the simulated summaries less the data's."""
        comparison = Comparison(self, data, self.summaries(data, rng), rng)
        require_enough(len(comparison.labels), len(self.parameters), StudyError)
        fit = _Search(self, comparison).fit()
        view = MomentView(fit, comparison.space.names, comparison.labels, comparison.observed)
        return view.result(self.diagnostics)


class _Search:
    """The two-step estimator, with a fallback to response surfaces where the gaps are rough.

    The first step has diagonal or identity weights. With more summaries than parameters, a second
    has the weights that were asked for.
    """

    def __init__(self, options: MomentMatching, comparison: Comparison) -> None:
        self._options, self._comparison = options, comparison
        self._resamples = options.covariance == "bootstrap"
        draws = options.covariance_draws if self._resamples else FEW
        self._bootstrap = _MomentBootstrap(comparison, draws, options.block_length)
        self._df = self._bootstrap.df if self._resamples else options.covariance_draws - 1

    def fit(self) -> Matched:
        options, comparison = self._options, self._comparison
        starts = comparison.space.starts(options.starts, comparison.rng)
        pilot = self._pilot_covariance()
        if pilot is None:
            return self._rough(starts)
        problem = self._problem(pilot)
        root = self._root("identity" if options.weights == "identity" else "diagonal", pilot)
        found, warning = problem.best_of(starts, root)
        roughness = problem.roughness(found.theta)
        if roughness > _ROUGH or not found.converged or _misses_exact_fit(problem, found):
            return self._rough(starts)

        was_live, covariance = comparison.live, self._covariance_at_the_fit(found.theta)
        if (comparison.live & ~was_live).any():  # such as the share of a rare event, not yet tried
            return self._rough(starts)
        problem.covariance = covariance
        has_changed = not np.array_equal(was_live, comparison.live)
        if has_changed:
            steps, problem = problem.steps, self._problem(covariance)
            problem.steps = steps
        if has_changed or len(covariance) > len(found.theta):
            root = self._root(options.weights, covariance)
            found = problem.solve(found.theta, root)
        if roughness > _JAGGED and not found.converged:
            return self._rough(starts)
        if roughness > _JAGGED and not options.smoothed:
            problem.widen(found.theta, 1.5)
        warning = joined(warning, comparison.left_out)
        fit = self._matched(problem, found, root, 1 + 1 / options.simulations, warning)
        errors = np.array([fit.terms[name].std_error or np.nan for name in comparison.space.names])
        if not options.smoothed or np.isnan(errors).any():
            return fit
        return self._smoothed(problem, found, errors, root, warning)

    def _root(self, weights: Weights, covariance: Array) -> Array:
        return weighting(weights, covariance, self._comparison.labels)

    def _problem(self, covariance: Array) -> Problem:
        comparison, simulations = self._comparison, self._options.simulations
        few = max(4, _ROWS_IN_A_SKETCH // rows_in(comparison.data))
        sketch = comparison.gaps(few) if few < simulations else None
        gaps = comparison.gaps(simulations)
        return Problem(gaps, comparison.space, covariance, _RESOLUTION, comparison.labels, sketch)

    def _pilot_covariance(self) -> Array | None:
        """S by bootstrap of the data. None if fewer moments vary than there are parameters."""
        comparison, resampled = self._comparison, self._bootstrap.resampled
        covariance = covariance_of(resampled, comparison.labels)
        comparison.live = live = varies(resampled[np.isfinite(resampled).all(axis=1)])
        return covariance[live][:, live] if live.sum() >= len(comparison.space.names) else None

    def _covariance_at_the_fit(self, theta: Array) -> Array:
        """S at theta. It also updates `live`, the mask of the moments that vary."""
        comparison = self._comparison
        if self._resamples:
            if not comparison.is_deterministic:  # then the data alone shows what varies
                comparison.keep_those_that_vary(comparison.simulated(theta, FEW))
            return self._bootstrap.covariance_at(theta)
        simulated = comparison.simulated(theta, self._options.covariance_draws, fresh=True)
        comparison.keep_those_that_vary(simulated)
        return covariance_of(simulated[:, comparison.live], comparison.labels)

    def _matched(
        self,
        problem: Problem,
        found: Solution,
        root: Array,
        inflation: float,
        warning: str | None,
        is_rough: bool = False,
    ) -> Matched:
        spare = len(root) - len(found.theta)
        widening = cost_of_estimating(self._options.weights, spare, self._df)
        if widening < 1.05 and not is_rough:  # too little to matter
            widening = 1.0
        df = self._bootstrap.interval_df if self._resamples else math.inf
        unlike = self._options._unlike(self._comparison.data, found.theta, self._resamples)
        missed = self._bootstrap.missed_dependence(found.theta) if self._resamples else None
        warning = joined(warning, unlike, missed)
        return problem.matched(found, root, inflation, self._df, warning, widening, df)

    def _rough(self, starts: list[Array]) -> Matched:
        options, comparison = self._options, self._comparison

        def covariance_at(theta: Array) -> Array:
            if self._resamples:
                return self._bootstrap.covariance_at(theta)
            return comparison.covariance_at(theta, options.covariance_draws)

        fit = comparison.rough_fit(starts, options.weights, options.simulations, covariance_at)
        problem, found, root, _ = fit.settled
        return self._matched(problem, found, root, fit.inflation, fit.warning, is_rough=True)

    def _smoothed(
        self, rough: Problem, found: Solution, errors: Array, root: Array, warning: str | None
    ) -> Matched:
        """Refit on a quadratic over three standard errors each way, whose noise adds variance."""
        space, centre, rng = rough.space, found.theta, self._comparison.rng

        def basis(theta: Array) -> Array:
            return quadratic_terms(np.atleast_2d((theta - centre) / errors))

        low = np.maximum(centre - 3 * errors, space.low)
        high = np.minimum(centre + 3 * errors, space.high)
        points = rng.uniform(low, high, (10 * basis(centre).shape[1], len(centre)))
        each = -(-self._options.simulations // 4)
        values = np.array(list(map(self._comparison.gaps(each, fresh=True), points)))
        usable = np.isfinite(values).all(axis=1)
        solver = np.linalg.pinv(basis(points[usable]))
        coefficients = solver @ values[usable]
        problem = Problem(
            lambda theta: (basis(theta) @ coefficients)[0], space, rough.covariance, 1e-4
        )
        found = problem.solve(found.theta, root)
        inflation = 1 + float(np.square(basis(found.theta) @ solver).sum()) / each
        return self._matched(problem, found, root, inflation, warning)


def _misses_exact_fit(problem: Problem, found: Solution) -> bool:
    """Whether it has as many moments as parameters, and yet misses them away from any bound."""
    theta, space, gaps = found.theta, problem.space, problem.gaps(found.theta)
    is_inside = ((space.low < theta) & (theta < space.high)).all()
    misses = (gaps**2 > np.diag(problem.covariance)).any()
    return bool(len(gaps) == len(theta) and is_inside and misses)
