"""Running one study, from its checked config to its summary."""

from __future__ import annotations

import contextlib
import time
import warnings
from pathlib import Path
from typing import Any

from simexp.config.study import Study
from simexp.core.errors import ConfigError, RunError, SimexpWarning, StoreError, StudyError, suggest
from simexp.execution.backends import open_backend
from simexp.execution.coordinator import Coordinator
from simexp.execution.evaluation import Evaluated, Failure
from simexp.execution.interrupts import interruptible
from simexp.plan.cells import Cell, cells_of
from simexp.plan.schedule import Schedule
from simexp.report.text import printable
from simexp.session import precision, records
from simexp.session.finish import finish
from simexp.session.progress import Progress
from simexp.session.run import Run
from simexp.store.compatibility import describe_cell
from simexp.store.files import locked, refuse_foreign
from simexp.store.folder import MANIFEST
from simexp.store.segments import Segment
from simexp.store.writer import Writer
from simexp.summary.custom import check_measures
from simexp.summary.failures import pattern
from simexp.summary.table import Options

HOPELESS_AFTER = 50
"""A method with no success after this many replicates of every cell stops the run."""


class Runner:
    def __init__(self, study: Study, name: str, on_disk: bool = True) -> None:
        self.study, self.settings = study, study.settings
        self.cells: list[Cell] = cells_of(study)
        self.options = Options(self.settings.reference, self.settings.level, self.settings.measures)
        self._check_options()
        self.rows = records.rows_for(self.cells, on_disk)
        self.manifest = records.manifest_for(study, self.cells, name)
        self.config = records.config_text(study)
        self.charts: list[dict[str, Any]] = []
        self.writer: Writer | None = None
        self._progress = Progress(printable(name))
        self._examples: dict[str, Failure] = {}

    def _check_options(self) -> None:
        labels = list(self.cells[0].methods)
        reference = self.settings.reference
        if reference is not None and reference not in labels:
            raise ConfigError.about(
                "reference", reference, f"no such method; {suggest(reference, labels)}"
            )
        check_measures(self.settings.measures)
        if self.settings.until:
            precision.check_until(self.settings.until, self.options)

    def run(self, out: Path | None = None) -> Run:
        if out is None and self.settings.out:
            out = Path(self.settings.out).expanduser()
        for caution in dict.fromkeys(cell.generator.caution for cell in self.cells):
            if caution:
                warnings.warn(caution, SimexpWarning, stacklevel=2)
        with contextlib.ExitStack() as stack:
            if out is not None:
                refuse_foreign(out, MANIFEST, "run")
                stack.enter_context(locked(out))
                self.writer = Writer(
                    out, self.rows, self.manifest, self.config, self.settings.overwrite
                )
                self.charts += self.writer.kept_charts
            run = Run(
                self.rows, self.manifest, self.config, self.charts, out, self.options, self.cells
            )
            try:
                with interruptible():
                    self._compute()
            except RunError as error:
                error.run = run
                raise
            finish(run, self.cells, self.writer, self.settings.report)
        return run

    def _compute(self) -> None:
        held = {
            (i, m): cell.held(m) for i, cell in enumerate(self.rows.cells) for m in cell.methods
        }
        self._unproven = {label for _, label in held} - {
            s.method for s in self.rows.segments() if s.succeeded
        }
        judge = self._is_precise if self.settings.until else None
        self.schedule = Schedule(self.cells, self.study.replicates, held, judge)
        self._reused, self._began = self.schedule.finished, time.monotonic()
        self._earlier_seconds = self.manifest["timing"]["seconds"]
        try:
            if self.schedule.waiting:
                backend = open_backend(self.settings, self.cells, self.writer is not None)
                with contextlib.closing(backend), contextlib.closing(self._progress):
                    Coordinator(
                        self.cells, self.schedule, backend, self, self.settings.timeout
                    ).run()
        except BaseException as error:
            is_setup = isinstance(error, StudyError | ConfigError)
            if not is_setup or (self.writer and self.writer.begun):
                with contextlib.suppress(StoreError):
                    self._save("stopped" if isinstance(error, Exception) else "interrupted")
            raise
        self._save("complete")

    def _save(self, state: str) -> None:
        schedule = self.schedule
        counts = {
            "cells": len(self.cells),
            "planned": schedule.total,
            "finished": schedule.finished,
            "reused": self._reused,
        }
        seconds = round(self._earlier_seconds + time.monotonic() - self._began, 3)
        timing = {**self.manifest["timing"], "updated": records.now(), "seconds": seconds}
        status: dict[str, Any] = {"state": state, "counts": counts, "timing": timing}
        if state == "complete" and self.settings.until:
            status["imprecise"] = [
                self.cells[index].factors for index in sorted(schedule.imprecise)
            ]
        if self.writer is None:
            self.manifest.update(status)
        elif self.writer.begun or state == "complete" or schedule.finished > self._reused:
            self.writer.checkpoint(**status)

    def _is_precise(self, index: int, count: int) -> bool:
        until = self.settings.until
        assert until is not None
        cell = self.rows.cells[index]
        answer = precision.is_precise(cell, until, self.options)
        if answer is None and all(s.succeeded for group in cell.segments.values() for s in group):
            of = f" for the term {until.term!r}" if until.term else ""
            rule = f"no method gives it{of}; it may need a truth or a standard error"
            raise ConfigError.about("until.measure", until.measure, rule)
        return bool(answer)

    def take(self, evaluated: Evaluated) -> None:
        record = self.rows.cells[evaluated.piece.cell]
        for batch in evaluated.batches:
            segment = Segment.of(batch, record.id)
            record.add(segment)
            if segment.succeeded:
                self._unproven.discard(batch.method)
            charts = [
                {**chart, "cell": record.id, "method": batch.method} for chart in batch.charts
            ]
            self.charts += charts
            if self.writer:
                self.writer.add(segment, charts)
        for failure in evaluated.failures:
            self._examples.setdefault(failure.method, failure)
            if self.writer:
                self.writer.add_failure(failure, pattern(failure.message), self._describe(failure))

    def review(self, evaluated: Evaluated) -> None:
        if self.settings.on_error == "raise":
            for failure in evaluated.failures:
                text = f"{self._describe(failure)}\n\n{failure.traceback}".strip()
                raise RunError(f"stopped by on_error=raise. {text}")
        schedule, enough = self.schedule, HOPELESS_AFTER
        is_last = schedule.finished == schedule.total
        if self.settings.on_error == "continue" or is_last:
            return
        for label in self._unproven.intersection(evaluated.piece.labels):
            cells = (i for i in reversed(range(len(self.cells))) if label in self.cells[i].methods)
            if all(schedule.reached(i, label) >= enough for i in cells):
                raise RunError(
                    f"stopped early: {label!r} failed on every replicate so far "
                    f"(on_error=continue would go on). {self._describe(self._examples[label])}"
                )

    def _describe(self, failure: Failure) -> str:
        cell = describe_cell(self.cells[failure.cell].factors)
        where = f"{failure.method!r}, replicate {failure.replicate}" + (
            f" of {cell}" if cell else ""
        )
        return f"In {where}: {failure.message}"

    def stopped_by(self, failure: Failure) -> None:
        cell = describe_cell(self.cells[failure.cell].factors)
        raise StudyError(failure.message + (f" (in the grid's cell {cell})" if cell else ""))

    def tick(self) -> None:
        self._progress.show(self.schedule.finished, self.schedule.total)
        if self.writer and self.writer.due:
            self._save("running")
