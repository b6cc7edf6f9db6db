"""The level of intervals: the study's, unless a method is given its own.

The study's level is not one of a method's parameters, so that changing it moves no stream.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar


class Inherited(float):
    """The default of a `level`. As a number it is 0.95, which is the default of a study's."""

    def __reduce__(self) -> str:
        return "STUDY_LEVEL"


STUDY_LEVEL = Inherited(0.95)
_current: ContextVar[float] = ContextVar("level", default=0.95)


def level_of(level: float = STUDY_LEVEL) -> float:
    """The level itself, or for `STUDY_LEVEL` that of the study which is running."""
    return _current.get() if isinstance(level, Inherited) else level


@contextlib.contextmanager
def at_level(level: float) -> Iterator[None]:
    token = _current.set(level)
    try:
        yield
    finally:
        _current.reset(token)
