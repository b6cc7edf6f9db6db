"""Random streams, keyed by content rather than by position."""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from simexp.interfaces.generator import Generator
from simexp.plan.seeds import Seeds
from simexp.registry.identity import digest


class Role(IntEnum):
    BLOCK = 0
    REPLICATE = 1
    METHOD = 2
    COMMON = 3


class Streams:
    """The streams of one role and one spec, by index.

    Stream `i` is seeded by `SeedSequence(seed, spawn_key=(role, *hash, i % 2**32, i // 2**32))`,
    with the spec's hash as four 32-bit words.
    """

    def __init__(self, generator: Generator, seed: int, role: Role, spec: object) -> None:
        self._generator = generator
        self.key = seed.to_bytes(16, "little") + role.to_bytes(4, "little") + digest(spec)
        self._seeds = Seeds(self.key)

    def __getitem__(self, index: int) -> np.random.Generator:
        return self._generator.rng(self._seeds[index])
