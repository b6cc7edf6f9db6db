from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simexp import Array, ConfigError, Moments, Sampler, Shape, StudyError, param
from simexp.toolkit import pick, probabilities


@dataclass(frozen=True)
class Resample(Sampler):
    """Draws from a finite population of values or rows."""

    example = "resample([2, 3, 5, 7])"

    values: Array | dict[str, Array] = param("A list of values, a list of rows, or named columns.")
    replacement: bool = param(
        "Put each draw back. Otherwise none repeats in a data set.", default=True
    )
    weights: Array | None = param(
        "A weight for each. Without replacement, each draw is by the weights of those left.",
        default=None,
        at_least=0,
    )

    def validate(self) -> None:
        if isinstance(self.values, dict) and len({np.shape(v) for v in self.values.values()}) != 1:
            raise ConfigError("the columns must be of one length", "values")
        if self._population.ndim not in (1, 2):
            raise ConfigError.about("values", self.values, "must be a list of values or of rows")
        if self._shares is not None and self._shares.shape != self._population.shape[:1]:
            raise ConfigError.about("weights", self.weights, "must be one for each value")

    @cached_property
    def _population(self) -> Array:
        if isinstance(self.values, dict):
            return np.stack(list(self.values.values()), -1)
        return self.values

    @cached_property
    def _shares(self) -> Array | None:
        return None if self.weights is None else probabilities(self.weights)

    @property
    def independent(self) -> bool:
        return self.replacement

    @property
    def discrete(self) -> bool:
        return True

    @property
    def dimension(self) -> int | None:
        return self._population.shape[1] if self._population.ndim == 2 else None

    @property
    def components(self) -> tuple[str, ...]:
        return tuple(self.values) if isinstance(self.values, dict) else super().components

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        total, shares = len(self._population), self._shares
        if self.replacement:
            chosen = rng.integers(total, size=size) if shares is None else pick(rng, shares, size)
            return self._population[chosen]
        available = total if shares is None else np.count_nonzero(shares)
        if size[-1] > available:
            raise StudyError(f"cannot draw {size[-1]} of {available} values without replacement")
        rows = [rng.choice(total, size[-1], False, shares) for _ in range(math.prod(size[:-1]))]
        return self._population[np.reshape(rows, size)]

    def moments(self) -> Moments:
        if self._shares is not None and not self.replacement:
            return Moments()
        mean = np.average(self._population, 0, self._shares)
        return Moments(mean, np.average((self._population - mean) ** 2, 0, self._shares))
