from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simexp import Array, ConfigError, Formula, Sampler, Shape, param
from simexp.stats.samplers import Combinator


@dataclass(frozen=True)
class Transform(Combinator):
    """A function of the draws of another sampler."""

    example = "transform(normal, exp(x))"

    sampler: Sampler = param("Distribution of x.")
    function: Formula = param("A formula of x that gives a number.")

    def validate(self) -> None:
        self.function.require(["x"], "function")
        if self.function.reduces and self.sampler.dimension is None:
            raise ConfigError("must act on each draw alone, not on all of them", "function")

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        x = self.sampler.sample(rng, size)
        y = np.asarray(self.function.evaluate({"x": x}, keepdims=False))
        if y.dtype.kind == "f" and not self.function.is_serial and np.isnan(y).any():
            where = f" at x = {x[np.isnan(y)][0]}" if y.shape == x.shape[: y.ndim] else ""
            raise ValueError(f"the function {self.function} is not defined{where}")
        return y

    @property
    def independent(self) -> bool:
        is_serial = self.function.mixes_rows and self.sampler.dimension is None
        return super().independent and not is_serial

    @property
    def _sources(self) -> tuple[Sampler, ...]:
        return (self.sampler,)
