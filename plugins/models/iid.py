from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from simexp import Array, ConfigError, Model, Sampler, Simulated, param
from simexp.toolkit import population_values


@dataclass(frozen=True)
class Iid(Model):
    """Draws from one sampler, in the column `x`.

    The components of a vector go into the columns `x0`, `x1` and so on. It knows the true
    `mean`, `median` and `variance` where its sampler does.
    """

    example = "iid(100, t(df=2))"

    n: int = param("Sample size.", at_least=1, at_most=1e9)
    sampler: Sampler = param("Distribution of each value.", default="normal")

    def validate(self) -> None:
        shape = np.shape(self.sampler.moments().mean)
        if self.sampler.dimension is None and shape not in ((), (1,), (self.n,)):
            raise ConfigError(
                f"has parameters of shape {shape}, which do not fit n = {self.n}", "sampler"
            )

    def simulate_block(self, rng: np.random.Generator, size: int) -> Simulated:
        return self.sampler.sample_block(rng, size, self.n)

    @property
    def diagnoses(self) -> bool:
        return self.sampler.diagnoses

    def _chain_labels(self) -> Array | None:
        return self.sampler._chain_labels(self.n) if self.diagnoses else None

    def marginal(self, column: str | None) -> Sampler | None:
        is_one_law = not any(np.ndim(v) for v in self.sampler.moments())
        return self.sampler if column in (None, *self.sampler.components) and is_one_law else None

    def path_of(self, name: str) -> str:
        return f"sampler.{name}" if name != "n" and name in self.sampler.arguments() else name

    def truth(self) -> Mapping[str, float]:
        return population_values(self.marginal(None))
