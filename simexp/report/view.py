"""A run as the terminal, the plots and the page see it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from simexp.errors import counted
from simexp.registry.identity import call_form
from simexp.report import selection
from simexp.report.text import printable
from simexp.store.manifest import Manifest
from simexp.store.rows import Rows, Series
from simexp.summary.failures import Trouble
from simexp.summary.sample import Sample
from simexp.summary.stored import cell_positions, factor_frame
from simexp.values.charts import StoredChart
from simexp.values.outputs import P_MCSE

_OF_TESTS = {"rejection_rate", "ci_width", "bias"}


@dataclass(frozen=True)
class Estimand:
    """The methods and terms that aim at one quantity, and so belong on one pair of axes."""

    title: str
    members: tuple[tuple[str, str], ...]
    has_truth: bool
    is_test: bool
    is_diagnostic: bool


@dataclass
class View:
    rows: Rows
    manifest: Manifest
    config: str
    charts: list[StoredChart]
    summary: pd.DataFrame
    troubles: list[Trouble]

    @property
    def is_single_fit(self) -> bool:
        return self.manifest.replicates == 1 and self.rows.size > 0

    @property
    def level(self) -> float:
        return self.manifest.level

    @property
    def headline(self) -> str:
        """What was run, in a line."""
        cells = self.rows.cells
        held = [cell.held(method).count for cell in cells for method in cell.methods] or [0]
        if min(held) == max(held):
            count = counted(min(held), "replicate")
        else:
            count = f"{min(held):,} to {max(held):,} replicates"
        text = f"{self.manifest.name}: {count}"
        if len(cells) != 1:
            text += f" in each of {len(cells):,} cells"
        elif "model" in cells[0].spec:
            model = call_form(cells[0].spec["model"])
            text += f" of {model if len(model) < 60 else cells[0].spec['model']['name']}"
        elif "data" in cells[0].spec:
            text += f" on {cells[0].spec['data']['rows']:,} rows of data"
        seeds = {cell.spec["seed"] for cell in cells}
        if len(seeds) == 1:
            text += f", seed {seeds.pop()}"
        return text if self.manifest.is_complete else f"{text} (incomplete)"

    @cached_property
    def factors(self) -> pd.DataFrame:
        """A row for each cell, with the factors that vary."""
        frame = factor_frame(self.rows)
        return frame[[name for name in frame if frame[name].nunique(dropna=False) > 1]]

    @cached_property
    def measures(self) -> pd.DataFrame:
        """The summary's own columns, with each row's `cell` by position."""
        own = self.summary.iloc[:, -7:].reset_index(drop=True)
        return own.assign(cell=cell_positions(self.rows, self.summary))

    @cached_property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(method for cell in self.rows.cells for method in cell.methods))

    def cell_label(self, position: int) -> str:
        names = selection.short_names(list(self.factors))
        levels = (self.rows.cells[position].factors.get(name) for name in self.factors)
        return ", ".join(
            f"{name}={printable(level)}" for name, level in zip(names, levels, strict=True)
        )

    def sample(self, position: int, method: str, term: str) -> Sample:
        series = Series(self.rows.cells[position], method, term)
        return Sample(series.size, 0, series.read)

    def some_cells(self, count: int) -> list[int]:
        """The first cell, the last, and others evenly between."""
        total = len(self.rows.cells)
        return sorted(
            set(np.linspace(0, total - 1, min(count, total)).round().astype(int).tolist())
        )

    @cached_property
    def estimands(self) -> list[Estimand]:
        """Those with a truth first, then tests, then the rest."""
        rows = self.measures.dropna(subset="term")
        rows = rows[~rows["term"].str.endswith(P_MCSE)]
        has = rows.groupby(["method", "term"], sort=False)["measure"].agg(set).to_dict()
        terms = Counter(method for method, _ in has)
        groups: dict[str, list[tuple[str, str]]] = {}
        for method, term in has:
            groups.setdefault(term, []).append((method, term))
        merged: dict[Hashable, list[tuple[str, str]]] = {}
        for term, members in groups.items():
            key: Hashable = term
            if all(terms[method] == 1 for method, _ in members) and "bias" in has[members[0]]:
                truths = (
                    self.sample(i, *members[0]).read("truth", slice(1)) for i in self.some_cells(20)
                )
                key = tuple(None if t is None else f"{t[0]:.9g}" for t in truths)
            elif all(
                terms[m] == 1 and has[m, t] & _OF_TESTS == {"rejection_rate"} for m, t in members
            ):
                key = "single tests"
            merged.setdefault(key, []).extend(members)
        found = []
        for members in merged.values():
            measures = set().union(*(has[member] for member in members))
            has_truth = bool(measures & {"bias", "coverage"})
            is_test = not has_truth and "rejection_rate" in measures and "ci_width" not in measures
            title = ", ".join(dict.fromkeys(term for _, term in members))
            is_diagnostic = not has_truth and not measures & {"rejection_rate", "model_se"}
            found.append(Estimand(title, tuple(members), has_truth, is_test, is_diagnostic))
        return sorted(found, key=lambda e: (not e.has_truth, e.is_diagnostic))

    def main_estimands(self, count: int) -> list[Estimand]:
        main = [e for e in self.estimands if not e.is_diagnostic]
        return (main or self.estimands)[:count]

    def title_of(self, estimand: Estimand) -> str:
        """Empty where the run has nothing else to mistake it for."""
        return estimand.title if len(self.estimands) > 1 else ""

    def of(self, estimand: Estimand, measure: str) -> pd.DataFrame:
        rows = self.measures[self.measures["measure"] == measure]
        return rows[pd.MultiIndex.from_frame(rows[["method", "term"]]).isin(estimand.members)]
