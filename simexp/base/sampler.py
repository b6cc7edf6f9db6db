"""The kinds of plugin that make random numbers: generators of bits, and samplers."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from simexp.base.arrays import Array, Columns, Real
from simexp.base.outputs import Simulated
from simexp.base.plugin import Plugin
from simexp.errors import StudyError

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Generator(Plugin):
    """Turns a seed into uniform bits."""

    kind: ClassVar[str] = "generator"
    caution: ClassVar[str] = ""
    """A warning given once by each run that uses this generator."""

    def bit_generator(self, seed: np.random.SeedSequence) -> np.random.BitGenerator:
        """The bit generator that this seed starts. Write this, or `rng`."""
        raise NotImplementedError

    def rng(self, seed: np.random.SeedSequence) -> np.random.Generator:
        """The generator that models and methods are given."""
        return np.random.Generator(self.bit_generator(seed))


class Moments(NamedTuple):
    """A distribution's mean and variance; None for one that is unknown or does not exist."""

    mean: Any = None
    variance: Any = None


@dataclass(frozen=True)
class Sampler(Plugin):
    """Draws from one distribution. Only `sample` is required."""

    kind: ClassVar[str] = "sampler"
    _allocates: ClassVar[bool] = False
    """Whether it shares out the units along the last axis, and so must be given all of them."""

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        """Draws of shape `size`, with one more axis at the end for a vector."""
        raise NotImplementedError

    def sample_block(self, rng: np.random.Generator, size: int, n: int) -> Simulated:
        """`size` independent runs of `n` draws, as columns. Override it to add diagnostics."""
        return Simulated(self.as_columns(self.sample(rng, (size, n)), (size, n)))

    def as_columns(self, draws: Array, size: Shape) -> Columns:
        """Draws as a column of shape `size` for each component."""
        draws = np.asarray(draws)
        if draws.shape == size:
            return {self.components[0]: draws}
        if draws.shape[:-1] != size:
            raise StudyError(
                f"the sampler {self.name} returned shape {draws.shape} when asked for {size}; "
                "it must return that shape, with one more axis for a vector"
            )
        names = self.components if self.dimension else [f"x{j}" for j in range(draws.shape[-1])]
        return {name: draws[..., j] for j, name in enumerate(names)}

    @property
    def diagnoses(self) -> bool:
        """Whether `sample_block` reports diagnostics."""
        return False

    @property
    def independent(self) -> bool:
        """Whether the draws along the last axis are independent."""
        return True

    def _chain_labels(self, n: int) -> Array | None:
        """The Markov chain that each of `n` draws comes from; None if they come from none."""
        return None

    @property
    def _holds_allocation(self) -> bool:
        """Whether it, or a sampler inside it, shares out the units as `_allocates` says."""
        inner = [value for value in self.arguments().values() if isinstance(value, Sampler)]
        return self._allocates or any(sampler._holds_allocation for sampler in inner)

    def _just_below(self, x: Real) -> Real:
        """A point at which `cdf_at` gives P(X < x)."""
        return np.nextafter(x, -np.inf)

    @property
    def discrete(self) -> bool:
        """Whether the distribution consists of atoms."""
        return False

    @property
    def dimension(self) -> int | None:
        """The length of a draw that is a vector; None for a number."""
        return None

    @property
    def _axes(self) -> list[Sampler]:
        """For each uniform that a draw takes, the sampler that takes it."""
        return [self] * (self.dimension or 1)

    @property
    def components(self) -> tuple[str, ...]:
        """The column names for a draw's components."""
        return ("x",) if self.dimension is None else tuple(f"x{j}" for j in range(self.dimension))

    def log_density_at(self, x: Real) -> Array:
        """The log of the density, or of the mass if discrete; -inf off the support."""
        raise self._lacks("density")

    def cdf_at(self, x: Real) -> Array:
        """The distribution function, P(X <= x)."""
        raise self._lacks("distribution function")

    def quantile_at(self, u: Real) -> Array:
        """The quantile function: the least x with P(X <= x) >= u."""
        raise self._lacks("quantile function")

    def survival_at(self, x: Real) -> Array:
        """P(X > x). Override it to stay accurate far into the upper tail."""
        return np.asarray(1 - self.cdf_at(x))

    def upper_quantile_at(self, u: Real) -> Array:
        """The x with P(X > x) = u. Override it with `survival_at`."""
        return self.quantile_at(1 - np.asarray(u))

    def from_uniforms(self, u: Array) -> Array:
        """For a vector: the draws that uniforms of shape (..., dimension) stand for."""
        raise self._lacks("map from uniforms")

    def moments(self) -> Moments:
        """The moments that are known; by default, none."""
        return Moments()

    def knows(self, method: str) -> bool:
        """Whether an optional method, such as "quantile_at", gives an answer."""
        return getattr(type(self), method) is not getattr(Sampler, method)

    def _lacks(self, what: str) -> NotImplementedError:
        return NotImplementedError(f"the sampler {self.name} has no {what}")


def chain_labels_of(sources: Iterable[Any], n: int) -> Array | None:
    """The chain of each of `n` draws, by the first sampler or law that has chains; else None."""
    for source in sources:
        labels = source._chain_labels(n)
        if labels is not None:
            return labels
    return None
