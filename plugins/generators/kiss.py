from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simexp import Generator

_MASK = 2**64 - 1


@dataclass(frozen=True)
class Kiss(Generator):
    """Marsaglia's 64-bit KISS of 2009. It is sound, but runs in Python and so is slow."""

    def bit_generator(self, seed: np.random.SeedSequence) -> np.random.BitGenerator:
        from randomgen import UserBitGenerator

        x, y, z, carry = seed.generate_state(4, np.uint64).tolist()
        return UserBitGenerator(self.stepper(x, y or 1, z, carry % (2**58 - 1) + 1))

    @staticmethod
    def stepper(x: int, y: int, z: int, carry: int) -> Callable[..., int]:
        """The sum of a multiply-with-carry (x), a xorshift (y) and a congruential generator (z)."""

        def step(_: object = None) -> int:
            nonlocal x, y, z, carry
            product = (2**58 + 1) * x + carry
            x, carry = product & _MASK, product >> 64
            y ^= (y << 13) & _MASK
            y ^= y >> 17
            y ^= (y << 43) & _MASK
            z = (6906969069 * z + 1234567) & _MASK
            return (x + y + z) & _MASK

        return step
