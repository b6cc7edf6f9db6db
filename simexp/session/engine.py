"""The stretch of a run in which plugins are called: its backend, and its signals."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping, Sequence
from types import TracebackType
from typing import Self

from simexp.config.schema import Settings
from simexp.engine.backends.coordinator import Backend, Coordinator, Listener
from simexp.engine.backends.selection import open_backend
from simexp.engine.evaluate.batch import Evaluated, Failure
from simexp.engine.evaluate.interrupts import interruptible
from simexp.engine.plan.cells import Cell
from simexp.engine.plan.ranges import Ranges
from simexp.engine.plan.schedule import Schedule
from simexp.errors import StudyError
from simexp.session.progress import Progress
from simexp.session.records import Records
from simexp.store.compatibility import describe_cell


class Engine:
    """Runs schedules on one backend, opened on first use, with Ctrl-C and signals handled."""

    def __init__(self, settings: Settings, records: Records, on_disk: bool) -> None:
        self._settings, self._records, self._on_disk = settings, records, on_disk
        self._backend: Backend | None = None
        self._stack = contextlib.ExitStack()

    def __enter__(self) -> Self:
        self._stack.enter_context(contextlib.chdir("."))  # a method may change the folder
        self._stack.callback(self._records.note_what_was_left)
        self._stack.enter_context(interruptible())
        self._stack.callback(self.close_backend)
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self._stack.__exit__(kind, error, trace)

    def close_backend(self) -> None:
        """Close it, so that the next schedule opens one that knows of cells added since."""
        backend, self._backend = self._backend, None
        if backend is not None:
            backend.close()

    def follow(self, schedule: Schedule, listener: Listener) -> None:
        if not schedule.waiting:
            return
        if self._backend is None:
            self._backend = open_backend(self._settings, self._records.cells, self._on_disk)
        Coordinator(schedule, self._backend, listener, self._settings.timeout).run()

    def compute(
        self, wanted: Mapping[tuple[int, str], Ranges], take: Callable[[Evaluated], None]
    ) -> None:
        """Compute just these replicates of each cell and method."""
        cells = self._records.cells
        end = max((ranges.end for ranges in wanted.values()), default=0)
        others = {}
        for index, cell in enumerate(cells):
            for label in cell.methods:
                others[index, label] = wanted.get((index, label), Ranges()).complement(end)
        schedule = Schedule(cells, end, others)

        def note_and_take(evaluated: Evaluated) -> None:
            if self._on_disk:
                self._records.inventory.add_modules(evaluated.modules)
            take(evaluated)

        with contextlib.closing(Progress("Checking stored rows")) as progress:
            self.follow(schedule, _Taker(cells, schedule, note_and_take, progress))


class _Taker:
    def __init__(
        self,
        cells: Sequence[Cell],
        schedule: Schedule,
        take: Callable[[Evaluated], None],
        progress: Progress,
    ) -> None:
        self._cells, self._schedule, self._take, self._progress = cells, schedule, take, progress
        self._skipped = schedule.finished

    def take(self, evaluated: Evaluated) -> None:
        self._take(evaluated)

    def review(self, evaluated: Evaluated) -> None:
        """Do nothing: in a check, a failure is compared like any other row."""

    def stopped_by(self, failure: Failure) -> None:
        raise describe_stop(failure, self._cells)

    def tick(self) -> None:
        schedule = self._schedule
        self._progress.show(schedule.finished - self._skipped, schedule.total - self._skipped)


def describe_stop(failure: Failure, cells: Sequence[Cell]) -> StudyError:
    cell = describe_cell(cells[failure.cell].factors)
    return StudyError(failure.message + (f" (in the grid's cell {cell})" if cell else ""))
