"""The values that a search may try."""

from __future__ import annotations

import math
from dataclasses import dataclass

_DIGITS = 5


@dataclass(frozen=True)
class Lattice:
    """`low` plus multiples of `step`, up to `high`. With no step, numbers of five digits."""

    low: float
    high: float
    step: float | None

    @property
    def top(self) -> float:
        return self.below(self.high)

    @property
    def is_whole(self) -> bool:
        return self.step is not None and not (self.low % 1 or self.step % 1)

    @property
    def _is_logarithmic(self) -> bool:
        return self.low > 0 and self.high >= 4 * self.low

    def place(self, value: float) -> float:
        """On the axis along which curves are taken as smooth: the log, over a wide range."""
        return math.log(value) if self._is_logarithmic else value

    def value(self, place: float) -> float:
        """The reverse, kept within the range."""
        place = min(max(place, self.place(self.low)), self.place(self.top))
        return math.exp(place) if self._is_logarithmic else place

    def below(self, value: float) -> float:
        origin, step = self._around(value)
        return self._tidy(origin + step * math.floor((value - origin) / step + 1e-9))

    def above(self, value: float) -> float:
        origin, step = self._around(value)
        return min(self._tidy(origin + step * math.ceil((value - origin) / step - 1e-9)), self.top)

    def nearest(self, value: float) -> float:
        return min(self.below(value), self.above(value), key=lambda x: abs(x - value))

    def _around(self, value: float) -> tuple[float, float]:
        if self.step:
            return self.low, self.step
        width = self.high - self.low
        size = value if self._is_logarithmic else min(max(abs(value), 1e-4 * width), width)
        return 0.0, 10.0 ** (math.floor(math.log10(size)) + 1 - _DIGITS)

    def _tidy(self, value: float) -> float:
        value = max(value, self.low)
        return round(value) if self.is_whole else float(f"{value:.12g}")
