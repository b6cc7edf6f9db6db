"""A task: the pieces that one worker takes in one go."""

from __future__ import annotations

import dataclasses
import functools
import logging
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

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

_CELLS_KEPT = 16


@dataclass(frozen=True)
class Task:
    pieces: list[Piece]
    seconds: float
    """After this long the task returns what it has."""
    timeout: float | None = None
    listening: LogLevels | None = None
    payloads: Mapping[int, bytes] = field(default_factory=dict)
    """Its cells, for another process."""

    def packed(self, payload_of: Callable[[int], bytes]) -> Task:
        payloads = {piece.cell: payload_of(piece.cell) for piece in self.pieces}
        return dataclasses.replace(self, payloads=payloads)


@dataclass
class Outcome:
    evaluated: list[Evaluated] = field(default_factory=list)
    stop: Failure | None = None
    records: list[logging.LogRecord] = field(default_factory=list)


class TaskRunner:
    """Runs one study's tasks in this process, from its cells or from a shipment of them."""

    def __init__(
        self,
        study: Sequence[Cell] | Shipment,
        threads: bool = False,
        initargs: tuple[Any, ...] = (),
    ) -> None:
        self._cells: Sequence[Cell] = ()
        if isinstance(study, Shipment):
            with task_conditions():
                shared = open_shipment(study, initargs)
            load = functools.partial(load_cell, shared=shared)
            self._unpickled = functools.lru_cache(_CELLS_KEPT)(load)
        else:
            self._cells = study
        self._watch = ProcessWatch(threads)
        self._isolation: dict[tuple[int, int, tuple[str, ...]], Isolation] = {}
        self._modules = NewModules()

    def run(self, task: Task, trail: Heartbeat | None = None) -> Outcome:
        """With a `trail`, this is a worker, where `sys.exit` is a failure too."""
        catchable = (Exception, SystemExit) if trail else (Exception,)
        trail = trail or Heartbeat()
        deadline = time.perf_counter() + task.seconds
        outcome = Outcome()
        with task_conditions() as conditions:
            for position, piece in enumerate(task.pieces):
                cell = self._cell(task, piece.cell)
                begin = functools.partial(
                    Evaluation, cell, piece, position, trail, conditions, catchable
                )
                try:
                    with cell.surroundings():
                        outcome.evaluated.append(self._evaluate(cell, piece, begin, deadline))
                except Stop as stop:
                    outcome.stop = stop.args[0]
                if outcome.stop or time.perf_counter() > deadline:
                    break
        return outcome

    def _cell(self, task: Task, index: int) -> Cell:
        return self._cells[index] if self._cells else self._unpickled(task.payloads[index])

    def _evaluate(
        self, cell: Cell, piece: Piece, begin: Callable[..., Evaluation], deadline: float
    ) -> Evaluated:
        if not cell.has_own_code:
            return begin(None).run(deadline)
        key = (threading.get_ident(), piece.cell, piece.labels)
        isolation = self._isolation.pop(key, None)
        if isolation is None or isolation.cell is not cell:
            isolation = Isolation(self._watch, cell, piece.labels)
        self._isolation[key] = isolation
        for old in list(self._isolation)[:-_CELLS_KEPT]:
            self._isolation.pop(old, None)
        evaluated = isolation.settle(lambda: begin(isolation).run(deadline), _calls)
        evaluated.own_generators = isolation.generators_in_use
        evaluated.strays = isolation.strays
        evaluated.modules = self._modules.since_last_asked()
        return evaluated


def _calls(evaluated: Evaluated) -> int:
    return (evaluated.reached - evaluated.piece.start) * (1 + len(evaluated.piece.labels))
