"""The plain average, over points that are spread better than at random."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from simexp import Integral, Integrator, Terms
from simexp.plugins.integrators.crude import Crude
from simexp.toolkit import Design


@dataclass(frozen=True)
class _PointSet(Integrator):
    """A name for `crude` with one kind of `points`."""

    points: ClassVar[Design]

    def integrate(self, integral: Integral, rng: np.random.Generator) -> Terms:
        return Crude(self.points).integrate(integral, rng)


@dataclass(frozen=True)
class Antithetic(_PointSet):
    """Pairs of points u and 1 - u. The standard error comes from the pairs' means."""

    points: ClassVar[Design] = "antithetic"


@dataclass(frozen=True)
class Stratified(_PointSet):
    """Two or three random points in each of many boxes of equal probability."""

    _corrections = ("its interval was too narrow where a few strata carry the variance",)
    points: ClassVar[Design] = "stratified"


@dataclass(frozen=True)
class LatinHypercube(_PointSet):
    """16 or more independent Latin hypercubes, with a t interval from their averages."""

    points: ClassVar[Design] = "latin_hypercube"


@dataclass(frozen=True)
class Sobol(_PointSet):
    """16 to 31 independent scramblings of 2^k Sobol points, with a t interval from them."""

    points: ClassVar[Design] = "sobol"


@dataclass(frozen=True)
class Halton(_PointSet):
    """16 or more independent scramblings of Halton points, with a t interval from them."""

    points: ClassVar[Design] = "halton"
