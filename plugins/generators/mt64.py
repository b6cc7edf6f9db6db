from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simexp import Generator


@dataclass(frozen=True)
class Mt64(Generator):
    """The 64-bit Mersenne Twister."""

    def bit_generator(self, seed: np.random.SeedSequence) -> np.random.BitGenerator:
        from randomgen import MT64

        return MT64(seed)
