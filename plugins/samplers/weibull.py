from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from simexp import Array, ConfigError, Real, Shape, param
from simexp.toolkit import ScipyFamily, rescaled


@dataclass(frozen=True)
class Weibull(ScipyFamily):
    """The Weibull distribution. Name either its scale or its rate; neither is assumed.

    P(X > t) is exp(-(t / scale)^shape), or exp(-rate t^shape). The hazard is then
    rate shape t^(shape - 1), so that `rate=a * exp(b * x)` has the log hazard ratio b.
    """

    example = "weibull(1.5, rate=0.1)"

    shape: Real = param("Shape; 1 gives the exponential.", above=0)
    _: KW_ONLY
    scale: Real | None = param("Scale, in units of time.", default=None, above=0)
    rate: Real | None = param("Factor on the hazard: scale^-shape.", default=None, above=0)

    def validate(self) -> None:
        super().validate()
        if (self.rate is None) == (self.scale is None):
            raise ConfigError("weibull needs either `scale` or `rate`, by name")

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        """The cumulative hazard at a draw is a standard exponential."""
        draws = rng.standard_exponential(size)
        if self.rate is not None:
            draws /= self.rate
        draws **= 1 / self.shape
        return draws if self.scale is None else rescaled(draws, 0, self.scale)

    def law(self) -> tuple[str, dict[str, Real]]:
        scale: Any = self.scale if self.rate is None else np.power(self.rate, -1 / self.shape)
        return "weibull_min", {"c": self.shape, "scale": scale}
