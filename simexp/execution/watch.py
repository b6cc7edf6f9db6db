"""What one process has seen of the user's code: its generators, parameters and habits."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field

from simexp.execution.randomness import RandomSource, global_sources, stateful_parts
from simexp.execution.snapshots import Snapshot
from simexp.inspection.reach import Reach


@dataclass
class Habits:
    """What has been seen of one combination of the user's code."""

    draws_globally: bool = False
    is_slow: bool = True
    forks: bool = False
    """What a forked process draws cannot be seen, so every generator is seeded for it."""
    changes_parameters: bool = False
    calls: int = 0
    """Counted up to `_FIRST_CALLS`."""


@dataclass
class Found:
    """The generators that one object leads to."""

    holder: object
    sources: list[RandomSource] = field(default_factory=list)
    has_run: bool = False
    sets_state: bool = False
    """Whether its code puts a random state back, and so could draw without a trace."""


class Watch:
    """What one process knows of the user's code during one run. With `threads`, they share it."""

    def __init__(self, threads: bool = False) -> None:
        self.turns = Turns() if threads else None
        self.shared = global_sources()
        self.sources: dict[int, RandomSource] = {}
        self.habits: dict[tuple[int, ...], Habits] = {}
        self._found: dict[int, Found] = {}
        self._snapshots: dict[int, tuple[object, Snapshot]] = {}
        self.lock = threading.RLock()

    def search(self, holder: object, name: str, after_use: bool) -> Found:
        """Searched for at first, and once more after use, since some are made on first use."""
        found = self._found.get(id(holder))
        if found is None or (after_use and not found.has_run):
            reach = Reach(hashing=False)
            reach.follow(holder, name)
            found = self._found[id(holder)] = Found(holder, has_run=after_use)
            found.sets_state = bool(reach.names & {"set_state", "setstate"})
            for called, generator in reach.generators.values():
                for part in stateful_parts(generator):
                    found.sources.append(
                        self.sources.setdefault(id(part), RandomSource(part, called))
                    )
        return found

    def snapshot(self, value: object) -> Snapshot:
        if id(value) not in self._snapshots:
            self._snapshots[id(value)] = (value, Snapshot(value))
        return self._snapshots[id(value)][1]


class Turns:
    """Threads work together, except that one which seeds or changes anything works alone."""

    def __init__(self) -> None:
        self._door = threading.Lock()
        self._room = threading.Condition()
        self._inside = 0

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        with self._door, self._room:
            self._inside += 1
        try:
            yield
        finally:
            with self._room:
                self._inside -= 1
                self._room.notify_all()

    @contextlib.contextmanager
    def alone(self) -> Iterator[None]:
        with self._door:
            with self._room:
                self._room.wait_for(lambda: not self._inside)
            yield
