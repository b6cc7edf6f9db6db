from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from simexp import Array, ConfigError, Moments, Real, Shape, param, suggest
from simexp.toolkit import ScipyFamily


@dataclass(frozen=True)
class Scipy(ScipyFamily):
    """Any distribution of scipy.stats whose draws are numbers or vectors, in SciPy's own terms."""

    example = "scipy(weibull_min, {c: 2})"

    distribution: str = param("Its name in scipy.stats, such as weibull_min.")
    parameters: dict[str, Real] = param("Its arguments by name, such as {c: 2}.", default={})

    def validate(self) -> None:
        known = [
            n for n, v in vars(scipy.stats).items() if hasattr(v, "rvs") and not n.startswith("_")
        ]
        if self.distribution not in known:
            rule = f"is not in scipy.stats; {suggest(self.distribution, known)}"
            raise ConfigError.about("distribution", self.distribution, rule)
        try:
            if self._is_scalar:
                is_valid = not np.isnan(self._ask("support")).any()
            else:
                is_valid = bool(self.dimension)
        except (TypeError, ValueError) as error:
            takes = f" (it takes {self._family.shapes or 'no shapes'})" if self._is_scalar else ""
            cause = str(error).split("() ")[-1]
            raise ConfigError.about("parameters", self.parameters, cause + takes) from None
        if not is_valid:
            raise ConfigError.about(
                "parameters", self.parameters, f"are outside the range of {self.distribution}"
            )

    @property
    def _family(self) -> Any:
        return getattr(scipy.stats, self.distribution)

    @property
    def _is_scalar(self) -> bool:
        return isinstance(self._family, scipy.stats.rv_continuous | scipy.stats.rv_discrete)

    def law(self) -> tuple[str, dict[str, Real]]:
        def whole(value: Real) -> Real:  # SciPy wants counts as integers
            is_count = self.discrete and not np.any(np.mod(value, 1))
            return np.asarray(value).astype(np.int64) if is_count else value

        return self.distribution, {name: whole(value) for name, value in self.parameters.items()}

    @property
    def discrete(self) -> bool:
        return hasattr(self._family, "logpmf")

    @cached_property
    def dimension(self) -> int | None:
        if self._is_scalar:
            return None
        shape = self._family.rvs(
            **self.law()[1], size=2, random_state=np.random.default_rng(0)
        ).shape
        if len(shape) != 2:
            raise ValueError("its draws must be numbers or vectors")
        return shape[1]

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        if self._is_scalar:
            return np.asarray(self._family.rvs(**self.law()[1], size=size, random_state=rng))
        draws = self._family.rvs(**self.law()[1], size=math.prod(size), random_state=rng)
        return np.reshape(draws, (*size, -1))

    def knows(self, method: str) -> bool:
        return self._is_scalar and super().knows(method)

    def moments(self) -> Moments:
        return super().moments() if self._is_scalar else Moments()
