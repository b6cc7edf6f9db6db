"""Running one study, from its checked config to its summary."""

from __future__ import annotations

import contextlib
import time
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

from simexp.base.charts import StoredChart, stored_chart
from simexp.config.schema import Until
from simexp.config.study import Study
from simexp.engine.evaluate.batch import Evaluated, Failure
from simexp.engine.plan.cells import Cell, cells_of
from simexp.engine.plan.schedule import Schedule
from simexp.errors import ConfigError, RunError, SimexpWarning, StoreError, StudyError
from simexp.report.text import printable
from simexp.session.engine import Engine, describe_stop
from simexp.session.finish import Tell, finish, tell_and_report
from simexp.session.last_check import LastCheck
from simexp.session.progress import Progress
from simexp.session.records import Records, now
from simexp.session.reuse import take_up
from simexp.session.run import run_of
from simexp.session.solver import Solver
from simexp.session.state import RunState, check_measure_names
from simexp.store import names, replaced, sweep_folder
from simexp.store.compatibility import describe_cell, useful_methods
from simexp.store.files import locked, refuse_foreign
from simexp.store.folder import Folder, is_run
from simexp.store.manifest import Counts, State, Status, Timing
from simexp.store.rows import CellRecord
from simexp.store.segments import Segment
from simexp.store.writer import Writer
from simexp.summary.failures import pattern
from simexp.summary.measures import PROPORTIONS
from simexp.summary.stored import samples_of
from simexp.summary.table import SummarySettings, cell_measures, check_reference


def is_precise(cell: CellRecord, until: Until, options: SummarySettings) -> bool | None:
    """Whether every method and term that has the measure has it precisely; None if none has it."""
    own = {k: v for k, v in options.measures.items() if k == until.measure}
    errors = []
    for _, term, measure in cell_measures(
        samples_of(cell), SummarySettings(options.reference, options.level, own)
    ):
        if measure.name == until.measure and until.term in (None, term):
            # A share of 0 or 1 has an mcse of 0. Judge it as if one replicate had differed.
            is_edge = measure.name in PROPORTIONS and measure.value in (0, 1)
            errors.append(1 / measure.n if is_edge else measure.mcse)
    return all(error <= until.mcse for error in errors) if errors else None


Need = tuple[str | None, int | None]
"""A success of this method in this cell. None stands for any."""


class AwaitedSuccesses:
    """The successes that a new study must have before it may overwrite stored results."""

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


HOPELESS_AFTER = 50
"""A method with no success after this many replicates of every cell stops the run."""


