"""Keeping the user's code from carrying anything from one call to the next.

Two things could: a generator other than `rng`, and a parameter that is changed in place. Few
studies do either, so work first runs as it is, and they are only watched. If one has moved, it is
put back and the work is done again, with each call seeded and each change undone.
"""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from simexp.base.copies import ATOMS, deep_copy
from simexp.base.methods import Checker, Integrator
from simexp.engine.plan.cells import Cell
from simexp.engine.plan.plugin_parts import code_objects, is_built_in, own_plugins, parameter_values
from simexp.engine.plan.streams import Role
from simexp.engine.usercode.fingerprint import name_of
from simexp.engine.usercode.randomness import (
    RandomSource,
    forks_so_far,
    global_sources,
    stateful_parts,
)
from simexp.engine.usercode.reach import Reach
from simexp.engine.usercode.snapshots import Snapshot


@dataclass
class SideEffects:
    """What has been seen of one combination of the user's code."""

    draws_globally: bool = False
    is_slow: bool = True
    forks: bool = False
    """What a forked process draws cannot be seen, so every generator is seeded for it."""
    changes_parameters: bool = False
    calls: int = 0
    """Counted up to `_FIRST_CALLS`."""


@dataclass
class FoundGenerators:
    """The generators that one object leads to."""

    holder: object
    sources: list[RandomSource] = field(default_factory=list)
    has_run: bool = False
    sets_state: bool = False
    """Whether its code puts a random state back, and so could draw without a trace."""


class ProcessWatch:
    """What one process knows of the user's code during one run. With `threads`, they share it."""

    def __init__(self, threads: bool = False) -> None:
        self.turns = SharedLock() if threads else None
        self.shared = global_sources()
        self.sources: dict[int, RandomSource] = {}
        self.habits: dict[tuple[int, ...], SideEffects] = {}
        self._found: dict[int, FoundGenerators] = {}
        self._snapshots: dict[int, tuple[object, Snapshot]] = {}
        self.lock = threading.RLock()

    def search(self, holder: object, name: str, after_use: bool) -> FoundGenerators:
        """Searched for at first, and once more after use, since some are made on first use."""
        found = self._found.get(id(holder))
        if found is None or (after_use and not found.has_run):
            reach = Reach(hashing=False)
            reach.follow(holder, name)
            found = self._found[id(holder)] = FoundGenerators(holder, has_run=after_use)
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


class SharedLock:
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


T = TypeVar("T")
Owner = str | None
"""A method's label, or None for the subject."""

_SLOW_CALL = 0.005
"""Seeding costs 1% of a call this long. So such calls are seeded whether they need it or not,
which spares a second try."""
_FIRST_CALLS = 16
"""A large parameter is compared after each of these, and then only after each piece of work. That
alone would miss a change that the next call undoes, such as a swap."""


