"""What `simexp.run` and `simexp.load` return."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from simexp.base.charts import StoredChart, conclusions
from simexp.engine.plan.cells import Cell
from simexp.report import overview
from simexp.session.replay import Replayed, replay
from simexp.session.state import RunState
from simexp.store.manifest import Manifest, SolutionRecord
from simexp.store.rows import Rows
from simexp.store.segments import factor_table
from simexp.summary.table import SummarySettings, as_texts, summary_name

_NUMBERS = ("value", "conf_low", "conf_high")


def solution_frame(solutions: Sequence[SolutionRecord]) -> pd.DataFrame:
    own = pd.DataFrame(list(solutions), columns=["method", *_NUMBERS, "note"])
    own = own.astype(dict.fromkeys(_NUMBERS, float))
    own["note"] = as_texts(own["note"])
    factors = pa.table(factor_table([solution["factors"] for solution in solutions])).to_pandas()
    return pd.concat([factors.rename(columns=summary_name), own], axis=1)


class Run:
    """The results of a study or a sweep, as `simexp.run` and `simexp.load` return them.

    Printing it shows the answer in words, and the main measures with their Monte Carlo errors.
    """

    def __init__(
        self,
        rows: Rows,
        manifest: Manifest,
        config: str,
        charts: list[StoredChart],
        path: Path | None,
        options: SummarySettings,
        cells: Sequence[Cell] | None = None,
    ) -> None:
        self._wrap(RunState(rows, manifest, config, charts, path, options, cells))

    def _wrap(self, state: RunState) -> None:
        self._state = state
        self.manifest: dict[str, Any] = state.manifest.to_json()
        """State, counts, versions and timing."""
        self.path = state.path
        """The folder, or None for a run in memory."""

    @cached_property
    def results(self) -> pd.DataFrame:
        """One row for each cell, replicate, method and term."""
        return self._state.rows.frame()

    @property
    def summary(self) -> pd.DataFrame:
        """One row for each cell, method, term and measure."""
        return self._state.focused_summary()

    @summary.setter
    def summary(self, summary: pd.DataFrame) -> None:
        self._state.summary = summary
        vars(self._state).pop("view", None)

    @cached_property
    def solution(self) -> pd.DataFrame | None:
        """What `solve` found, for each cell of the grid and each method; None without it."""
        found = self._state.manifest.solution
        return None if found is None else solution_frame(found)

    @property
    def complete(self) -> bool:
        """Whether it holds every replicate that was asked for."""
        return self._state.manifest.is_complete

    @property
    def findings(self) -> list[str]:
        """What methods such as `sensitivity` concluded from all the cells."""
        return conclusions(self._state.charts)

    def replay(
        self, replicate: int, method: str | None = None, cell: Mapping[str, object] | None = None
    ) -> Replayed:
        """Rebuild one replicate's data and call a method on it here, catching nothing.

        `cell` gives factors' levels, and with `method` may be left out where there is no choice.
        Returns `(data, results)`.
        """
        return replay(self._state, replicate, method, cell or {})

    def __repr__(self) -> str:
        return overview.as_text(self._state.view)

    def _repr_html_(self) -> str:
        return overview.as_html(self._state.view)


def run_of(state: RunState) -> Run:
    run = Run.__new__(Run)
    run._wrap(state)
    return run


def state_of(run: Run) -> RunState:
    return run._state
