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
    """How the caller has set its loggers, by their names. The root's is empty."""

    levels: dict[str, int]
    handled: list[str]


def listening() -> LogLevels | None:
    """None if this process has no handler, so that a worker's logging is left as it is."""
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


class _Keeper(logging.handlers.QueueHandler):
    def __init__(self) -> None:
        super().__init__(_records)
        self._process = os.getpid()

    def emit(self, record: logging.LogRecord) -> None:
        if os.getpid() == self._process:
            super().emit(record)
        elif logging.lastResort and record.levelno >= logging.WARNING:
            logging.lastResort.handle(record)  # nothing collects from a process that a method forks

    def prepare(self, record: logging.LogRecord) -> logging.LogRecord:
        """An `extra` may hold what cannot be pickled."""
        prepared: logging.LogRecord = super().prepare(record)
        for name, value in vars(prepared).items():
            if type(value) not in ATOMS:
                setattr(prepared, name, str(value))
        return prepared


def keep_for(caller: LogLevels | None) -> None:
    """In a worker, before each task: importing a user's module may have added handlers again."""
    if caller is None:
        return
    for name, level in caller.levels.items():
        if logging.getLogger(name).level != level:
            logging.getLogger(name).setLevel(level)
    for name in filter(None, caller.handled):
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [], True
    others = [] if "" in caller.handled else logging.root.handlers
    logging.root.handlers = [_Keeper(), *(h for h in others if not isinstance(h, _Keeper))]


def kept() -> list[logging.LogRecord]:
    return [_records.get() for _ in range(_records.qsize())]


def hand_on(records: Iterable[logging.LogRecord]) -> None:
    for record in records:
        logger = logging.getLogger(record.name)
        if logger.isEnabledFor(record.levelno):
            logger.handle(record)
