from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

import simexp
from simexp import Array, Columns, StudyError, Terms, param
from simexp.plugins.estimators._simulating import Simulating
from simexp.toolkit import FixedDraws, Space, maximise, rows_in, sandwich

MAX_COLUMNS = 3
_CHUNK_VALUES = 2**16


@dataclass(frozen=True)
class SimulatedDensity(Simulating):
    """Maximises the likelihood that a kernel estimate from simulated rows gives to the data.

    For independent rows of up to three continuous columns. The simulated rows are drawn towards
    their mean so that smoothing adds no variance; it still biases other features of the shape.
    """

    example = "simulated_density(iid, {mean: 0, sd: {start: 1, low: 0}})"

    columns: tuple[str, ...] = param("The columns to use; by default all.", default=())
    simulations: int = param(
        "Data sets at each parameter, with draws that stay fixed.", default=20, at_least=1
    )
    bandwidth: float | None = param(
        "In standard deviations of each simulated column; by default the normal reference rule.",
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
        space, fixed, simulator = Space(self.parameters), FixedDraws(rng), self.simulator(data)
        observed = _rows(data, names, None)
        h = self.bandwidth or min(
            (self.simulations * rows_in(data)) ** (-1 / (len(names) + 4)), 0.9
        )

        def each(theta: Array) -> Array:
            blocks = [
                _rows(b.data, names, b.keep)
                for b in simulator(theta, self.simulations, fixed.restart())
            ]
            if not blocks:
                return np.full(len(observed), -np.inf)
            rows = np.concatenate(blocks)
            mean, width = rows.mean(axis=0), h * rows.std(axis=0)
            centres = (rows - mean) * math.sqrt(1 - h * h) / width
            points = (observed - mean) / width
            chunks = np.array_split(points, -(-len(points) * len(centres) // _CHUNK_VALUES))
            logs = np.concatenate(
                [_log_mean_kernel(chunk, centres) for chunk in chunks if len(chunk)]
            )
            return logs - np.log(width * math.sqrt(2 * math.pi)).sum()

        found = maximise(each, space)
        return found.terms(space, sandwich(each, space, found) * (1 + 1 / self.simulations))


def _rows(data: Columns, names: Sequence[str], keep: Array | None) -> Array:
    rows = np.column_stack([simexp.column(data, name).ravel() for name in names])
    usable = ~np.isnan(rows).any(axis=1)
    if keep is not None:
        usable = usable & keep.ravel()
    return rows[usable]


def _log_mean_kernel(points: Array, centres: Array) -> Array:
    """For each point, log of the mean of exp(-|point - centre|^2 / 2). Both are (rows, columns)."""
    squares = scipy.spatial.distance.cdist(points, centres, "sqeuclidean")
    nearest = squares.min(axis=1)
    relative = np.exp(-np.minimum(squares - nearest[:, None], 200) / 2)
    return np.log(relative.mean(axis=1)) - nearest / 2
