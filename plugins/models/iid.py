from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from simexp import Model, Sampler, Simulated, StudyError, param
from simexp.numerics.truths import population_values


@dataclass(frozen=True)
class Iid(Model):
    """Draws from one sampler, in the column `x`.

    The components of a vector go into the columns `x0`, `x1` and so on. It knows the true
    `mean`, `median` and `variance` where its sampler does.
    """

    n: int = param("Sample size.", at_least=1, at_most=1e9)
    sampler: Sampler = param("Distribution of each value.", default="normal")

    def simulate_block(self, rng: np.random.Generator, size: int) -> Simulated:
        drawn = self.sampler.sample_block(rng, size, self.n)
        x = np.asarray(drawn.data)
        if x.shape[:2] != (size, self.n) or x.ndim > 3:
            raise StudyError(
                f"the sampler {self.sampler.name} returned shape {x.shape} when asked for "
                f"{(size, self.n)}; it must return that shape, with one more axis for a vector"
            )
        columns = {"x": x} if x.ndim == 2 else {f"x{j}": x[..., j] for j in range(x.shape[2])}
        return Simulated(columns, diagnostics=drawn.diagnostics)

    @property
    def diagnoses(self) -> bool:
        return self.sampler.diagnoses

    def marginal(self, column: str | None) -> Sampler | None:
        is_one_law = not any(np.ndim(v) for v in self.sampler.moments())
        return self.sampler if column in (None, "x") and is_one_law else None

    def truth(self) -> Mapping[str, float]:
        return population_values(self.marginal(None))
