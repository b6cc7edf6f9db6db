"""Where an integral's points come from, and the designs that place them.

Points are taken a chunk at a time, so memory does not grow with their number.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy

from simexp.base.arrays import Array
from simexp.base.datasets import chunk_sizes
from simexp.base.sampler import Sampler
from simexp.errors import StudyError
from simexp.expressions.laws import Repeated

Design = Literal["plain", "antithetic", "stratified", "latin_hypercube", "sobol", "halton"]
CHUNK = 2**15
_RANDOMISATIONS = 16
"""Points that are not independent come in at least this many independent sets."""


@dataclass
class Supply:
    """A source of `size` random draws from each sampler that is passed to `take`."""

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
    """A supply by inversion: each sampler's quantiles at the next coordinates of `u`.

    `u` is (points, dimension), in the unit cube. `complement` is 1 - u, where that is known more
    precisely than the subtraction gives it.
    """

    def __init__(self, u: Array, complement: Array | None = None) -> None:
        self.size, self.taken = len(u), []
        self._u, self._complement = u, complement

    @classmethod
    def of_normals(cls, z: Array) -> Points:
        """The points Phi(z), with both tails held precisely."""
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


Integrand = Callable[[Supply], Array]
"""Gives an array with a row for each quantity to average and a column for each point."""


class Averages(NamedTuple):
    """The integrand's `mean`, (quantities,), and that mean's `covariance` on `df`."""

    mean: Array
    covariance: Array
    df: int
    evaluations: int


def average(
    design: Design, integrand: Integrand, dimension: int, budget: int, rng: np.random.Generator
) -> Averages:
    """The integrand's mean, and its covariance, on about `budget` points of a design."""
    least = {"plain": 2, "antithetic": 4, "stratified": 4}.get(design, _RANDOMISATIONS)
    if budget < least:
        raise StudyError(f"{design} points need at least {least} draws, not {budget}")
    if design == "plain":
        return _of_independent((integrand(Supply(rng, m)) for m in chunk_sizes(budget, CHUNK)), 1)
    if design == "antithetic":
        uniforms = (rng.random((m, dimension)) for m in chunk_sizes(budget // 2, CHUNK))
        return _of_independent(
            ((integrand(Points(u)) + integrand(Points(1 - u))) / 2 for u in uniforms), 2
        )
    if design == "stratified":
        return _stratified(integrand, dimension, budget, rng)
    size = budget // _RANDOMISATIONS
    if design == "sobol":  # balanced only at powers of 2
        size = 2 ** min(size.bit_length() - 1, 28)
    elif design == "latin_hypercube":
        size = min(size, 4 * CHUNK)
    return _of_independent(
        _randomised(design, integrand, dimension, budget // size, size, rng), size
    )


def _of_independent(chunks: Iterator[Array], evaluations_each: int) -> Averages:
    """Pools chunks (quantities, units) into the mean and its covariance, S / (n (n - 1)).

    S, the sum of squares about the mean, gains each chunk's own and d d' n m / (n + m), for a
    chunk of m units whose mean is d from that of the n before.
    """
    n, mean, squares = 0, np.zeros(1), np.zeros((1, 1))
    for values in chunks:
        count = values.shape[1]
        centre = np.einsum("ij->i", values) / count
        deviations, shift = values - centre[:, None], centre - mean
        squares = (
            squares + deviations @ deviations.T + np.outer(shift, shift) * (n * count / (n + count))
        )
        n += count
        mean = mean + shift * (count / n)
    return Averages(mean, squares / (n * (n - 1)), n - 1, n * evaluations_each)


def _randomised(
    design: Design,
    integrand: Integrand,
    dimension: int,
    sets: int,
    size: int,
    rng: np.random.Generator,
) -> Iterator[Array]:
    """The average over each of several independently scrambled point sets."""
    qmc = scipy.stats.qmc
    kind = {"sobol": qmc.Sobol, "halton": qmc.Halton, "latin_hypercube": qmc.LatinHypercube}[design]
    half_step = 2.0**-31 if design == "sobol" else 0.0  # its points are multiples of 2^-30
    for count in chunk_sizes(sets, max(CHUNK // size, 1)):  # small sets are evaluated together
        engines = [kind(dimension, rng=int(rng.integers(2**63))) for _ in range(count)]
        total: Any = 0.0
        for m in chunk_sizes(size, size if design == "latin_hypercube" else CHUNK):
            u = np.concatenate([engine.random(m) for engine in engines]) + half_step
            total = total + integrand(Points(u)).reshape(-1, count, m).sum(axis=2)
        yield total / size


def _stratified(
    integrand: Integrand, dimension: int, budget: int, rng: np.random.Generator
) -> Averages:
    """Stratified sampling, in as many equal boxes as leave two points or more in each.

    The covariance is the sum of squares within the boxes, over df times the number of points.
    """
    sides = [max(int((budget // 2) ** (1 / dimension)) - 1, 1)] * dimension
    for _ in range(2):
        for axis in range(dimension):
            if math.prod(sides) // sides[axis] * (sides[axis] + 1) <= budget // 2:
                sides[axis] += 1
    strata = math.prod(sides)
    each, steps = budget // strata, np.cumprod([1, *sides[:-1]])
    total: Any = 0.0
    squares: Any = 0.0
    for start in range(0, strata, CHUNK // 2):
        corners = np.arange(start, min(start + CHUNK // 2, strata))[:, None] // steps % sides
        u = (corners[:, None, :] + rng.random((len(corners), each, dimension))) / sides
        values = integrand(Points(u.reshape(-1, dimension))).reshape(-1, len(corners), each)
        deviations = (values - values.mean(axis=2, keepdims=True)).reshape(len(values), -1)
        total, squares = total + values.sum(axis=(1, 2)), squares + deviations @ deviations.T
    count, df = strata * each, strata * (each - 1)
    return Averages(total / count, squares / (df * count), df, count)
