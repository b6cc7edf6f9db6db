"""Sources of randomness other than `rng`: watching them, seeding them, and putting them back."""

from __future__ import annotations

import hashlib
import os
import pickle
import random
import threading
from typing import Any

import numpy as np

from simexp.base.copies import global_generators


class RandomSource:
    """A generator of NumPy or of `random`, with its initial state, to which it can be restored."""

    def __init__(self, generator: Any, name: str) -> None:
        self._generator, self.name = generator, name
        self._initial_state = self._state()
        self._initial_bytes = pickle.dumps(self._initial_state)
        self.in_use = False
        """Whether the user's code has been seen to draw from it."""

    def moved(self) -> bool:
        return self.state() != self._initial_bytes

    def state(self) -> bytes:
        return pickle.dumps(self._state())

    def _state(self) -> Any:
        generator = self._generator
        if isinstance(generator, random.Random):
            return generator.getstate()
        if isinstance(generator, np.random.RandomState):
            return generator.get_state(legacy=False)
        return generator.state

    def restore(self) -> None:
        generator = self._generator
        if isinstance(generator, random.Random):
            generator.setstate(self._initial_state)
        elif isinstance(generator, np.random.RandomState):
            generator.set_state(self._initial_state)
        elif isinstance(generator, np.random.SeedSequence):
            generator.__init__(**self._initial_state)  # type: ignore[misc]
        else:
            generator.state = self._initial_state

    def seed(self, key: bytes) -> None:
        generator, bits = self._generator, hashlib.blake2b(key, digest_size=16).digest()
        number = int.from_bytes(bits, "little")
        if isinstance(generator, random.Random):
            generator.seed(number)
        elif isinstance(generator, np.random.SeedSequence):
            generator.__init__(number)  # type: ignore[misc]
        elif not isinstance(generator, np.random.RandomState):
            generator.state = type(generator)(number).state
        elif self._initial_state["bit_generator"] == "MT19937":
            generator.seed(np.frombuffer(bits, "<u4"))
        else:
            generator.set_state(dict(type(generator._bit_generator)(number).state))


class _Forks(threading.local):
    count = 0


_forks = _Forks()


def _count_a_fork() -> None:
    _forks.count += 1


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_parent=_count_a_fork)


def forks_so_far() -> int:
    """How often this thread has forked. Each child starts with a copy of every generator."""
    return _forks.count


def global_sources() -> list[RandomSource]:
    numpy_state, _, python_state = global_generators()
    return [RandomSource(numpy_state, "np.random"), RandomSource(python_state, "random")]


def stateful_parts(generator: object) -> list[object]:
    """A private generator's bit generator, and its seed sequence, which spawning changes."""
    if isinstance(generator, random.SystemRandom):
        return []
    if isinstance(generator, np.random.Generator):
        generator = generator.bit_generator
    if any(generator is shared for shared in global_generators()):
        return []
    seed = getattr(generator, "seed_seq", None)
    return [generator, seed] if isinstance(seed, np.random.SeedSequence) else [generator]
