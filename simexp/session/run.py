"""What `simexp.run` and `simexp.load` return."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from simexp.plan.cells import Cell
from simexp.report import markup, terminal
from simexp.report.view import View, headline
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

    @property
    def findings(self) -> list[str]:
        """What methods such as `sensitivity` concluded from all the cells."""
        return [c["caption"] for c in self._charts if c["cell"] is None and c["caption"]]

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

    @cached_property
    def _view(self) -> View:
        return View(
            self._rows, self.manifest, self._config, self._charts, self.summary, self._troubles
        )

    @property
    def _is_single_fit(self) -> bool:
        return bool(self.manifest["replicates"] == 1 and self._rows.size)

    def _text(self, width: int = 80) -> str:
        if self._is_single_fit:
            table = terminal.coefficients_text(self.results, width)
        else:
            table = terminal.summary_text(self.summary, width)
        found = [line for text in self.findings for line in ["", *terminal.wrapped(text, width)]]
        return "\n".join(
            [*terminal.wrapped(headline(self._rows, self.manifest), width), "", table, *found]
        )

    def __repr__(self) -> str:
        return self._text()

    def _repr_html_(self) -> str:
        if self._is_single_fit:
            table = markup.coefficient_table(self.results, terminal.MAX_ROWS)
        else:
            table = markup.summary_tables(self.summary, terminal.MAX_ROWS)
        title = markup.tag("b", markup.text(headline(self._rows, self.manifest)))
        return markup.tag("div", markup.tag("p", title) + table)
