"""Kernel estimates of the density of simulated rows."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

import simexp
from simexp import Array, Columns, Estimate, StudyError, Terms, joined, param
from simexp.stats.simulation.estimator import (
    FEW,
    Comparison,
    SimulationEstimator,
    Summaries,
    varies,
)
from simexp.toolkit import Block, Problem

_CELLS = {1: 256, 2: 64, 3: 32}
_EDGE = 4.5
_KNOTS = 200
_CHUNK_VALUES = 2**16


class NormalScores:
    """Maps each column, in order, to about a standard normal for rows like `rows`.

    A kernel of one width then suits skewed, bounded and heavy-tailed columns alike.
    """

    def __init__(self, rows: Array) -> None:
        self._maps = []
        edge = -float(scipy.special.ndtri(0.5 / len(rows)))
        shares = scipy.special.ndtr(np.linspace(-edge, edge, _KNOTS))
        for x in np.sort(rows, axis=0).T:
            knots = np.unique(np.quantile(x, shares, method="closest_observation"))
            ranks = (np.searchsorted(x, knots) + np.searchsorted(x, knots, "right")) / 2
            self._maps.append((knots, scipy.special.ndtri(ranks / len(x))))

    def cells(self, rows: Array) -> Array:
        """For each row, the number of its cell in a grid over the scores."""
        count, numbers = _CELLS[len(self._maps)], np.zeros(len(rows), dtype=np.intp)
        for x, (knots, scores) in zip(rows.T, self._maps, strict=True):
            place = (np.interp(x, knots, scores) + _EDGE) * (count / (2 * _EDGE))
            numbers = numbers * count + np.clip(place, 0, count - 1).astype(np.intp)
        return numbers

    def log_density(self, rows: Array, bandwidth: float) -> Array:
        """By cell, the log of the smoothed share of `rows`, with a floor for empty cells."""
        size = len(self._maps)
        count = _CELLS[size]
        counts = np.bincount(self.cells(rows), minlength=count**size).reshape((count,) * size)
        width = bandwidth * count / (2 * _EDGE)
        smooth = scipy.ndimage.gaussian_filter(counts.astype(float), width, mode="constant")
        floor = 3 / max(width * math.sqrt(2 * math.pi), 1) ** size  # three rows' worth
        return np.log((smooth.ravel() + floor) / len(rows))


def kernel_log_likelihood(observed: Array, rows: Array, bandwidth: float) -> float:
    """The log-likelihood of the `observed` rows under a normal kernel estimate from `rows`.

    The simulated `rows` are drawn towards their mean, so that smoothing adds no variance.
    """
    mean, width = rows.mean(axis=0), bandwidth * rows.std(axis=0)
    centres = (rows - mean) * math.sqrt(1 - bandwidth**2) / width
    points = (observed - mean) / width
    # Far from every centre the sum underflows, so it is taken relative to the nearest.
    total = -len(points) * np.log(width * math.sqrt(2 * math.pi)).sum()
    for chunk in np.array_split(points, -(-len(points) * len(centres) // _CHUNK_VALUES)):
        if len(chunk):
            squares = scipy.spatial.distance.cdist(chunk, centres, "sqeuclidean")
            nearest = squares.min(axis=1)
            relative = np.exp(-np.minimum(squares - nearest[:, None], 200) / 2)
            total += (np.log(relative.mean(axis=1)) - nearest / 2).sum()
    return float(total)


MAX_COLUMNS = 3
_SHARES = (0.1, 0.3, 0.5, 0.7, 0.9)
_KERNEL_ROWS = 50_000
_HEIGHT_ROWS = 5000
_COVARIANCE_DRAWS = 400


@dataclass(frozen=True)
class SimulatedDensity(SimulationEstimator):
    """Fits by the likelihood that a kernel estimate from simulated rows gives to the data.

    For independent rows of up to three columns. Smoothing would bias its maximum, so the fit is
    where the data's score, the slope of that likelihood, is that of the model's own data sets.
    """

    example = "simulated_density(iid, {mean: 0, sd: {start: 1, low: 0}})"

    _corrections = ("the kernel biased it, and its standard errors were too small",)

    columns: tuple[str, ...] = param("The columns to use; by default all.", default=())
    simulations: int = param(
        "Data sets behind each kernel estimate, or more where they would be under 50,000 rows.",
        default=20,
        at_least=1,
    )
    bandwidth: float | None = param(
        "In standard deviations of each column's normal scores; by default the normal reference "
        "rule.",
        default=None,
        above=0,
        below=1,
    )

    def estimate(self, data: Columns, rng: np.random.Generator) -> Terms:
        names = self.columns or tuple(data)
        if len(names) > MAX_COLUMNS:
            raise StudyError(
                f"a kernel estimate needs {MAX_COLUMNS} columns or fewer; choose `columns`"
            )
        observed = _rows(Block.of(data), names)
        if len(observed) <= len(self.parameters):
            raise ValueError(f"the data has only {len(observed)} complete rows")
        pilot = Comparison(self, data, _plain_summaries(data, names, observed), rng)
        theta, doubt = pilot.come_near([pilot.space.start], drops=False)

        def rows_at(theta: Array, wanted: int) -> Array:
            count = max(self.simulations, -(-wanted // len(observed)))
            blocks = pilot.simulator(theta, count, pilot.fixed.restart())
            return np.concatenate([observed[:0], *(_rows(block, names) for block in blocks)])

        for _ in range(2):  # a score taken far from the fit loses precision, so it is taken again
            steps = _steps(pilot, theta)
            scores, caution = self._scores(data, names, pilot, theta, steps, rows_at)
            comparison = Comparison(self, data, scores, rng)
            covariance_at = functools.partial(comparison.covariance_at, count=_COVARIANCE_DRAWS)
            fit = comparison.rough_fit([theta], "optimal", self.simulations, covariance_at)
            problem, found, root, _ = fit.settled
            is_near, theta = (np.abs(found.theta - theta) < 2 * np.abs(steps)).all(), found.theta
            if is_near:
                break
        warning = joined(doubt, fit.warning, caution, self._unlike(data, theta))
        terms = problem.terms(found, root, fit.inflation, _COVARIANCE_DRAWS - 1, warning)
        rows = rows_at(theta, 0)[: max(_HEIGHT_ROWS, len(observed))]
        height = kernel_log_likelihood(observed, rows, self._bandwidth(rows))
        return {**terms, "log_likelihood": Estimate(height)}

    def _bandwidth(self, rows: Array) -> float:
        return self.bandwidth or min(len(rows) ** (-1 / (rows.shape[1] + 4)), 0.9)

    def _scores(
        self,
        data: Columns,
        names: Sequence[str],
        pilot: Comparison,
        theta: Array,
        steps: Array,
        rows_at: Callable[[Array, int], Array],
    ) -> tuple[Summaries, str | None]:
        """For each parameter, the mean over the rows of the log density's rise across a step.

        With them comes a warning if one rests on too few rows to be about normal.
        """
        here = rows_at(theta, _KERNEL_ROWS)
        grid, bandwidth, space = NormalScores(here), self._bandwidth(here), pilot.space

        def log_density(at: Array) -> Array:
            rows = rows_at(at, _KERNEL_ROWS) if space.holds(at) else here
            return grid.log_density(rows if len(rows) else here, bandwidth)

        table = np.column_stack(
            [log_density(theta + move) - log_density(theta - move) for move in np.diag(steps)]
        )
        labels = [f"the score of {name}" for name in space.names]
        scores = _means_of(labels, lambda rows: table[grid.cells(rows)], data, names)
        return scores, _edge_warning(table[grid.cells(here)], space.names)


def _edge_warning(scores: Array, names: Sequence[str]) -> str | None:
    squares = np.sort(np.square(scores - np.median(scores, axis=0)), axis=0)
    shares = squares[-max(len(squares) // 12, 1) :].sum(axis=0) / (squares.sum(axis=0) + 1e-300)
    if shares.max() < 0.93:
        return None
    return (
        f"nearly all that the data says of {names[int(shares.argmax())]} is in a few rows, as "
        "where it sets the edge of their range, so its standard error is unreliable"
    )


def _steps(pilot: Comparison, theta: Array) -> Array:
    """For each parameter, a step that changes the density clearly, but not its whole shape."""
    values = pilot.simulated(theta, FEW)
    live, gaps = varies(values), pilot.gaps(FEW)
    covariance = np.diag(values.var(axis=0, ddof=1)[live])
    problem = Problem(lambda at: gaps(at)[live], pilot.space, covariance, 1.0)
    rows = len(next(iter(pilot.data.values())))
    problem.steps = problem.steps_of(theta, 3.0)
    problem.widen(theta, max(3.0, 0.15 * rows**0.5))
    return problem.steps


def _rows(block: Block, names: Sequence[str]) -> Array:
    """The complete rows of all its data sets."""
    rows = np.column_stack([simexp.column(block.data, name).ravel() for name in names])
    usable = ~np.isnan(rows).any(axis=1)
    return rows[usable if block.keep is None else usable & block.keep.ravel()]


def _means_of(
    labels: Sequence[str], features: Callable[[Array], Array], data: Columns, names: Sequence[str]
) -> Summaries:
    """The means, over a data set's complete rows, of the (rows, labels) that `features` gives."""

    def summarise(block: Block) -> Array:
        columns = np.stack([simexp.column(block.data, name) for name in names], axis=-1)
        columns = columns.reshape(block.size, -1, len(names))
        usable = ~np.isnan(columns).any(axis=-1)
        if block.keep is not None:
            usable &= block.keep
        values = features(np.nan_to_num(columns).reshape(-1, len(names)))
        sums = np.einsum("ij,ijk->ik", usable, values.reshape(*usable.shape, -1))
        return np.asarray(sums / usable.sum(axis=1)[:, None])

    return Summaries(labels, summarise(Block.of(data))[0], summarise)


def _plain_summaries(data: Columns, names: Sequence[str], observed: Array) -> Summaries:
    """Enough to come near the fit from afar: each column's place and spread, its shares below the
    data's quantiles, and how the columns go together.
    """
    cuts = np.quantile(observed, _SHARES, axis=0)
    centre = cuts[len(_SHARES) // 2]
    spread = np.abs(observed - centre).mean(axis=0)
    spread[spread == 0] = 1
    pairs = list(itertools.combinations(range(len(names)), 2))

    def features(rows: Array) -> Array:
        # This grows without limit, so it points the way from afar, but slowly, for heavy tails.
        z = np.arcsinh((rows - centre) / spread)
        products = [z[:, [i]] * z[:, [j]] for i, j in pairs]
        return np.hstack([z, np.abs(z), *(rows <= cut for cut in cuts), *products])

    labels = [f"summary {k + 1}" for k in range(features(observed[:1]).shape[1])]
    return _means_of(labels, features, data, names)
