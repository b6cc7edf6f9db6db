"""What `simexp.run` and `simexp.load` return."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from simexp.core.identity import call_form
from simexp.plan.cells import Cell
from simexp.report import terminal
from simexp.store.rows import Rows
from simexp.summary.failures import Trouble, troubles
from simexp.summary.stored import summarize_rows
from simexp.summary.table import Options


class Run:
    """The results of a study or a sweep."""

    def __init__(
        self,
        rows: Rows,
        manifest: dict[str, Any],
        config: str,
        charts: list[dict[str, Any]],
        path: Path | None,
        options: Options,
        cells: Sequence[Cell] | None = None,
    ) -> None:
        self._rows, self._config, self._charts = rows, config, charts
        self._options, self._cells = options, cells
        self._jobs: list[Run] = []
        self.manifest = manifest
        """State, counts, versions and timing."""
        self.path = path
        """The folder, or None for a run in memory."""

    @cached_property
    def results(self) -> pd.DataFrame:
        """One row for each cell, replicate, method and term."""
        return self._rows.frame()

    @cached_property
    def summary(self) -> pd.DataFrame:
        """One row for each cell, method, term and measure."""
        return summarize_rows(self._rows, self._options)

    @property
    def complete(self) -> bool:
        return bool(self.manifest["state"] == "complete")

    def replay(
        self, replicate: int, method: str | None = None, cell: Mapping[str, Any] | None = None
    ) -> Any:
        """Rebuild one replicate's data and call a method on it here, catching nothing.

        `cell` gives factors' levels, and with `method` may be left out where there is no choice.
        Returns `(data, results)`.
        """
        from simexp.session.replay import replay

        return replay(self, replicate, method, cell or {})

    @cached_property
    def _troubles(self) -> list[Trouble]:
        return troubles(self._rows)

    @property
    def _is_single_fit(self) -> bool:
        return bool(self.manifest["replicates"] == 1)

    @property
    def _headline(self) -> str:
        """What was run, in a line."""
        cells = self._rows.cells
        held = [cell.held(method).count for cell in cells for method in cell.methods] or [0]
        count = f"{min(held):,}" if min(held) == max(held) else f"{min(held):,} to {max(held):,}"
        text = f"{self.manifest['name']}: {count} replicate{'s' * (count != '1')}"
        if len(cells) != 1:
            text += f" in each of {len(cells):,} cells"
        elif "model" in cells[0].spec:
            text += f" of {call_form(cells[0].spec['model'])}"
        if len(seeds := {cell.spec["seed"] for cell in cells}) == 1:
            text += f", seed {seeds.pop()}"
        return text if self.complete else f"{text} (incomplete)"

    def _text(self, width: int = 80) -> str:
        if self._is_single_fit and self._rows.size:
            table = terminal.coefficients_text(self.results, width)
        else:
            table = terminal.summary_text(self.summary, width)
        return "\n".join([*terminal.wrapped(self._headline, width), "", table])

    def __repr__(self) -> str:
        return self._text()
