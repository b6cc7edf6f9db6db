"""Tasks, the unit of work that a backend gives a worker, and the runner that evaluates them."""

from __future__ import annotations

import dataclasses
import functools
import logging
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from simexp.engine.evaluate.batch import Evaluated, Failure, Stop
from simexp.engine.evaluate.conditions import task_conditions
from simexp.engine.evaluate.evaluation import Evaluation
from simexp.engine.evaluate.log_records import LogLevels
from simexp.engine.evaluate.steps import Heartbeat
from simexp.engine.plan.cells import Cell
from simexp.engine.plan.schedule import Piece
from simexp.engine.usercode.isolation import Isolation, ProcessWatch
from simexp.engine.usercode.origins import NewModules
from simexp.engine.usercode.unpacking import Shipment, load_cell, open_shipment

_CACHE_SIZE = 16


@dataclass(frozen=True)
class Task:
    pieces: list[Piece]
    seconds: float
    """The time budget, after which the task returns the rows that it has so far."""
    timeout: float | None = None
    log_levels: LogLevels | None = None
    payloads: Mapping[int, bytes] = field(default_factory=dict)
    """The pickled cells by index, for a task that goes to another process."""

    def packed(self, payload_of: Callable[[int], bytes]) -> Task:
        payloads = {piece.cell: payload_of(piece.cell) for piece in self.pieces}
        return dataclasses.replace(self, payloads=payloads)


@dataclass
class Outcome:
    """A task's result: its finished pieces, any failure that ends the run, and its log records."""

    evaluated: list[Evaluated] = field(default_factory=list)
    stop: Failure | None = None
    records: list[logging.LogRecord] = field(default_factory=list)


class TaskRunner:
    """Runs one study's tasks in this process, from its cells or from a shipment of them."""

    def __init__(
        self,
        study: Sequence[Cell] | Shipment,
        threads: bool = False,
        initargs: tuple[object, ...] = (),
    ) -> None:
        self._cells: Sequence[Cell] = ()
        if isinstance(study, Shipment):
            with task_conditions():
                shared = open_shipment(study, initargs)
            load = functools.partial(load_cell, shared=shared)
            self._load_cell = functools.lru_cache(_CACHE_SIZE)(load)
        else:
            self._cells = study
        self._watch = ProcessWatch(threads)
        self._isolation: dict[tuple[int, int, tuple[str, ...]], Isolation] = {}
        self._modules = NewModules()

    def run(self, task: Task, heartbeat: Heartbeat | None = None) -> Outcome:
        """Evaluate a task's pieces. With a worker's `heartbeat`, `sys.exit` only fails a row."""
        catchable = (Exception, SystemExit) if heartbeat else (Exception,)
        heartbeat = heartbeat or Heartbeat()
        deadline = time.perf_counter() + task.seconds
        outcome = Outcome()
        with task_conditions() as conditions:
            for position, piece in enumerate(task.pieces):
                index = piece.cell
                cell = self._cells[index] if self._cells else self._load_cell(task.payloads[index])
                new_evaluation = functools.partial(
                    Evaluation, cell, piece, position, heartbeat, conditions, catchable
                )
                try:
                    with cell.surroundings():
                        outcome.evaluated.append(
                            self._evaluate(cell, piece, new_evaluation, deadline)
                        )
                except Stop as stop:
                    outcome.stop = stop.args[0]
                if outcome.stop or time.perf_counter() > deadline:
                    break
        return outcome

    def _evaluate(
        self, cell: Cell, piece: Piece, new_evaluation: Callable[..., Evaluation], deadline: float
    ) -> Evaluated:
        if not cell.has_own_code:
            return new_evaluation(None).run(deadline)
        key = (threading.get_ident(), piece.cell, piece.labels)
        isolation = self._isolation.pop(key, None)
        if isolation is None or isolation.cell is not cell:
            isolation = Isolation(self._watch, cell, piece.labels)
        self._isolation[key] = isolation
        for old in list(self._isolation)[:-_CACHE_SIZE]:
            self._isolation.pop(old, None)
        evaluated = isolation.settle(lambda: new_evaluation(isolation).run(deadline), _call_count)
        evaluated.own_generators = isolation.generators_in_use
        evaluated.strays = isolation.strays
        evaluated.modules = self._modules.since_last_asked()
        return evaluated


def _call_count(evaluated: Evaluated) -> int:
    return (evaluated.reached - evaluated.piece.start) * (1 + len(evaluated.piece.labels))
