"""The cells of a study under `solve`: each cell of its grid, at any value of the parameter."""

from __future__ import annotations

import dataclasses

from simexp.base.identity import identity
from simexp.config.grid import Factors, Grid
from simexp.config.grid_expansion import GridLayer
from simexp.config.overrides import registry_for
from simexp.config.study import Study
from simexp.engine.plan.cells import Cell, cell_of
from simexp.errors import ConfigError
from simexp.stats.solving.curve import Lattice
from simexp.tables.data import Table

Trial = tuple[int, float]
"""A cell of the grid, by its position, and a value."""


class TrialCells:
    """Makes the cell for a trial: a cell of the grid at one value of the varied parameter."""

    def __init__(self, study: Study) -> None:
        assert study.settings.solve is not None
        self._study, self._solve = study, study.settings.solve
        self._tables: dict[str, Table] = {}
        vary, (low, high) = self._solve.vary, self._solve.between
        grid = Grid.read(study.tree["grid"]).with_levels(vary, [identity(low)])
        self._layer = GridLayer(grid, study.tree, registry_for(study.tree))
        self._points: list[Factors] = []
        self.bases: list[Factors] = []
        """The labels of the grid's own cells."""
        for point in grid.points():
            if laid := self._layer.lay(point):
                self._points.append(point)
                self.bases.append({key: x for key, x in laid[0].items() if key != vary})
        self.lattice = Lattice(low, high, self._solve.step or self._guessed_step())

    def _guessed_step(self) -> float | None:
        """1 if the study refuses a fraction, or if the user's own code may well need a count."""
        low, high = self._solve.between
        if low % 1 or high % 1:
            return None
        try:
            cell = self._at(0, low + (high - low) / 2**0.5)
        except ConfigError:
            return 1
        return 1 if cell.has_own_code and low >= 1 and high - low >= 10 else None

    def _at(self, base: int, value: object) -> Cell:
        laid = self._layer.cell({**self._points[base], self._solve.vary: value}, {})
        assert laid is not None
        return cell_of(*laid, self._study, self._tables)

    def cell(self, trial: Trial) -> Cell:
        """The cell of a trial. The varied level has one type in all, as a stored column must."""
        base, value = trial
        cell = self._at(base, identity(value))
        level = value if self.lattice.is_whole else float(value)
        return dataclasses.replace(cell, factors={**cell.factors, self._solve.vary: level})

    def trial_of(self, factors: Factors) -> Trial | None:
        """The trial that a stored cell's factors stand for; None if it is not this study's."""
        value = factors.get(self._solve.vary)
        others = {key: level for key, level in factors.items() if key != self._solve.vary}
        if (
            isinstance(value, bool)
            or not isinstance(value, int | float)
            or others not in self.bases
        ):
            return None
        return self.bases.index(others), value
