from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from simexp import Array, Shape
from simexp.plugins.samplers.normal import Normal
from simexp.toolkit import rescaled


@dataclass(frozen=True)
class NormalFromExponentials(Normal):
    """Normal draws by rejection: keep e2, with a random sign, when e1 >= (e2 - 1)^2 / 2."""

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        count, kept = math.prod(size), np.empty(0)
        while kept.size < count:
            e1, e2 = rng.standard_exponential((2, int(1.4 * (count - kept.size)) + 16))
            kept = np.concatenate([kept, e2[e1 >= (e2 - 1) ** 2 / 2]])
        signed = np.copysign(kept[:count], rng.random(count) - 0.5)
        return rescaled(signed.reshape(size), self.mean, self.sd)
