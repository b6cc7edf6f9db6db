"""Keeping the user's code from carrying state from one call to the next.

Two things could: a generator other than `rng`, and a parameter that is changed in place. Few
studies do either, so execution is optimistic: work first runs as it is, and both are only watched.
If one has changed, it is restored and the work is done again, with each call seeded and each change
undone.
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

T = TypeVar("T")
_Owner = str | None
"""A method's label, or None for the subject."""
_SLOW_CALL = 0.005
"""Seeding costs 1% of a call this long. So such calls are seeded whether they need it or not,
which spares a second try."""
_FIRST_CALLS = 16
"""A large parameter is compared after each of these, and then only after each piece of work. That
alone would miss a change that the next call undoes, such as a swap."""


@dataclass
class _SideEffects:
    """The side effects that have been observed of one combination of the user's plugins."""

    draws_globally: bool = False
    is_slow: bool = True
    forks: bool = False
    """What a forked process draws cannot be seen, so every generator is seeded for it."""
    changes_parameters: bool = False
    calls: int = 0
    """Counted up to `_FIRST_CALLS`."""


@dataclass
class _FoundGenerators:
    """The random generators that are reachable from one object, their `holder`."""

    holder: object
    sources: list[RandomSource] = field(default_factory=list)
    has_run: bool = False
    sets_state: bool = False
    """Whether its code puts a random state back, and so could draw without a trace."""


class ProcessWatch:
    """The generators, parameter snapshots and side effects that one process tracks during a run."""

    def __init__(self, threads: bool = False) -> None:
        self.thread_lock = _ReadWriteLock() if threads else None
        self.global_sources = global_sources()
        self.sources: dict[int, RandomSource] = {}
        self.effects: dict[tuple[int, ...], _SideEffects] = {}
        self._found: dict[int, _FoundGenerators] = {}
        self._snapshots: dict[int, tuple[object, Snapshot]] = {}
        self.lock = threading.RLock()

    def search(self, holder: object, name: str, after_use: bool) -> _FoundGenerators:
        """Find the generators that `holder` reaches, and again after use, which may add some."""
        found = self._found.get(id(holder))
        if found is None or (after_use and not found.has_run):
            reach = Reach(hashing=False)
            reach.follow(holder, name)
            found = self._found[id(holder)] = _FoundGenerators(holder, has_run=after_use)
            found.sets_state = bool(reach.names & {"set_state", "setstate"})
            for called, generator in reach.generators.values():
                for part in stateful_parts(generator):
                    source = self.sources.setdefault(id(part), RandomSource(part, called))
                    found.sources.append(source)
        return found

    def snapshot(self, value: object) -> Snapshot:
        if id(value) not in self._snapshots:
            self._snapshots[id(value)] = (value, Snapshot(value))
        return self._snapshots[id(value)][1]


class _ReadWriteLock:
    """Threads share this lock, but one that seeds a generator or changes a value holds it alone."""

    def __init__(self) -> None:
        self._entry = threading.Lock()
        self._readers_changed = threading.Condition()
        self._readers = 0

    @contextlib.contextmanager
    def shared(self) -> Iterator[None]:
        with self._entry, self._readers_changed:
            self._readers += 1
        try:
            yield
        finally:
            with self._readers_changed:
                self._readers -= 1
                self._readers_changed.notify_all()

    @contextlib.contextmanager
    def exclusive(self) -> Iterator[None]:
        with self._entry:
            with self._readers_changed:
                self._readers_changed.wait_for(lambda: not self._readers)
            yield


