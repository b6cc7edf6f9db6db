"""Log records of a worker, taken to the handlers of the calling process."""

from __future__ import annotations

import logging
import logging.handlers
import os
import queue
from collections.abc import Iterable
from typing import NamedTuple

from simexp.base.copies import ATOMS

_records: queue.SimpleQueue[logging.LogRecord] = queue.SimpleQueue()


class LogLevels(NamedTuple):
    """The caller's loggers by name ("" is the root): their levels, and which have handlers."""

    levels: dict[str, int]
    handled: list[str]


def current_levels() -> LogLevels | None:
    """This process's logging set-up; None if it has no handler, to leave a worker's as it is."""
    loggers: dict[str, logging.Logger] = {"": logging.root}
    for name, logger in list(logging.root.manager.loggerDict.items()):
        if isinstance(logger, logging.Logger):
            loggers[name] = logger
    handled = [
        name
        for name, logger in loggers.items()
        if any(not isinstance(handler, logging.NullHandler) for handler in logger.handlers)
    ]
    levels = {name: logger.level for name, logger in loggers.items() if logger.level or not name}
    return LogLevels(levels, handled) if handled else None


class _CaptureHandler(logging.handlers.QueueHandler):
    def __init__(self) -> None:
        super().__init__(_records)
        self._process = os.getpid()

    def emit(self, record: logging.LogRecord) -> None:
        if os.getpid() == self._process:
            super().emit(record)
        elif logging.lastResort and record.levelno >= logging.WARNING:
            logging.lastResort.handle(record)  # nothing collects from a process that a method forks

    def prepare(self, record: logging.LogRecord) -> logging.LogRecord:
        """Make the record picklable: an `extra` may hold any object."""
        prepared: logging.LogRecord = super().prepare(record)
        for name, value in vars(prepared).items():
            if type(value) not in ATOMS:
                setattr(prepared, name, str(value))
        return prepared


def start_capture(caller: LogLevels | None) -> None:
    """Queue this worker's records. It is called before each task, as an import may add handlers."""
    if caller is None:
        return
    for name, level in caller.levels.items():
        if logging.getLogger(name).level != level:
            logging.getLogger(name).setLevel(level)
    for name in filter(None, caller.handled):
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [], True
    others = [] if "" in caller.handled else logging.root.handlers
    others = [handler for handler in others if not isinstance(handler, _CaptureHandler)]
    logging.root.handlers = [_CaptureHandler(), *others]


def captured() -> list[logging.LogRecord]:
    return [_records.get() for _ in range(_records.qsize())]


def dispatch(records: Iterable[logging.LogRecord]) -> None:
    for record in records:
        logger = logging.getLogger(record.name)
        if logger.isEnabledFor(record.levelno):
            logger.handle(record)
