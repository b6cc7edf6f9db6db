"""Random streams, keyed by content rather than by position.

Hashing one seed takes NumPy as long as a small replicate takes to draw and fit. The seeds here
are real `SeedSequence`s that already know their answer to the one question PCG64 asks.
"""

from __future__ import annotations

from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simexp.base.identity import digest
from simexp.base.sampler import Generator

Words = NDArray[np.uint32]

_WORD = 2**32
_POOL = 4
_AT_A_TIME = 256
# The constants of O'Neill's seed_seq_fe, which NumPy promises to keep.
_MIXING = (0x43B0D7E5, 0x931E8875)
_OUTPUT = (0x8B51F9DD, 0x58F38DED)
_LEFT, _RIGHT = np.uint32(0xCA01F9DD), np.uint32(0x4973F715)


class Seeds:
    """`SeedSequence([*key, i % 2**32, i // 2**32])` by index i, for a key of four words or more."""

    def __init__(self, key: bytes) -> None:
        self._words = np.frombuffer(key + bytes(8), "<u4").astype(np.uint32)
        self._previous: int | None = None
        self._states: dict[int, NDArray[np.uint64]] = {}

    def __getitem__(self, index: int) -> np.random.SeedSequence:
        words = self._words.copy()
        words[-2] = index % _WORD
        if index >= _WORD:
            words[-1] = index // _WORD
        if index not in self._states and index - 1 == self._previous:
            indices = range(index, index + _AT_A_TIME)
            self._states = dict(zip(indices, first_states(words[:-2], indices), strict=True))
        self._previous = index
        seed = _HashedSeed(words)
        seed.known = self._states.get(index)
        return seed


class _HashedSeed(np.random.SeedSequence):
    known: NDArray[np.uint64] | None = None
    """The result of `generate_state(4, np.uint64)`."""

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        if self.known is not None and n_words == 4 and dtype is np.uint64:
            return self.known.copy()
        return super().generate_state(n_words, dtype)

    def __reduce__(self) -> str | tuple[object, ...]:
        """Pickle as a plain seed, which opens without simexp."""
        return np.random.SeedSequence(**self.state).__reduce__()


def first_states(key: Words, indices: range) -> NDArray[np.uint64]:
    """`generate_state(4, np.uint64)` for the seed of each index; the axes are (index, word).

    A seed's pool of four words takes in its entropy a word at a time, with four steps of the hash
    for each. NumPy gives the pool after the key, and the index's two words are mixed in here.
    """
    numbers = np.arange(indices.start, indices.stop, dtype=np.uint64)[:, None]
    pool = np.random.SeedSequence(key).pool
    for position, part in enumerate((numbers % _WORD, numbers // _WORD), start=key.size):
        hashed = _hash(part.astype(np.uint32), _MIXING, first=_POOL * position, steps=_POOL)
        pool = _fold(_LEFT * pool - _RIGHT * hashed)
    halves = _hash(np.tile(pool, 2), _OUTPUT, first=0, steps=2 * _POOL)
    return halves.astype("<u4").view("<u8").astype(np.uint64)


def _hash(values: Words, constants: tuple[int, int], first: int, steps: int) -> Words:
    """Step k takes v to fold((v xor c[k]) * c[k + 1]), where c[k] = start * multiplier**k.

    The steps run along the last axis, and all arithmetic is modulo 2**32.
    """
    start, multiplier = constants
    powers = range(first, first + steps + 1)
    c = np.array([start * pow(multiplier, k, _WORD) % _WORD for k in powers], np.uint32)
    return _fold((values ^ c[:-1]) * c[1:])


def _fold(values: Words) -> Words:
    return values ^ (values >> np.uint32(16))


class Role(IntEnum):
    """What a stream is for. The number is part of its seed, and so never changes."""

    BLOCK = 0
    REPLICATE = 1
    METHOD = 2
    COMMON = 3
    METHOD_BLOCK = 4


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
