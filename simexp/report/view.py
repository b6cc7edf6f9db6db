"""A run's rows and summary, with what the terminal, the plots and the page derive from them."""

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
from simexp.summary.table import COLUMNS

_CELLS_CHECKED, _REPLICATES_CHECKED = 12, 200
_MIN_ROWS, _LOW_DISAGREEMENT, _HIGH_DISAGREEMENT = 10, 0.02, 0.3
_TEST_MEASURES = {"rejection_rate", "ci_width", "bias"}


def _tests_assumed_null(rows: Rows, method: str, term: str, level: float) -> bool | None:
    """Whether a term's p-values test the null value that simexp assumes; None if it is unclear.

    A test rejects where its interval excludes the null value, so the two are compared on some
    rows. A method of a known level, a one-sided test and one with no p-values are not checked.
    """
    cells = [cell for cell in rows.cells if cell.has_term(method, term)]
    is_confirmed, is_assumed = False, False
    for cell in cells[:: max(len(cells) // _CELLS_CHECKED, 1)]:
        null = cell.null(method, term)
        if cell.methods[method].get("level") is not None or not null or null != Null(null.value):
            return True
        series = Series(cell, method, term)
        first = slice(_REPLICATES_CHECKED)
        p, low, high = (series.read(name, first) for name in ("p_value", "conf_low", "conf_high"))
        is_assumed |= p is not None and null == Null()  # a stated null needs no confirming
        if p is None or low is None or high is None:
            continue
        is_complete = ~(np.isnan(p) | np.isnan(low) | np.isnan(high))
        if is_complete.sum() < _MIN_ROWS:
            continue
        rejects = (p <= 1 - level)[is_complete]
        excludes = ((low > null.value) | (high < null.value))[is_complete]
        disagreement = np.mean(rejects != excludes)
        if disagreement > _HIGH_DISAGREEMENT:
            return False
        is_confirmed |= bool(disagreement <= _LOW_DISAGREEMENT and (~rejects).sum() >= _MIN_ROWS)
    return True if is_confirmed or not is_assumed else None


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
        """The varying factors, less any that the earlier ones determine, as linked factors do."""
        kept: list[str] = []
        distinct = 1
        for name in self.factors:
            if (count := len(self.factors[[*kept, name]].drop_duplicates())) > distinct:
                kept, distinct = [*kept, name], count
        return self.factors[kept]

    @cached_property
    def measures(self) -> pd.DataFrame:
        """The summary's own columns, with each row's `cell` by position."""
        own = self.summary.iloc[:, -len(COLUMNS) :].reset_index(drop=True)
        return own.assign(cell=cell_positions(self.rows, self.summary))

    @cached_property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(method for cell in self.rows.cells for method in cell.methods))

    @cached_property
    def choice(self) -> Choice:
        """What to show: the study's focus, or else the term and measure that `solve` is about."""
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
        kinds, reference = cache(self._test_kinds), self.manifest.summary["reference"]
        return Choice(self.summary, terms, measures, self.level, given, kinds, reference)

    @cached_property
    def null_is_known(self) -> Callable[[Pair], bool | None]:
        """`_tests_assumed_null` as a cached function of a pair."""
        return cache(lambda pair: _tests_assumed_null(self.rows, pair[0], pair[1], self.level))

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
        """Whether each of these rows of `measures` is a "size" or a "power"; None if unknown."""
        places = zip(rows["cell"], rows["method"], rows["term"], strict=True)
        return pd.Series([self._test_kind(*place) for place in places], rows.index, object)

    def fitted_rows(self) -> tuple[pd.DataFrame, str]:
        """The result rows of a single fit that are in the focus, and a remark on the others."""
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
        pairs = zip(names, levels, strict=True)
        return ", ".join(f"{name}={printable(level)}" for name, level in pairs)

    def sample(self, position: int, method: str, term: str) -> Sample:
        series = Series(self.rows.cells[position], method, term)
        return Sample(series.size, 0, series.read)

    def some_cells(self, count: int) -> list[int]:
        """The first cell, the last, and others evenly between."""
        total = len(self.rows.cells)
        positions = np.linspace(0, total - 1, min(count, total)).round().astype(int)
        return sorted(set(positions.tolist()))

    @cached_property
    def estimands(self) -> list[Estimand]:
        """The methods' terms grouped by what they estimate, in the order of `choice.shown`."""
        has = {pair: own for pair, own in self.choice.measures_of.items() if pair[1]}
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
                samples = (self.sample(i, *members[0]) for i in self.some_cells(20))
                truths = (sample.read("truth", slice(1)) for sample in samples)
                key = tuple(None if t is None else f"{t[0]:.9g}" for t in truths)
            elif all(
                terms[m] == 1 and has[m, t] & _TEST_MEASURES == {"rejection_rate"}
                for m, t in members
            ):
                key = "single tests"
            merged.setdefault(key, []).extend(members)
        found, focused = [], set(self.choice.terms)
        for members in merged.values():
            measures = set().union(*(has[member] for member in members))
            has_truth = bool(measures & {"bias", "coverage"})
            is_test = not has_truth and "rejection_rate" in measures and "ci_width" not in measures
            title = ", ".join(dict.fromkeys(term for _, term in members))
            substantive = {"rejection_rate", "model_se", "share", *OF_FAMILIES}
            is_diagnostic = not has_truth and not measures & substantive and title not in focused
            found.append(Estimand(title, tuple(members), has_truth, is_test, is_diagnostic))
        return sorted(found, key=lambda e: min(places.get(pair, len(has)) for pair in e.members))

    def main_estimands(self, count: int | None = None) -> list[Estimand]:
        """The first `count` estimands that are shown, less diagnostics unless all are that."""
        pairs = set(self.choice.shown)
        shown = [e for e in self.estimands if pairs.intersection(e.members)]
        return ([e for e in shown if not e.is_diagnostic] or shown)[:count]

    def leading_measures(self, estimand: Estimand) -> list[str]:
        """The measures that were asked for, or else the most informative one."""
        needed = self.choice.columns(estimand.members).needed
        return [name for name in needed if name != "failure_rate" or name in self.choice.measures]

    def has_distribution(self, estimand: Estimand) -> bool:
        """Whether its estimates are worth plotting, unlike those of a share or of a family."""
        return not self.choice.measures_of[estimand.members[0]] & {"share", *OF_FAMILIES}

    def series(self, estimand: Estimand) -> list[tuple[str, int, Pair]]:
        """For each member of an estimand: its legend label, its colour's index, and the pair."""
        members = estimand.members
        if len({method for method, _ in members}) < len(members):
            return [(pair[1], place, pair) for place, pair in enumerate(members)]
        return [(pair[0], self.methods.index(pair[0]), pair) for pair in members]

    def title_of(self, estimand: Estimand) -> str:
        """An estimand's title, or "" if the run has no other."""
        return estimand.title if len(self.estimands) > 1 and estimand.title != EVERY_TERM else ""

    def measure_rows(self, estimand: Estimand, measure: str) -> pd.DataFrame:
        rows = self.measures[self.measures["measure"] == measure]
        return rows[pd.MultiIndex.from_frame(rows[["method", "term"]]).isin(estimand.members)]
