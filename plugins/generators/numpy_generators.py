"""The generators that NumPy provides."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simexp import Generator


@dataclass(frozen=True)
class Pcg64(Generator):
    """O'Neill's permuted congruential generator, NumPy's default."""

    def bit_generator(self, seed: np.random.SeedSequence) -> np.random.BitGenerator:
        return np.random.PCG64(seed)


@dataclass(frozen=True)
class Philox(Generator):
    """The counter-based Philox4x64-10 of Salmon and others."""

    def bit_generator(self, seed: np.random.SeedSequence) -> np.random.BitGenerator:
        return np.random.Philox(seed)


@dataclass(frozen=True)
class Sfc64(Generator):
    """Doty-Humphrey's small fast chaotic generator."""

    def bit_generator(self, seed: np.random.SeedSequence) -> np.random.BitGenerator:
        return np.random.SFC64(seed)


@dataclass(frozen=True)
class Mt19937(Generator):
    """The 32-bit Mersenne Twister, R's default."""

    def bit_generator(self, seed: np.random.SeedSequence) -> np.random.BitGenerator:
        return np.random.MT19937(seed)
