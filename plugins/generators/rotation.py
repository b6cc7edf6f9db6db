from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simexp import ConfigError, param
from simexp.plugins.generators._teaching import Teaching, Uniforms


@dataclass(frozen=True)
class Rotation(Teaching):
    """x' = (x + rate) mod 1: uniform, and as dependent as can be. For teaching.

    With several rates it moves a point on a torus, and gives its coordinates in turn.
    """

    rate: tuple[float, ...] = param(
        "The step, or one for each coordinate.", default=(5**0.5 - 1) / 2, above=0, below=1
    )

    def validate(self) -> None:
        if not self.rate:
            raise ConfigError("needs at least one value", "rate")

    def uniforms(self, rng: np.random.Generator) -> Uniforms:
        point, rates, turn = rng.random(len(self.rate)).tolist(), self.rate, -1

        def step(_: object = None) -> float:
            nonlocal turn
            turn = (turn + 1) % len(rates)
            point[turn] = (point[turn] + rates[turn]) % 1
            return point[turn]

        return step
