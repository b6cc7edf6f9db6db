from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simexp import (
    Array,
    ConfigError,
    Formula,
    Sampler,
    Shape,
    param,
)


@dataclass(frozen=True)
class Transform(Sampler):
    """A function of the draws of another sampler."""

    example = "transform(normal, exp(x))"

    sampler: Sampler = param("Distribution of x.")
    function: Formula = param("A formula of x that gives a number.")

    def validate(self) -> None:
        self.function.require(["x"], "function")
        if self.function.reduces and self.sampler.dimension is None:
            raise ConfigError("must act on each draw alone, not on all of them", "function")

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        return np.asarray(
            self.function.evaluate({"x": self.sampler.sample(rng, size)}, keepdims=False)
        )

    @property
    def independent(self) -> bool:
        return self.sampler.independent

    @property
    def discrete(self) -> bool:
        return self.sampler.discrete
