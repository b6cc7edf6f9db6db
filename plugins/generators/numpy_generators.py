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
