"""Simulating with the same random draws at each value of the parameters."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from simexp.values.arrays import Array

_CACHED_VALUES = 2**24


class FixedDraws:
    """A stream that can be started again, for simulating with the same draws at each parameter.

    Its standard draws are remembered, which changes no value and saves most of the time.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self._seed = int(rng.integers(2**63))
        self._known: dict[tuple[object, ...], tuple[Array, Mapping[str, Any]]] = {}
        self._room = _CACHED_VALUES

    def restart(self) -> np.random.Generator:
        return _Remembering(np.random.PCG64(self._seed), self)

    def draw(
        self, rng: np.random.Generator, name: str, size: Any = None, *more: Any, **options: Any
    ) -> Any:
        fresh = functools.partial(getattr(np.random.Generator, name), rng, size, *more, **options)
        if more or options or not isinstance(size, int | tuple) or _count(size) < 1024:
            return fresh()
        key = name, size, repr(rng.bit_generator.state)
        if key not in self._known:
            values = fresh()
            self._room -= values.size
            if self._room < 0:
                return values
            self._known[key] = values, rng.bit_generator.state
        values, rng.bit_generator.state = self._known[key]
        return values.copy()


def _count(size: int | tuple[int, ...]) -> int:
    return size if isinstance(size, int) else math.prod(size)


class _Remembering(np.random.Generator):
    def __init__(self, bits: np.random.BitGenerator, memory: FixedDraws) -> None:
        super().__init__(bits)
        for name in ("random", "standard_normal", "standard_exponential"):
            setattr(self, name, functools.partial(memory.draw, np.random.Generator(bits), name))
