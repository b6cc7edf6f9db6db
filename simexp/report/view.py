"""A run as the terminal, the plots and the page see it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd

from simexp.base.charts import StoredChart
from simexp.base.identity import call_form
from simexp.base.outputs import EVERY_TERM, P_MCSE, Null
from simexp.errors import counted
from simexp.report import selection
from simexp.report.choice import Choice, Pair
from simexp.report.text import listed, printable
from simexp.store.manifest import Manifest
from simexp.store.rows import Rows, Series
from simexp.summary.failures import MessageGroup
from simexp.summary.measures import OF_FAMILIES
from simexp.summary.sample import Sample
from simexp.summary.stored import cell_positions, factor_frame

_CELLS, _REPLICATES = 12, 200
_ENOUGH, _RARELY, _OFTEN = 10, 0.02, 0.3


def is_as_assumed(rows: Rows, method: str, term: str, level: float) -> bool | None:
    """A test of 0 rejects where its interval leaves 0 out. None if the rows leave it open.

    Nothing is assumed of a built-in, of a method with a `hypothesis`, or of one with no p-values.
    """
    cells = [cell for cell in rows.cells if cell.has_term(method, term)]
    is_confirmed, has_p_values = False, False
    for cell in cells[:: max(len(cells) // _CELLS, 1)]:
        if cell.methods[method].get("level") is not None or cell.null(method, term) != Null():
            return True
        series = Series(cell, method, term)
        first = slice(_REPLICATES)
        p, low, high = (series.read(name, first) for name in ("p_value", "conf_low", "conf_high"))
        has_p_values |= p is not None
        if p is None or low is None or high is None:
            continue
        is_whole = ~(np.isnan(p) | np.isnan(low) | np.isnan(high))
        if is_whole.sum() < _ENOUGH:
            continue
        rejects, leaves_out = (p <= 1 - level)[is_whole], ((low > 0) | (high < 0))[is_whole]
        disagreement = np.mean(rejects != leaves_out)
        if disagreement > _OFTEN:
            return False
        is_confirmed |= bool(disagreement <= _RARELY and (~rejects).sum() >= _ENOUGH)
    return True if is_confirmed or not has_p_values else None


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
    troubles: list[MessageGroup]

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
    def free_factors(self) -> pd.DataFrame:
        """Those factors less any that the ones before it decide, as when they are linked."""
        kept: list[str] = []
        distinct = 1
        for name in self.factors:
            if (count := len(self.factors[[*kept, name]].drop_duplicates())) > distinct:
                kept, distinct = [*kept, name], count
        return self.factors[kept]

    @cached_property
    def measures(self) -> pd.DataFrame:
        """The summary's own columns, with each row's `cell` by position."""
        own = self.summary.iloc[:, -7:].reset_index(drop=True)
        return own.assign(cell=cell_positions(self.rows, self.summary))

    @cached_property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(method for cell in self.rows.cells for method in cell.methods))

    @cached_property
    def choice(self) -> Choice:
        """The focus; where that is silent, the question of `solve`."""
        focus, solve = self.manifest.focus or {}, self.manifest.solve
        terms, measures = focus.get("terms", []), focus.get("measures", [])
        if solve:
            solved = [solution["term"] for solution in self.manifest.solution or []]
            terms = terms or list(filter(None, dict.fromkeys([solve["term"], *solved])))
            measures = measures or list(filter(None, [solve["measure"]]))
        given = {
            (method, term)
            for cell in self.rows.cells
            for method in cell.methods
            for term in cell.spec.get("truth", {})
        }
        for label, record in self.rows.cells[0].methods.items() if self.rows.cells else ():
            if isinstance(record["spec"], dict) and record["spec"].get("name") == "adjust":
                given.add((label, EVERY_TERM))  # a study that adjusts is about all its tests
        kinds = cache(self._test_kinds)
        return Choice(
            self.summary,
            terms,
            measures,
            self.level,
            given,
            kinds,
            self.manifest.summary["reference"],
        )

    @cached_property
    def null_is_known(self) -> Callable[[Pair], bool | None]:
        """Whether a pair tests the value that simexp takes it to. None if that is a guess."""
        return cache(lambda pair: is_as_assumed(self.rows, pair[0], pair[1], self.level))

    def _test_kind(self, position: int, method: str, term: str) -> str | None:
        if self.null_is_known((method, term)) is False:
            return None
        return self.rows.cells[position].test_kind(method, term)

    def _test_kinds(self, pair: Pair) -> set[str | None]:
        method, term = pair
        cells = enumerate(self.rows.cells)
        return {
            self._test_kind(k, method, term) for k, cell in cells if cell.has_term(method, term)
        }

    def kinds_of(self, rows: pd.DataFrame) -> pd.Series:
        """For some rows of `measures`: "size", "power" or None."""
        places = zip(rows["cell"], rows["method"], rows["term"], strict=True)
        return pd.Series([self._test_kind(*place) for place in places], rows.index, object)

    def fitted_rows(self) -> tuple[pd.DataFrame, str]:
        """For a single fit: the results in the focus, and a remark on the rest."""
        rows, terms = self.rows.frame(), self.choice.terms
        names = rows["term"].str.removesuffix(P_MCSE)
        if EVERY_TERM in terms or not names.isin(terms).any():
            return rows, ""
        is_shown = names.isin(terms) | names.isna()
        others = listed(names[~is_shown])
        return rows[is_shown], f"Left out by `focus`: {others}." if others else ""

    def cell_label(self, position: int) -> str:
        names = selection.short_names(list(self.free_factors))
        levels = (self.rows.cells[position].factors.get(name) for name in self.free_factors)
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
        """Those that are shown first, in the choice's order; diagnostics last."""
        has = {pair: own for pair, own in self.choice.has.items() if pair[1]}
        terms = Counter(method for method, term in has if term != EVERY_TERM)
        places = {pair: place for place, pair in enumerate(self.choice.shown)}
        groups: dict[str, list[tuple[str, str]]] = {}
        for method, term in has:
            groups.setdefault(term, []).append((method, term))
        merged: dict[Hashable, list[tuple[str, str]]] = {}
        for term, members in groups.items():
            key: Hashable = term
            if len(self.methods) == 1 and "share" in has[members[0]] and members[0] in places:
                key = ("shares",)
            elif all(terms[method] == 1 for method, _ in members) and "bias" in has[members[0]]:
                truths = (
                    self.sample(i, *members[0]).read("truth", slice(1)) for i in self.some_cells(20)
                )
                key = tuple(None if t is None else f"{t[0]:.9g}" for t in truths)
            elif all(
                terms[m] == 1 and has[m, t] & _OF_TESTS == {"rejection_rate"} for m, t in members
            ):
                key = "single tests"
            merged.setdefault(key, []).extend(members)
        found, focused = [], set(self.choice.terms)
        for members in merged.values():
            measures = set().union(*(has[member] for member in members))
            has_truth = bool(measures & {"bias", "coverage"})
            is_test = not has_truth and "rejection_rate" in measures and "ci_width" not in measures
            title = ", ".join(dict.fromkeys(term for _, term in members))
            telling = {"rejection_rate", "model_se", "share", *OF_FAMILIES}
            is_diagnostic = not has_truth and not measures & telling and title not in focused
            found.append(Estimand(title, tuple(members), has_truth, is_test, is_diagnostic))
        return sorted(found, key=lambda e: min(places.get(pair, len(has)) for pair in e.members))

    def main_estimands(self, count: int) -> list[Estimand]:
        pairs = set(self.choice.shown)
        shown = [e for e in self.estimands if pairs.intersection(e.members)]
        return ([e for e in shown if not e.is_diagnostic] or shown)[:count]

    def has_rows(self, estimand: Estimand) -> bool:
        """Whether its estimates are worth drawing, as those of a share or a family are not."""
        return not self.choice.has[estimand.members[0]] & {"share", *OF_FAMILIES}

    def series(self, estimand: Estimand) -> list[tuple[str, int, Pair]]:
        """Each member's label, and its place among the run's colours."""
        members = estimand.members
        if len({method for method, _ in members}) < len(members):
            return [(pair[1], place, pair) for place, pair in enumerate(members)]
        return [(pair[0], self.methods.index(pair[0]), pair) for pair in members]

    def title_of(self, estimand: Estimand) -> str:
        """Empty where the run has nothing else to mistake it for."""
        return estimand.title if len(self.estimands) > 1 and estimand.title != EVERY_TERM else ""

    def of(self, estimand: Estimand, measure: str) -> pd.DataFrame:
        rows = self.measures[self.measures["measure"] == measure]
        return rows[pd.MultiIndex.from_frame(rows[["method", "term"]]).isin(estimand.members)]
