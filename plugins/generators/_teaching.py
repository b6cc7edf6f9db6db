"""What the weak generators share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simexp import Generator

Uniforms = Callable[..., float]


@dataclass(frozen=True)
class Teaching(Generator):
    """A recurrence of uniforms. `rng.random()` gives them as they are.

    Samplers that want raw bits get the leading bits of several uniforms in a row, since the
    trailing bits of these generators are worse still.
    """

    def __init_subclass__(cls, **kwargs: object) -> None:
        super().__init_subclass__(**kwargs)
        cls.caution = (
            f"the generator {cls.name} is weak, and is here for teaching; do not rely on its "
            "results"
        )

    def uniforms(self, rng: np.random.Generator) -> Uniforms:
        """The recurrence, from a start drawn with `rng`."""
        raise NotImplementedError

    @property
    def good_bits(self) -> int:
        return 16

    def bit_generator(self, seed: np.random.SeedSequence) -> np.random.BitGenerator:
        from randomgen import UserBitGenerator

        uniform, bits = self.uniforms(np.random.default_rng(seed)), self.good_bits

        def words(width: int) -> Callable[[object], int]:
            steps, mask = range(-(-width // bits)), 2**width - 1

            def word(_: object) -> int:
                value = 0
                for _ in steps:
                    value = value << bits | int(uniform() * (1 << bits))
                return value & mask

            return word

        return UserBitGenerator(words(64), next_32=words(32), next_double=uniform)