class Isolation:
    """Those of some methods in one cell. One thread uses them, for a piece of work at a time."""

    def __init__(self, watch: ProcessWatch, cell: Cell, labels: tuple[str, ...]) -> None:
        self._watch, self.cell = watch, cell
        self._plugins: dict[Owner, object] = {None: (cell.generator, cell.subject)}
        for label in labels:
            method = cell.methods[label]
            calls_subject = isinstance(method, Checker | Integrator)
            self._plugins[label] = (method, cell.subject) if calls_subject else method
        everything = list(self._plugins.values())
        key = tuple(id(code) for code in code_objects(everything) if not is_built_in(code))
        with watch.lock:
            self._habits = watch.habits.setdefault(key, SideEffects())
            self._own = self._generators(after_use=False)
            values = [v for plugin in own_plugins(everything) for _, v in parameter_values(plugin)]
            snapshots = [watch.snapshot(value) for value in values if type(value) not in ATOMS]
        self._snapshots = [snapshot for snapshot in snapshots if not snapshot.is_empty]
        self._keys: dict[Owner, bytes] = {}
        self._seeded: dict[Owner, list[tuple[bytes, RandomSource]]] = {}
        self._compared: list[Snapshot] = []
        self._forks = 0
        self._has_run = self._is_alone = self._is_disturbed = self._seeds_shared = False

    def _generators(self, after_use: bool) -> dict[Owner, list[RandomSource]]:
        found: dict[Owner, list[RandomSource]] = {}
        for owner, plugins in self._plugins.items():
            holders = [pair for plugin in own_plugins(plugins) for pair in parameter_values(plugin)]
            holders += [(name_of(code), code) for code in code_objects(plugins)]
            sources = []
            for name, holder in holders:
                is_numbers = type(holder) in ATOMS or type(holder) is np.ndarray
                if not (is_numbers or is_built_in(holder)):
                    search = self._watch.search(holder, name, after_use)
                    sources += search.sources
                    self._habits.draws_globally |= search.sets_state
            found[owner] = list(dict.fromkeys(sources))
        return found

    @property
    def generators_in_use(self) -> list[str]:
        """The names of the user's own generators that this code draws from."""
        sources = [source for group in self._own.values() for source in group]
        return list(dict.fromkeys(source.name for source in sources if source.in_use))

    @property
    def strays(self) -> bool:
        """Whether this code takes random numbers from anywhere but `rng`."""
        return self._habits.draws_globally or bool(self.generators_in_use)

    @property
    def needs_each_call(self) -> bool:
        """Whether calls must go through `call`, in the attempt that is under way."""
        return self._is_on_trial or bool(self._compared) or any(self._seeded.values())

    def settle(self, attempt: Callable[[], T], calls: Callable[[T], int]) -> T:
        """Make the attempt until nothing that it relied on has moved. `calls` counts its calls."""
        turns = self._watch.turns
        if turns and not self._is_known_to_disturb():
            with turns.together():
                settled, result = self._try(attempt, calls, alone=False)
            if settled:
                return result
        while True:
            with turns.alone() if turns else contextlib.nullcontext():
                if turns:
                    self._put_back()  # another thread may have left something moved
                try:
                    settled, result = self._try(attempt, calls, alone=True)
                finally:
                    if self._is_disturbed or any(self._seeded.values()):
                        self._put_back()
            if settled:
                return result

    def _is_known_to_disturb(self) -> bool:
        habits = self._habits
        return self.strays or habits.forks or habits.changes_parameters or self._is_on_trial

    @property
    def _is_on_trial(self) -> bool:
        return self._habits.calls < _FIRST_CALLS and not all(s.is_small for s in self._snapshots)

    def _try(
        self, attempt: Callable[[], T], calls: Callable[[T], int], alone: bool
    ) -> tuple[bool, Any]:
        habits = self._habits
        self._seeds_shared = alone and (habits.draws_globally or habits.is_slow or habits.forks)
        self._is_alone, self._is_disturbed = alone, True  # until it is known not to be
        self._compared = [s for s in self._snapshots if s.is_small or s.in_use]
        for owner, own in self._own.items():
            sources = [*self._watch.shared, *own]
            wanted = [self._seeds_shared for _ in self._watch.shared]
            wanted += [alone and (source.in_use or habits.forks) for source in own]
            self._seeded[owner] = [
                (b"%d" % position, source)
                for position, source in enumerate(sources)
                if wanted[position]
            ]
        began, self._forks = time.perf_counter(), forks_so_far()
        try:
            result = attempt()
        except Exception:
            if self._learn():
                return False, None
            raise
        habits.is_slow = time.perf_counter() - began > _SLOW_CALL * calls(result)
        self._is_disturbed = self._learn()
        return not self._is_disturbed, result

    def _learn(self) -> bool:
        """Note what has moved that the attempt did not allow for, and say if anything has."""
        habits, surprised = self._habits, False
        if not self._seeds_shared and any(source.moved() for source in self._watch.shared):
            habits.draws_globally = surprised = True
        seeded = {source for group in self._seeded.values() for _, source in group}
        known = {source for group in self._own.values() for source in group}
        if forks_so_far() != self._forks:
            habits.forks = True
            surprised = surprised or not (self._seeds_shared and known <= seeded)
        for source in known - seeded:
            if source.moved():
                source.in_use = surprised = True
        if not self._has_run:
            with self._watch.lock:
                self._own, self._has_run = self._generators(after_use=True), True
        for group in self._own.values():
            if not known.issuperset(group):
                surprised = True
        for snapshot in self._snapshots:
            if snapshot.changed():
                snapshot.in_use = habits.changes_parameters = surprised = True
        return surprised or (habits.changes_parameters and not self._is_alone)

    def _put_back(self) -> None:
        for source in (*self._watch.shared, *(s for group in self._own.values() for s in group)):
            source.restore()
        for snapshot in self._snapshots:
            snapshot.restore()

    def call(
        self,
        owner: Owner,
        replicate: int,
        is_block: int,
        function: Callable[..., Any],
        *arguments: Any,
    ) -> Any:
        """One call of the subject or a method, for a replicate or for the block that it starts."""
        if seeded := self._seeded[owner]:
            key = b"%b %d %d " % (self._key(owner), replicate, is_block)
            for position, source in seeded:
                source.seed(key + position)
        on_trial = (
            self._watch.shared if self._seeds_shared and not self._habits.draws_globally else []
        )
        states = [source.state() for source in on_trial]
        output = None
        try:
            output = function(*arguments)
        finally:
            if on_trial and states != [source.state() for source in on_trial]:
                self._habits.draws_globally = True
            if self._habits.calls < _FIRST_CALLS:
                self._habits.calls += 1
                self._notice_large_changes()
            if self._compared:
                output = self._undo(output)
        return output

    def _notice_large_changes(self) -> None:
        for snapshot in self._snapshots:
            if not (snapshot.is_small or snapshot.in_use) and snapshot.changed():
                snapshot.in_use = True
                self._compared.append(snapshot)

    def _key(self, owner: Owner) -> bytes:
        if owner not in self._keys:
            role = Role.REPLICATE if owner is None else Role.METHOD
            self._keys[owner] = self.cell.streams(role, owner).key
        return self._keys[owner]

    def _undo(self, output: Any) -> Any:
        """Put back the parameters that a call has changed. Its output may hold them."""
        for snapshot in self._compared:
            if snapshot.changed():
                self._habits.changes_parameters = True
                if self._is_alone:
                    output = deep_copy(output)
                    snapshot.restore()
        return output
