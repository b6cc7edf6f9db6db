"""Vectors of independent draws, as `normal(0, 1, size=5)` asks for."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from simexp.errors import ConfigError, StudyError
from simexp.formulas.formula import Formula, Values
from simexp.interfaces.sampler import Sampler, Shape
from simexp.numerics.row_layout import Layout
from simexp.values.arrays import Array, Real

MAX_LENGTH = 10**5


@dataclass(frozen=True)
class Repeated(Sampler):
    """`length` draws for each row.

    The sampler is asked for the shape (components, ..., rows). So parameters that go by row
    broadcast as they do without `size`, and each component is drawn as that variable would be.
    """

    sampler: Sampler
    length: int

    def validate(self) -> None:
        if self.sampler.dimension is not None:
            raise ConfigError(f"cannot be given, as {self.name} draws vectors already", "size")

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.sampler.name

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        wanted = (self.length, *size)
        draws = np.asarray(self.sampler.sample(rng, wanted))
        if draws.shape != wanted:
            raise StudyError(
                f"`size` needs a sampler of single numbers, but {self.name} returned shape "
                f"{draws.shape} when asked for {wanted}"
            )
        return np.moveaxis(draws, 0, -1)

    def from_uniforms(self, u: Array) -> Array:
        return np.moveaxis(self.sampler.quantile_at(np.moveaxis(u, -1, 0)), 0, -1)

    def log_density_at(self, x: Real) -> Array:
        each = self.sampler.log_density_at(np.moveaxis(np.asarray(x), -1, 0))
        return np.asarray(each.sum(axis=0))

    def knows(self, method: str) -> bool:
        needed = "quantile_at" if method == "from_uniforms" else method
        return super().knows(method) and self.sampler.knows(needed)

    @property
    def dimension(self) -> int:
        return self.length

    @property
    def _axes(self) -> list[Sampler]:
        return [self.sampler] * self.length

    @property
    def independent(self) -> bool:
        return self.sampler.independent

    @property
    def discrete(self) -> bool:
        return self.sampler.discrete


def vector_length(size: Formula, values: Values) -> int:
    used = [name for name in values if size.uses(name)]
    if any(name not in values for name in size.names) or any(np.ndim(values[k]) for k in used):
        raise ConfigError.about("size", size.source, "must be a number or a formula of parameters")
    length = float(size.evaluate(values))
    if not (0.5 < length <= MAX_LENGTH and math.isclose(length, round(length), rel_tol=1e-12)):
        raise ConfigError.about("size", length, f"must be a whole number from 1 to {MAX_LENGTH:,}")
    return round(length)


def components_first(value: Any, layout: Layout, length: int, is_listed: bool) -> Any:
    """A parameter that is a list or a vector has a value for each component."""
    if not (isinstance(value, np.ndarray) and value.ndim):
        return value
    if not (is_listed or layout.is_vector(value)):
        return value
    if value.shape[-1] not in (1, length):
        raise ConfigError(f"has {value.shape[-1]} components, but size is {length}")
    missing_axes = (1,) * (len(layout.shape) + 1 - value.ndim)
    return np.moveaxis(value.reshape(missing_axes + value.shape), -1, 0)
