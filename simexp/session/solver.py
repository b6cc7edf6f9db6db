"""`solve`: running a search for each method and each cell of the grid, a round at a time.

A search reads just the replicates that it asked for. So it takes the same path whatever else a
folder holds, and a resumed one goes through the stored cells to where it was.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from statistics import NormalDist

from simexp.config.study import Study
from simexp.engine.plan.cells import Cell
from simexp.engine.plan.truths import GIVEN
from simexp.errors import ConfigError, SimexpWarning, suggest
from simexp.session.records import Records
from simexp.session.trial_cells import Trial, TrialCells
from simexp.stats.solving.curve import Kind, Point, Question
from simexp.stats.solving.search import Search, Side, Wanted
from simexp.store.folder import Folder
from simexp.store.manifest import SolutionRecord
from simexp.summary.measures import POSITIVE, PROPORTIONS, Measure
from simexp.summary.stored import samples_of
from simexp.summary.table import SummarySettings, cell_measures

_AT_LEAST = (
    *("rejection_rate", "coverage", "bias_eliminated_coverage", "share"),
    *("relative_precision", "variance_ratio"),
)
_AT_MOST = (*POSITIVE, "failure_rate", "familywise_error", "false_discovery_rate")

_Found = dict[str, dict[str, Measure]]
"""The measure in one cell, by method and term."""


class Solver:
    """Runs a search for each method and cell of the grid, adding a cell for each value tried."""

    def __init__(self, study: Study, options: SummarySettings) -> None:
        assert study.settings.solve is not None
        self._solve, self._made = study.settings.solve, TrialCells(study)
        name, target = self._solve.measure, self._solve.target
        own = {key: formula for key, formula in options.measures.items() if key == name}
        self._options = SummarySettings(options.reference, options.level, own)
        kind: Kind = "any"
        self._side: Side = "nearest"
        if not own:
            kind = _kind(name, target)
            if name in (*_AT_LEAST, *_AT_MOST):
                self._side = "at_least" if name in _AT_LEAST else "at_most"
        z, lattice = NormalDist().inv_cdf(0.5 + options.level / 2), self._made.lattice
        is_common = study.settings.common_draws
        self._question = Question(lattice, target, kind, study.replicates, z, is_common)
        bases = range(len(self._made.bases))
        ends = (lattice.nearest(lattice.low), lattice.top)
        self._trials: list[Trial] = [(base, value) for base in bases for value in ends]
        self._found: dict[tuple[Trial, int], _Found] = {}
        self._terms: dict[str, str | None] = {}

    def first_cells(self) -> list[Cell]:
        """The cells at the two ends of the range that is searched."""
        return [self._made.cell(trial) for trial in self._trials]

    def add_stored(self, path: Path, records: Records) -> None:
        """Add the cells that a folder holds from earlier searches."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SimexpWarning)  # they come when its rows are taken up
            stored = Folder.read(path).rows.cells
        trials = (self._made.trial_of(cell.factors) for cell in stored)
        self._add([trial for trial in trials if trial], records)

    def _add(self, trials: list[Trial], records: Records) -> None:
        for trial in dict.fromkeys(trials):
            if trial not in self._trials:
                like = [base for base, _ in self._trials].index(trial[0])
                records.add(self._made.cell(trial), like)
                self._trials.append(trial)
        records.reorder(sorted(range(len(self._trials)), key=self._trials.__getitem__))
        self._trials.sort()

    def rounds(self, records: Records) -> Iterator[list[int]]:
        """Add cells, and yield the replicates that each is to hold. The end records the answers."""
        searches = {
            (base, label): Search(self._question, self._solve.measure, self._side)
            for (base, _), cell in zip(self._trials, records.cells, strict=True)
            for label in cell.methods
        }
        steps = {key: search.steps() for key, search in searches.items()}
        wanted = {key: next(step) for key, step in steps.items()}
        while wanted:
            counts: dict[Trial, int] = {}
            for (base, _), values in wanted.items():
                for value, count in values.items():
                    counts[base, value] = max(counts.get((base, value), 0), count)
            self._add(list(counts), records)
            yield [
                max(counts.get(trial, 0), *(cell.held(label).end for label in cell.methods))
                for trial, cell in zip(self._trials, records.rows.cells, strict=True)
            ]
            self._measure(wanted, records)
            for key in wanted:
                if self._is_of_size(*key, records):
                    searches[key].side = "at_most"
            for key, values in list(wanted.items()):
                try:
                    wanted[key] = steps[key].send(self._points(*key, values))
                except StopIteration:
                    del wanted[key]
        self._record(searches, records)

    def _is_of_size(self, base: int, label: str, records: Records) -> bool:
        if self._solve.measure != "rejection_rate":
            return False
        cells = [c for (b, _), c in zip(self._trials, records.rows.cells, strict=True) if b == base]
        kinds = {cell.test_kind(label, self._terms.get(label) or "") for cell in cells}
        return kinds - {None} == {"size"}

    def _measure(self, wanted: dict[tuple[int, str], Wanted], records: Records) -> None:
        cells = dict(zip(self._trials, records.rows.cells, strict=True))
        for (base, _), values in wanted.items():
            for value, count in values.items():
                if ((base, value), count) not in self._found:
                    found = self._found[(base, value), count] = {}
                    samples = samples_of(cells[base, value], count)
                    for label, term, measure in cell_measures(samples, self._options):
                        if measure.name == self._solve.measure:
                            found.setdefault(label, {})[term or ""] = measure
        if not self._terms:
            self._choose_terms(records)

    def _choose_terms(self, records: Records) -> None:
        """For each method: the term that is named, its only one, or its one with a given truth."""
        offered: dict[str, dict[str, None]] = {}
        for found in self._found.values():
            for label, terms in found.items():
                offered.setdefault(label, {}).update(dict.fromkeys(filter(None, terms)))
        every = {term: None for terms in offered.values() for term in terms}
        if not every:
            rule = "no method gives it; it may need a truth or a standard error"
            raise ConfigError.about("solve.measure", self._solve.measure, rule)
        if self._solve.term is not None and self._solve.term not in every:
            rule = f"no method gives its {self._solve.measure}; {suggest(self._solve.term, every)}"
            raise ConfigError.about("solve.term", self._solve.term, rule)
        for label, names in offered.items():
            cell = next(cell for cell in records.rows.cells if label in cell.methods)
            given = [t for t in names if cell.methods[label].get("truths", {}).get(t) == GIVEN]
            meant = [t for t in names if t == self._solve.term]
            if self._solve.term is None:
                meant = given or list(names)
            if len(meant) > 1:
                raise ConfigError(
                    f"is needed, since {label!r} has {', '.join(meant)}", "solve.term"
                )
            self._terms[label] = meant[0] if meant else None

    def _points(self, base: int, label: str, values: Wanted) -> list[Point]:
        points = []
        for value, count in values.items():
            found = self._found[(base, value), count].get(label, {})
            measure = found.get(self._terms.get(label) or "")
            if measure and math.isfinite(measure.value):
                points.append(Point(value, *measure[1:]))
        return points

    def _record(self, searches: dict[tuple[int, str], Search], records: Records) -> None:
        solutions: list[SolutionRecord] = []
        for (base, label), search in searches.items():
            cell = next(cell for cell in records.cells if label in cell.methods)
            if cell.methods[label] is None and not self._terms.get(label):
                continue  # a model's diagnostics
            value, low, high = (None if math.isnan(x) else x for x in search.answer[:3])
            solutions.append(
                {
                    "factors": self._made.bases[base],
                    "method": label,
                    "term": self._terms.get(label) or self._solve.term or "",
                    "value": value,
                    "conf_low": low,
                    "conf_high": high,
                    "note": search.answer.note or None,
                }
            )
        records.manifest.solution = solutions
        records.manifest.solve = {**(records.manifest.solve or {}), "step": self._made.lattice.step}


def _kind(name: str, target: float) -> Kind:
    if name in PROPORTIONS:
        if not 0 < target < 1:
            raise ConfigError.about(
                "solve.target", target, f"must be above 0 and below 1 for {name}"
            )
        return "any" if name == "false_discovery_rate" else "share"
    if name in POSITIVE:
        if target <= 0:
            raise ConfigError.about("solve.target", target, f"must be above 0 for {name}")
        return "positive"
    return "any"
