"""A run as simexp's own code sees it. Users get a `Run`, which wraps one of these."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import pandas as pd

from simexp.config.schema import Focus
from simexp.errors import ConfigError, suggest
from simexp.plan.cells import Cell
from simexp.report.view import View
from simexp.session.options import focus_record, require_measures
from simexp.store.manifest import Manifest
from simexp.store.rows import Rows
from simexp.summary.failures import Trouble, troubles
from simexp.summary.stored import summarize_rows
from simexp.summary.table import Options
from simexp.values.charts import StoredChart
from simexp.values.outputs import EVERY_TERM


@dataclass(eq=False)
class RunState:
    rows: Rows
    manifest: Manifest
    config: str
    """The text of config.yaml."""
    charts: list[StoredChart]
    path: Path | None
    options: Options
    cells: Sequence[Cell] | None = None
    """The plugins themselves. A run that was loaded has them only once it has been replayed."""
    jobs: list[RunState] = field(default_factory=list)
    """For a sweep, the runs whose cells these are, in order."""

    @cached_property
    def summary(self) -> pd.DataFrame:
        return summarize_rows(self.rows, self.options)

    def focus_on(self, focus: Focus) -> None:
        """Show other terms and measures than the study's own. Nothing stored changes."""
        require_measures(
            "focus.measures", focus.measures, [*dict.fromkeys(self.summary["measure"])]
        )
        terms = dict.fromkeys(self.summary["term"].dropna())
        for term in focus.terms:
            if term not in terms and term != EVERY_TERM:
                raise ConfigError.about(
                    "focus.terms", term, f"no such term; {suggest(term, terms)}"
                )
        self.manifest.focus = focus_record(focus)
        vars(self).pop("view", None)

    def focused_summary(self) -> pd.DataFrame:
        """The summary, marked with any focus, which `simexp.table` then follows."""
        if self.manifest.focus:
            self.summary.attrs["focus"] = self.manifest.focus
        return self.summary

    @cached_property
    def troubles(self) -> list[Trouble]:
        return troubles(self.rows)

    @cached_property
    def view(self) -> View:
        return View(self.rows, self.manifest, self.config, self.charts, self.summary, self.troubles)