class Isolation:
    """Guards the calls of a cell's subject and of the methods `labels`. It is for one thread."""

    def __init__(self, watch: ProcessWatch, cell: Cell, labels: tuple[str, ...]) -> None:
        self._watch, self.cell = watch, cell
        self._plugins: dict[_Owner, object] = {None: (cell.generator, cell.subject)}
        for label in labels:
            method = cell.methods[label]
            calls_subject = isinstance(method, Checker | Integrator)
            self._plugins[label] = (method, cell.subject) if calls_subject else method
        everything = list(self._plugins.values())
        key = tuple(id(code) for code in code_objects(everything) if not is_built_in(code))
        with watch.lock:
            self._effects = watch.effects.setdefault(key, _SideEffects())
            self._own_sources = self._generators(after_use=False)
            values = [v for plugin in own_plugins(everything) for _, v in parameter_values(plugin)]
            snapshots = [watch.snapshot(value) for value in values if type(value) not in ATOMS]
        self._snapshots = [snapshot for snapshot in snapshots if not snapshot.is_empty]
        self._stream_keys: dict[_Owner, bytes] = {}
        self._seeded: dict[_Owner, list[tuple[bytes, RandomSource]]] = {}
        self._compared: list[Snapshot] = []
        self._forks = 0
        self._has_run = self._is_exclusive = self._is_dirty = self._seeds_globals = False

    def _generators(self, after_use: bool) -> dict[_Owner, list[RandomSource]]:
        found: dict[_Owner, list[RandomSource]] = {}
        for owner, plugins in self._plugins.items():
            holders = [pair for plugin in own_plugins(plugins) for pair in parameter_values(plugin)]
            holders += [(name_of(code), code) for code in code_objects(plugins)]
            sources = []
            for name, holder in holders:
                is_numbers = type(holder) in ATOMS or type(holder) is np.ndarray
                if not (is_numbers or is_built_in(holder)):
                    search = self._watch.search(holder, name, after_use)
                    sources += search.sources
                    self._effects.draws_globally |= search.sets_state
            found[owner] = list(dict.fromkeys(sources))
        return found

    def _all_own_sources(self) -> list[RandomSource]:
        return [source for group in self._own_sources.values() for source in group]

    @property
    def generators_in_use(self) -> list[str]:
        """The names of the user's own generators that this code draws from."""
        return list(dict.fromkeys(s.name for s in self._all_own_sources() if s.in_use))

    @property
    def strays(self) -> bool:
        """Whether this code takes random numbers from anywhere but `rng`."""
        return self._effects.draws_globally or bool(self.generators_in_use)

    @property
    def needs_each_call(self) -> bool:
        """Whether calls must go through `call`, in the attempt that is under way."""
        return self._checks_large_values or bool(self._compared) or any(self._seeded.values())

    def settle(self, attempt: Callable[[], T], calls: Callable[[T], int]) -> T:
        """Repeat `attempt` until it has no unforeseen side effect. `calls` counts its calls."""
        thread_lock = self._watch.thread_lock
        if thread_lock and not self._needs_exclusive_lock():
            with thread_lock.shared():
                is_valid, result = self._attempt(attempt, calls, exclusive=False)
            if is_valid:
                return result
        while True:
            with thread_lock.exclusive() if thread_lock else contextlib.nullcontext():
                if thread_lock:
                    self._restore()  # another thread may have left something moved
                try:
                    is_valid, result = self._attempt(attempt, calls, exclusive=True)
                finally:
                    if self._is_dirty or any(self._seeded.values()):
                        self._restore()
            if is_valid:
                return result

    def _needs_exclusive_lock(self) -> bool:
        effects = self._effects
        is_known = self.strays or effects.forks or effects.changes_parameters
        return is_known or self._checks_large_values

    @property
    def _checks_large_values(self) -> bool:
        """Whether large parameters are still compared after every call, as they are at first."""
        return self._effects.calls < _FIRST_CALLS and not all(s.is_small for s in self._snapshots)

    def _attempt(
        self, attempt: Callable[[], T], calls: Callable[[T], int], exclusive: bool
    ) -> tuple[bool, Any]:
        """Run the attempt once. Return whether its result is valid, and that result."""
        effects = self._effects
        needs_seeds = effects.draws_globally or effects.is_slow or effects.forks
        self._seeds_globals = exclusive and needs_seeds
        self._is_exclusive, self._is_dirty = exclusive, True  # until it is known not to be
        self._compared = [s for s in self._snapshots if s.is_small or s.in_use]
        for owner, own in self._own_sources.items():
            sources = [*self._watch.global_sources, *own]
            wanted = [self._seeds_globals for _ in self._watch.global_sources]
            wanted += [exclusive and (source.in_use or effects.forks) for source in own]
            self._seeded[owner] = [(b"%d" % k, s) for k, s in enumerate(sources) if wanted[k]]
        began, self._forks = time.perf_counter(), forks_so_far()
        try:
            result = attempt()
        except Exception:
            if self._detect_side_effects():
                return False, None
            raise
        effects.is_slow = time.perf_counter() - began > _SLOW_CALL * calls(result)
        self._is_dirty = self._detect_side_effects()
        return not self._is_dirty, result

    def _detect_side_effects(self) -> bool:
        """Record each side effect that the attempt did not guard against; True if there is one."""
        effects, found = self._effects, False
        if not self._seeds_globals and any(source.moved() for source in self._watch.global_sources):
            effects.draws_globally = found = True
        seeded = {source for group in self._seeded.values() for _, source in group}
        known = set(self._all_own_sources())
        if forks_so_far() != self._forks:
            effects.forks = True
            found = found or not (self._seeds_globals and known <= seeded)
        for source in known - seeded:
            if source.moved():
                source.in_use = found = True
        if not self._has_run:
            with self._watch.lock:
                self._own_sources, self._has_run = self._generators(after_use=True), True
        found |= not known.issuperset(self._all_own_sources())
        for snapshot in self._snapshots:
            if snapshot.changed():
                snapshot.in_use = effects.changes_parameters = found = True
        return found or (effects.changes_parameters and not self._is_exclusive)

    def _restore(self) -> None:
        for source in (*self._watch.global_sources, *self._all_own_sources()):
            source.restore()
        for snapshot in self._snapshots:
            snapshot.restore()

    def call(
        self,
        owner: _Owner,
        replicate: int,
        is_block: int,
        function: Callable[..., T],
        *arguments: object,
    ) -> T:
        """Call the subject or a method with its generators seeded, and undo what it changes."""
        if seeded := self._seeded[owner]:
            key = b"%b %d %d " % (self._stream_key(owner), replicate, is_block)
            for position, source in seeded:
                source.seed(key + position)
        is_unconfirmed = self._seeds_globals and not self._effects.draws_globally
        watched = self._watch.global_sources if is_unconfirmed else []
        states = [source.state() for source in watched]
        output: Any = None
        try:
            output = function(*arguments)
        finally:
            if watched and states != [source.state() for source in watched]:
                self._effects.draws_globally = True
            if self._effects.calls < _FIRST_CALLS:
                self._effects.calls += 1
                self._notice_large_changes()
            if self._compared:
                output = self._undo_changes(output)
        return output

    def _notice_large_changes(self) -> None:
        for snapshot in self._snapshots:
            if not (snapshot.is_small or snapshot.in_use) and snapshot.changed():
                snapshot.in_use = True
                self._compared.append(snapshot)

    def _stream_key(self, owner: _Owner) -> bytes:
        if owner not in self._stream_keys:
            role = Role.REPLICATE if owner is None else Role.METHOD
            self._stream_keys[owner] = self.cell.streams(role, owner).key
        return self._stream_keys[owner]

    def _undo_changes(self, output: T) -> T:
        """Restore the parameters that a call changed. The output is copied, as it may hold them."""
        for snapshot in self._compared:
            if snapshot.changed():
                self._effects.changes_parameters = True
                if self._is_exclusive:
                    output = deep_copy(output)
                    snapshot.restore()
        return output
