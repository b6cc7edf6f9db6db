"""A run as simexp's own code sees it. Users get a `Run`, which wraps one of these."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import pandas as pd

from simexp.base.charts import StoredChart
from simexp.base.outputs import EVERY_TERM
from simexp.config.schema import Focus, Settings
from simexp.engine.plan.cells import Cell
from simexp.errors import ConfigError, suggest
from simexp.report.view import View
from simexp.store.manifest import Manifest
from simexp.store.rows import Rows
from simexp.summary.custom import check_measures
from simexp.summary.failures import MessageGroup, troubles
from simexp.summary.measures import MEASURES
from simexp.summary.stored import summarize_rows
from simexp.summary.table import SummarySettings


def check_measure_names(settings: Settings) -> None:
    check_measures(settings.measures)
    known = [*MEASURES, *settings.measures]
    if settings.until:
        require_measures("until.measure", [settings.until.measure], known)
    if settings.solve:
        require_measures("solve.measure", [settings.solve.measure], known)
    if settings.focus:
        require_measures("focus.measures", settings.focus.measures, known)


def require_measures(key: str, names: Iterable[str], known: Sequence[str]) -> None:
    for name in names:
        if name not in known:
            is_a_test = name in ("power", "size")
            hint = "that is rejection_rate" if is_a_test else suggest(name, known)
            raise ConfigError.about(key, name, f"no such measure; {hint}")


def focus_record(focus: Focus | None) -> dict[str, list[str]] | None:
    return {"terms": list(focus.terms), "measures": list(focus.measures)} if focus else None


@dataclass(eq=False)
class RunState:
    """A run's rows, manifest and figures, with its summary computed on first use."""

    rows: Rows
    manifest: Manifest
    config: str
    """The text of config.yaml."""
    charts: list[StoredChart]
    path: Path | None
    options: SummarySettings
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
    def troubles(self) -> list[MessageGroup]:
        return troubles(self.rows)

    @cached_property
    def view(self) -> View:
        return View(self.rows, self.manifest, self.config, self.charts, self.summary, self.troubles)
