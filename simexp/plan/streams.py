"""Random streams, keyed by content rather than by position."""

from __future__ import annotations

from enum import IntEnum
from typing import Any

import numpy as np

from simexp.core.identity import digest
from simexp.core.sampler import Generator

_WORD = 2**32


class Role(IntEnum):
    BLOCK = 0
    REPLICATE = 1
    METHOD = 2


class Streams:
    """The streams of one role and one spec, by index.

    Stream `i` is seeded by `SeedSequence(seed, spawn_key=(role, *hash, i % 2**32, i // 2**32))`,
    with the spec's hash as four 32-bit words. Giving those words as one array has the same
    effect in half the time.
    """

    def __init__(self, generator: Generator, seed: int, role: Role, spec: Any) -> None:
        self._generator = generator
        self.key = seed.to_bytes(16, "little") + role.to_bytes(4, "little") + digest(spec)
        self._words = np.frombuffer(self.key + bytes(8), "<u4").astype(np.uint32)

    def __getitem__(self, index: int) -> np.random.Generator:
        words = self._words.copy()
        words[-2] = index % _WORD
        if index >= _WORD:
            words[-1] = index // _WORD
        return self._generator.rng(np.random.SeedSequence(words))
