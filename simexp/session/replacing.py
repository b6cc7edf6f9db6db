"""`overwrite`: stored results give way only once the new study has shown that it runs."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from simexp.plan.cells import Cell
from simexp.store import names, replaced
from simexp.store.compatibility import describe_cell, useful_methods

Need = tuple[str | None, int | None]
"""A success of this method in this cell. None stands for any."""


class Proof:
    """The successes that are still awaited."""

    def __init__(self, path: Path, cells: Sequence[Cell], may_fail: bool) -> None:
        """Every method must succeed somewhere, and wherever it did before.

        With `may_fail`, as under on_error=continue, only those that did before must, somewhere.
        """
        old = replaced.at_stake(path, path / names.REPLACED)
        stored = old.rows.cells if old else []
        worked = {describe_cell(cell.factors): useful_methods(cell) for cell in stored}
        anywhere = {label for labels in worked.values() for label in labels}
        self.awaited: dict[Need, None] = {}
        if not anywhere:
            return
        for index, cell in enumerate(cells):
            for label in cell.methods:
                if label in anywhere or not may_fail:
                    self.awaited[label, None] = None
                if label in worked.get(describe_cell(cell.factors), ()) and not may_fail:
                    self.awaited[label, index] = None
        self.awaited[None, None] = None

    def note_success(self, label: str, cell: int) -> None:
        for need in ((label, cell), (label, None), (None, None)):
            self.awaited.pop(need, None)
