"""The parameters of an integral that have keys of their own."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from simexp.errors import ConfigError
from simexp.interfaces.parameters import param
from simexp.interfaces.plugin import Record
from simexp.values.arrays import Array


@dataclass(frozen=True)
class Tolerance(Record):
    """The half-width of the 95% interval at which to stop. Meeting either is enough."""

    shorthand = "absolute"
    absolute: float = param("In the integral's units.", default=0.0, at_least=0)
    relative: float = param("As a share of the integral.", default=0.0, at_least=0)

    def validate(self) -> None:
        if not (self.absolute or self.relative):
            raise ConfigError("needs `absolute` or `relative` above 0")


@dataclass(frozen=True)
class Correlation(Record):
    """A correlation matrix of a common pattern."""

    structure: Literal["exchangeable", "ar1"] = param("rho everywhere, or rho^distance.")
    size: int = param("Its dimension.", at_least=1, at_most=1000)
    rho: float = param("The correlation.", above=-1, below=1)

    @property
    def matrix(self) -> Array:
        distance = np.abs(np.subtract.outer(np.arange(self.size), np.arange(self.size)))
        return self.rho ** (distance if self.structure == "ar1" else np.minimum(distance, 1))
