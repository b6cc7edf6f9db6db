from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from simexp import Array, Shape
from simexp.plugins.samplers.normal import Normal
from simexp.toolkit import open_uniforms, rescaled


@dataclass(frozen=True)
class BoxMuller(Normal):
    """Normal draws in pairs: sqrt(-2 log u1) times the cosine and the sine of 2 pi u2."""

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        count = math.prod(size)
        u = open_uniforms(rng, ((count + 1) // 2, 2))
        radius, angle = np.sqrt(-2 * np.log(u[:, :1])), 2 * np.pi * u[:, 1:]
        pairs = radius * np.hstack([np.cos(angle), np.sin(angle)])
        return rescaled(pairs.ravel()[:count].reshape(size), self.mean, self.sd)
