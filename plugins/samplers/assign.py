from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simexp import Array, ConfigError, Moments, Real, Sampler, Shape, StudyError, param
from simexp.base.row_layout import Layout, SortedGroups, places_in_runs
from simexp.toolkit import probabilities


@dataclass(frozen=True)
class Assign(Sampler):
    """Gives each arm its exact share of the units, at random. The arms are 0, 1, ...

    The units are a data set's rows, or its groups in a group's variables. Where a share is no whole
    number of them, it is rounded up or down at random, so that each unit has the stated chance.
    """

    example = "assign(0.5)"

    _allocates = True

    shares: float | tuple[float, ...] = param(
        "The share of arm 1, or a weight for each arm.", at_least=0
    )
    within: Real | None = param(
        "A variable of strata, each of which is shared out by itself.", default=None
    )

    def validate(self) -> None:
        if isinstance(self.shares, float) and self.shares > 1:
            rule = "must be a share from 0 to 1, or a list with a weight for each arm"
            raise ConfigError.about("shares", self.shares, rule)
        if self._chances.size < 2:
            raise ConfigError.about("shares", list(self._chances), "must list two arms or more")

    @cached_property
    def _chances(self) -> Array:
        if isinstance(self.shares, tuple):
            return probabilities(np.array(self.shares), "shares")
        return np.array([1 - self.shares, self.shares])

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        if self.within is None:
            return self._in_equal_strata(rng, size)
        return self._in_strata(rng, size, None)

    def _sample_end_to_end(self, rng: np.random.Generator, layout: Layout) -> Array:
        return self._in_strata(rng, layout.shape, layout.counts)

    def _arms(self, points: Array) -> Array:
        """Systematic sampling: m units stand at (k + u) / m, for k below m and one uniform u.

        An arm takes those in its stretch of [0, 1). A stretch of length p holds m p points, rounded
        down or up, and m p on average.
        """
        edges = np.cumsum(self._chances)
        return np.searchsorted(edges[:-1] / edges[-1], np.minimum(points, 1 - 2**-53), "right")

    def _in_equal_strata(self, rng: np.random.Generator, size: Shape) -> Array:
        """The last axis is a stratum."""
        arms = self._arms((np.arange(size[-1]) + rng.random((*size[:-1], 1))) / size[-1])
        # By a key for each unit, so that under common draws most keep their arms as n grows.
        np.put_along_axis(arms, np.argsort(rng.random(size), axis=-1), arms.copy(), axis=-1)
        return arms

    def _in_strata(self, rng: np.random.Generator, size: Shape, counts: Array | None) -> Array:
        try:
            labels = np.broadcast_to(0 if self.within is None else self.within, size)
        except ValueError:
            raise StudyError("assign needs `within` to give one stratum for each unit") from None
        if counts is not None:  # a vector's components lie end to end, as the data sets do
            counts = np.tile(counts, labels.size // size[-1])
        runs = SortedGroups(labels, counts)
        sizes = runs.sizes
        if sizes.min() == sizes.max():
            return runs.put_back(self._in_equal_strata(rng, (sizes.size, int(sizes[0]))).ravel())
        shifted = places_in_runs(sizes) + np.repeat(rng.random(sizes.size), sizes)
        arms = self._arms(shifted / np.repeat(sizes, sizes))
        # The stratum's number plus a fraction below 1/2 sorts each stratum at random, in its place.
        shuffled = np.argsort(np.repeat(np.arange(sizes.size), sizes) + rng.random(arms.size) / 2)
        return runs.put_back(arms[shuffled])

    @property
    def independent(self) -> bool:
        return False

    @property
    def discrete(self) -> bool:
        return True

    def moments(self) -> Moments:
        """Of one unit's arm. It has no density or quantiles: they would give independent draws."""
        arms = np.arange(self._chances.size)
        mean = float(self._chances @ arms)
        return Moments(mean, float(self._chances @ (arms - mean) ** 2))
