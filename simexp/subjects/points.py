"""Where an integral's variables get their values: from a stream, or from given points."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import scipy

from simexp.errors import StudyError
from simexp.formulas.repeated import Repeated
from simexp.interfaces.sampler import Sampler
from simexp.values.arrays import Array


@dataclass
class Supply:
    """`size` draws from each sampler in turn, by the sampler's own method."""

    rng: np.random.Generator
    size: int
    taken: list[Sampler] = field(default_factory=list)

    def take(self, sampler: Sampler) -> Array:
        if not sampler.independent:
            raise StudyError(
                f"the draws of {sampler.name} are dependent, so the error bar would be wrong"
            )
        self.taken.append(sampler)
        return sampler.sample(self.rng, (self.size,))

    def uniforms(self, dimension: int) -> Array:
        """The points themselves, for an integrand on the unit cube."""
        return self.rng.random((self.size, dimension))

    @property
    def dimension(self) -> int:
        """How many uniforms the samplers taken so far would need."""
        return sum(sampler.dimension or 1 for sampler in self.taken)


class Points(Supply):
    """Each sampler's quantile function, at the next coordinates of some points in the unit cube.

    `complement` is 1 - u, where that is known more precisely than the subtraction gives it.
    """

    def __init__(self, u: Array, complement: Array | None = None) -> None:
        self.size, self.taken = len(u), []
        self._u, self._complement = u, complement

    @classmethod
    def of_normals(cls, z: Array) -> Points:
        z = np.clip(z, -37, 37)
        return cls(scipy.special.ndtr(z), scipy.special.ndtr(-z))

    def uniforms(self, dimension: int) -> Array:
        return self._u

    def take(self, sampler: Sampler) -> Array:
        if not sampler.knows("from_uniforms" if sampler.dimension else "quantile_at"):
            raise StudyError(
                f"this needs a quantile function, which the sampler {sampler.name} lacks"
            )
        first = self.dimension
        self.taken.append(sampler)
        u = np.clip(self._u[:, first : self.dimension], 1e-300, 1 - 2**-53)
        complement = self._complement
        if complement is not None:
            complement = complement[:, first : self.dimension]
        if isinstance(sampler, Repeated):
            return _quantiles(sampler.sampler, u.T, None if complement is None else complement.T).T
        if sampler.dimension:
            return sampler.from_uniforms(u)
        return _quantiles(sampler, u[:, 0], None if complement is None else complement[:, 0])


def _quantiles(sampler: Sampler, u: Array, complement: Array | None) -> Array:
    x = sampler.quantile_at(u)
    if complement is None or type(sampler).upper_quantile_at is Sampler.upper_quantile_at:
        return x
    return np.where(u > 0.5, sampler.upper_quantile_at(complement), x)
