"""A task: the pieces that one worker takes in one go."""

from __future__ import annotations

import functools
import pickle
import sys
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cloudpickle

from simexp.core.errors import SimexpError, describe
from simexp.execution.environment import process_conditions, task_conditions
from simexp.execution.evaluation import Evaluated, Evaluation, Failure, Stop
from simexp.execution.steps import Trail
from simexp.plan.cells import Cell
from simexp.plan.fingerprint import code_objects, is_built_in
from simexp.plan.schedule import Piece

_packing = threading.Lock()


@dataclass(frozen=True)
class Task:
    pieces: list[Piece]
    cells: Mapping[int, Cell | bytes]
    seconds: float
    """After this long the task returns what it has."""
    timeout: float | None = None


@dataclass
class Outcome:
    evaluated: list[Evaluated] = field(default_factory=list)
    stop: Failure | None = None


class Unsendable(SimexpError):
    """A cell cannot be pickled, so it can run in this process alone."""


def run_task(task: Task, trail: Trail | None = None) -> Outcome:
    """Evaluate a task. With a `trail`, this is a worker, where `sys.exit` is a failure too."""
    catchable = (Exception, SystemExit) if trail else (Exception,)
    trail = trail or Trail()
    cells = {k: _unpickled(c) if isinstance(c, bytes) else c for k, c in task.cells.items()}
    deadline = time.perf_counter() + task.seconds
    outcome = Outcome()
    with process_conditions(), task_conditions() as caught:
        for position, piece in enumerate(task.pieces):
            evaluation = Evaluation(cells[piece.cell], piece, position, trail, caught, catchable)
            try:
                outcome.evaluated.append(evaluation.run(deadline))
            except Stop as stop:
                outcome.stop = stop.args[0]
            if outcome.stop or time.perf_counter() > deadline:
                break
    return outcome


@functools.lru_cache(maxsize=16)
def _unpickled(payload: bytes) -> Any:
    return pickle.loads(payload)


class Packer:
    """Pickles cells for workers, with local plugin files inside, as workers share no disk."""

    def __init__(self) -> None:
        self._payloads: dict[int, bytes] = {}
        modules = dict(sys.modules)
        files = [m for name, m in modules.items() if name.startswith("simexp_file_")]
        folders = {Path(str(module.__file__)).parent for module in files}
        self._by_value = [
            module
            for name, module in modules.items()
            if name.split(".")[0] not in ("simexp", "__main__", "__mp_main__")
            and (
                name.startswith("simexp_file_") or (files and _import_root(name, module) in folders)
            )
        ]

    def pack(self, task: Task) -> Task:
        with _packing:  # cloudpickle's list of modules to send by value is global
            cells = {k: self.payload(k, cell) for k, cell in task.cells.items()}
        return Task(task.pieces, cells, task.seconds, task.timeout)

    def payload(self, index: int, cell: Cell | bytes) -> bytes:
        if index not in self._payloads:
            already = cloudpickle.list_registry_pickle_by_value()
            modules = {m.__name__: m for m in (*self._by_value, *_unimportable(cell))}
            ours = [module for name, module in modules.items() if name not in already]
            for module in ours:
                cloudpickle.register_pickle_by_value(module)
            try:
                self._payloads[index] = cloudpickle.dumps(cell)
            except Exception as error:
                raise Unsendable(
                    f"the study cannot be sent to a worker ({describe(error)}); create that "
                    "object inside the function that uses it, or set workers=1"
                ) from error
            finally:
                for module in ours:
                    cloudpickle.unregister_pickle_by_value(module)
        return self._payloads[index]


def _unimportable(cell: Any) -> list[Any]:
    """The modules of a cell's code that a new process would not find, such as pytest's."""
    code = code_objects((cell.generator, cell.subject, cell.methods))
    names = {getattr(item, "__module__", None) for item in code if not is_built_in(item)}
    modules = [sys.modules[name] for name in (names & sys.modules.keys()) - {"__main__"} if name]
    return [module for module in modules if not _is_findable(module)]


def _is_findable(module: Any) -> bool:
    top, file = module.__name__.split(".")[0], str(getattr(module, "__file__", ""))
    spec = next(filter(None, (finder.find_spec(top, None) for finder in sys.meta_path)), None)
    if spec is None or not file.endswith(".py") or not spec.has_location:
        return spec is not None
    return spec.origin == file or file.startswith(tuple(spec.submodule_search_locations or ()))


def _import_root(name: str, module: Any) -> Path | None:
    """The folder on the import path from which a pure-Python module came."""
    file = getattr(module, "__dict__", {}).get("__file__")
    if not isinstance(file, str) or not file.endswith(".py") or module.__name__ != name:
        return None
    parents = Path(file).parents
    depth = name.count(".") + file.endswith("__init__.py")
    return parents[depth] if depth < len(parents) else None