class Runner:
    """Runs one study: takes up its stored rows, computes the rest, and checkpoints them.

    It is the coordinator's listener, so `take`, `review` and `tick` run in that thread.
    """

    def __init__(self, study: Study, name: str, on_disk: bool = True) -> None:
        self.study, self.settings = study, study.settings
        self.options = SummarySettings(
            self.settings.reference, self.settings.level, self.settings.measures
        )
        check_measure_names(self.settings)
        self._solver = Solver(study, self.options) if self.settings.solve else None
        self.cells: list[Cell] = self._solver.first_cells() if self._solver else cells_of(study)
        check_reference(self.settings.reference, list(self.cells[0].methods))
        self.records = Records(study, self.cells, name, on_disk)
        self.rows, self.manifest = self.records.rows, self.records.manifest
        self.charts: list[StoredChart] = []
        self.writer: Writer | None = None
        self._proof: AwaitedSuccesses | None = None
        self._examples: dict[Need, Failure] = {}
        self._own_generators: dict[str, None] = {}
        self._last_check = LastCheck()

    def run(
        self, out: Path | None = None, in_sweep: bool = False, tell: Tell | None = None
    ) -> RunState:
        """Run the study, in the folder `out` if there is one.

        A sweep's job takes its folder whatever else is in it. `tell` is called when all is done
        but the report.
        """
        if out is None and self.settings.out:
            out = Path(self.settings.out).expanduser()
        for caution in dict.fromkeys(cell.generator.caution for cell in self.cells):
            if caution:
                warnings.warn(caution, SimexpWarning, stacklevel=2)
        records = self.records
        run = RunState(
            self.rows, self.manifest, records.config, self.charts, out, self.options, self.cells
        )
        with contextlib.ExitStack() as stack:
            if out is not None:
                if not in_sweep and not is_run(out):
                    if (out / sweep_folder.INDEX).is_file():
                        raise StoreError(f"out = '{out}': holds a sweep; choose another folder")
                    refuse_foreign(out, "run")
                stack.enter_context(locked(out))
            try:
                with Engine(self.settings, records, out is not None) as engine:
                    if out is not None:
                        self._open(out, engine)
                    self._compute(engine)
                    if self.writer and self._is_a_successor():
                        replaced.drop(self.writer.path / names.REPLACED)
                    self._last_check.run(self.rows.cells, engine.compute, self.manifest.seconds)
            except RunError as error:
                if self._is_held_back:
                    run.path = None  # the folder holds the earlier study
                error.run = run_of(run) if self.rows.size else None
                raise
            finally:
                if self.writer:
                    self.writer.note_what_was_left(records.left)
            self._warn_of_own_generators()
            finish(run, self.cells, self.writer)
            tell_and_report(run, tell, bool(self.writer) and self.settings.report)
        return run

    def _is_a_successor(self) -> bool:
        """Whether a complete run may take the place of the results that it has overwritten."""
        if self.settings.on_error == "continue":
            return any(segment.succeeded for segment in self.rows.segments())
        return not self.rows.methods_without_success()

    @contextlib.contextmanager
    def saying_what_is_kept(self, out: Path, how_to_go_on: str) -> Iterator[None]:
        """Add to an interrupt or a write error a note of which results are on disk."""
        with replaced.noting_where(out):
            try:
                yield
            except BaseException as error:
                could_not_write = isinstance(error.__cause__, OSError) and self.writer
                if could_not_write or isinstance(error, KeyboardInterrupt | MemoryError):
                    error.add_note(self._what_is_kept(out, how_to_go_on))
                raise

    def _what_is_kept(self, out: Path, how_to_go_on: str) -> str:
        writer = self.writer
        if writer is None or not (writer.begun or writer.has_set_aside):
            has_rows = names.files_in(out, names.RESULTS)
            return "The stored results are as they were." if has_rows else "Nothing was stored."
        if not names.files_in(writer.path, names.RESULTS):
            return "No new rows have reached the disk."
        if writer.has_unwritten_rows or not self.manifest.counts:
            return f"The rows that had reached the disk are kept; to go on: {how_to_go_on}"
        counts = self.manifest.counts
        return (
            f"Finished work is kept ({counts['finished']:,} of {counts['planned']:,} replicates, "
            f"over all cells and methods); to go on: {how_to_go_on}"
        )

    def examine(self, out: Path, quick: bool) -> None:
        """Refuse a folder that `run` would refuse, and write nothing."""
        with Engine(self.settings, self.records, True) as engine:
            self._take_up(out, engine, quick)

    def _take_up(self, out: Path, engine: Engine, quick: bool) -> Folder:
        if self._solver:
            self._solver.add_stored(out, self.records)
        return take_up(out, self.records, engine.compute, self.settings.reuse, quick)

    def _open(self, out: Path, engine: Engine) -> None:
        stored: Folder | None = None
        place = out.absolute()  # before any method has run, and perhaps changed the working folder
        if is_run(out) and self.settings.overwrite:
            if self._solver:  # the proof goes by the cells' positions
                next(self._solver.rounds(self.records))
            self._proof = AwaitedSuccesses(out, self.cells, self.settings.on_error == "continue")
        elif is_run(out):
            stored = self._take_up(out, engine, quick=False)
        records = self.records
        self.writer = Writer(
            place, self.rows, self.manifest, records.config, records.code, records.inventory, stored
        )
        self.charts += self.writer.kept_charts

    @property
    def _is_held_back(self) -> bool:
        """Whether new rows must stay in memory, since writing them would cost the old ones."""
        return bool(self._proof and self._proof.awaited)

    def _compute(self, engine: Engine) -> None:
        proven = {segment.method for segment in self.rows.segments() if segment.succeeded}
        self._unproven = {label for cell in self.cells for label in cell.methods} - proven
        self._reused = sum(segment.stop - segment.start for segment in self.rows.segments())
        self._began, self._earlier_seconds = time.monotonic(), self.manifest.seconds
        self.schedule = Schedule([], 0, {})
        rounds = self._solver.rounds(self.records) if self._solver else [self.study.replicates]
        try:
            known = len(self.cells)
            for replicates in rounds:
                if len(self.cells) > known:
                    known = len(self.cells)
                    engine.close_backend()
                    if self.writer:
                        self.writer.note_cells()
                self._round(engine, replicates)
        except BaseException as error:
            is_setup = isinstance(error, StudyError | ConfigError)
            if not is_setup or (self.writer and self.writer.begun):
                with contextlib.suppress(StoreError):
                    self._save("stopped" if isinstance(error, Exception) else "interrupted")
            raise
        self._save("complete")

    def _round(self, engine: Engine, replicates: int | Sequence[int]) -> None:
        held = {
            (i, m): cell.held(m) for i, cell in enumerate(self.rows.cells) for m in cell.methods
        }
        judge = self._is_precise if self.settings.until else None
        self.schedule = Schedule(self.cells, replicates, held, judge)
        self._progress = Progress(printable(self.manifest.name))
        with contextlib.closing(self._progress):
            engine.follow(self.schedule, self)
        if self._proof and self._proof.awaited:
            raise self._keeping_the_old(next(iter(self._proof.awaited)))

    def _save(self, state: State) -> None:
        schedule = self.schedule
        counts: Counts = {
            "cells": len(self.cells),
            "planned": schedule.total,
            "finished": schedule.finished,
            "reused": self._reused,
        }
        seconds = round(self._earlier_seconds + time.monotonic() - self._began, 3)
        timing: Timing = {**self.manifest.timing, "updated": now(), "seconds": seconds}
        imprecise = None
        if state == "complete" and self.settings.until:
            imprecise = [self.cells[index].factors for index in sorted(schedule.imprecise)]
        status = Status(state, counts, timing, imprecise)
        if self.writer is None or self._is_held_back:
            self.manifest.update(status)
        elif self.writer.begun or state == "complete" or schedule.finished > self._reused:
            self.writer.checkpoint(status)

    def _is_precise(self, index: int, count: int) -> bool:
        until = self.settings.until
        assert until is not None
        cell = self.rows.cells[index]
        answer = is_precise(cell, until, self.options)
        if answer is None and all(s.succeeded for group in cell.segments.values() for s in group):
            of = f" for the term {until.term!r}" if until.term else ""
            rule = f"no method gives it{of}; it may need a truth or a standard error"
            raise ConfigError.about("until.measure", until.measure, rule)
        return bool(answer)

    def take(self, evaluated: Evaluated) -> None:
        record = self.rows.cells[evaluated.piece.cell]
        if self.writer:
            self.records.inventory.add_modules(evaluated.modules)
        self._own_generators.update(dict.fromkeys(evaluated.own_generators))
        for batch in evaluated.batches:
            segment = Segment.of(batch, record.id)
            record.add(segment)
            self._last_check.note(self.cells[batch.cell], record, segment, evaluated)
            if segment.succeeded:
                self._unproven.discard(batch.method)
                if self._proof:
                    self._proof.note_success(batch.method, batch.cell)
            charts = [stored_chart(chart, record.id, batch.method) for chart in batch.charts]
            self.charts += charts
            if self.writer:
                self.writer.add(segment, charts)
        for failure in evaluated.failures:
            for need in ((failure.method, failure.cell), (failure.method, None), (None, None)):
                self._examples.setdefault(need, failure)
            if self.writer:
                self.writer.add_failure(failure, pattern(failure.message), self._describe(failure))

    def review(self, evaluated: Evaluated) -> None:
        if self.settings.on_error == "raise" and evaluated.failures:
            failure = evaluated.failures[0]
            text = f"{self._describe(failure)}\n\n{failure.traceback}".strip()
            raise RunError(f"stopped by on_error=raise. {text}")
        if self.schedule.finished == self.schedule.total:
            return
        for label in evaluated.piece.labels:
            for need in ((label, None), (label, evaluated.piece.cell), (None, None)):
                if self._proof and need in self._proof.awaited and self._is_hopeless(need):
                    raise self._keeping_the_old(need)
            may_stop = self.settings.on_error != "continue" and label in self._unproven
            if may_stop and self._is_hopeless((label, None)):
                raise RunError(
                    f"stopped early: {label!r} failed on every replicate so far (on_error=continue "
                    f"would go on). {self._describe(self._examples[label, None])}"
                )

    def _is_hopeless(self, need: Need) -> bool:
        """Whether a method has failed on its first `HOPELESS_AFTER` replicates of each cell."""
        label, cell = need
        indices = range(len(self.cells)) if cell is None else [cell]
        for index in reversed(indices):
            for other in self.cells[index].methods:
                if label in (None, other) and self.schedule.reached(index, other) < HOPELESS_AFTER:
                    return False
        return True

    def _keeping_the_old(self, need: Need) -> RunError:
        failure = self._examples[need]
        where = "" if need[1] is None else " of one cell"
        way = "on_error=continue replaces them all the same" if where else "choose another `out`"
        return RunError(
            f"the stored results are kept, since {failure.method!r} failed on every replicate"
            f"{where}; if that is expected, {way}. {self._describe(failure)}"
        )

    def _describe(self, failure: Failure) -> str:
        cell = describe_cell(self.cells[failure.cell].factors)
        where = f"{failure.method!r}, replicate {failure.replicate}"
        if cell:
            where += f" of {cell}"
        return f"In {where}: {failure.message}"

    def _warn_of_own_generators(self) -> None:
        if names := list(self._own_generators):
            message = (
                f"the study draws from a generator of its own, in `{'`, `'.join(names)}`. simexp "
                "seeds it anew for each replicate, so no draws repeat, but its own seed has no "
                "effect. Name an argument `rng` and draw from that: `rng.normal(size=n)`, or "
                "`dist.rvs(n, random_state=rng)`"
            )
            warnings.warn(message, SimexpWarning, stacklevel=4)

    def stopped_by(self, failure: Failure) -> None:
        raise describe_stop(failure, self.cells)

    def tick(self) -> None:
        self._progress.show(self.schedule.finished, self.schedule.total)
        if self.writer and self.writer.due and not self._is_held_back:
            self._save("running")
