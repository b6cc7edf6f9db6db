from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simexp.plugins.generators._teaching import Teaching, Uniforms


def cat_map(x: float, y: float) -> Uniforms:
    def step(_: object = None) -> float:
        nonlocal x, y
        x, y = (x + y) % 1, (x + 2 * y) % 1
        return x

    return step


@dataclass(frozen=True)
class Arnold(Teaching):
    """The x of Arnold's cat map, (x, y)' = (x + y, x + 2y) mod 1. For teaching.

    It is uniform and uncorrelated, yet each value is 3 times the last less the one before, mod 1.
    """

    def uniforms(self, rng: np.random.Generator) -> Uniforms:
        return cat_map(rng.random(), rng.random())
