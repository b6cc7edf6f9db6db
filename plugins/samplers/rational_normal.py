from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simexp import Array, Shape
from simexp.plugins.samplers.normal import Normal
from simexp.toolkit import open_uniforms, rescaled


@dataclass(frozen=True)
class RationalNormal(Normal):
    """Normal draws by Hastings' rational quantile, whose error reaches 0.003. For teaching."""

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        u = open_uniforms(rng, size)
        t = np.sqrt(-2 * np.log(np.minimum(u, 1 - u)))
        z = t - (2.30753 + 0.27061 * t) / (1 + 0.99229 * t + 0.04481 * t * t)
        return rescaled(np.sign(u - 0.5) * z, self.mean, self.sd)
