from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from simexp import Array, ConfigError, Real, Shape, param
from simexp.toolkit import ScipyFamily, rescaled


@dataclass(frozen=True)
class Gamma(ScipyFamily):
    """The gamma distribution. Name either its rate or its scale; neither is assumed."""

    example = "gamma(3, rate=2)"

    shape: Real = param("Shape.", above=0)
    _: KW_ONLY
    rate: Real | None = param("Rate: the mean is shape / rate.", default=None, above=0)
    scale: Real | None = param("Scale: the mean is shape * scale.", default=None, above=0)

    def validate(self) -> None:
        super().validate()
        if (self.rate is None) == (self.scale is None):
            raise ConfigError("gamma needs either `rate` or `scale`, by name")

    @property
    def _scale(self) -> Any:
        return self.scale if self.rate is None else 1 / self.rate

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        return rescaled(rng.standard_gamma(self.shape, size), 0, self._scale)

    def law(self) -> tuple[str, dict[str, Real]]:
        return "gamma", {"a": self.shape, "scale": self._scale}
