from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from simexp import Array, ConfigError, Moments, Real, Shape, param
from simexp.toolkit import ScipyFamily


@dataclass(frozen=True)
class NegativeBinomial(ScipyFamily):
    """Counts that vary more than Poisson's. Name `mean` and `shape`, or `successes` and `p`.

    The first pair is R's mu and size: the variance is mean + mean^2 / shape. With the second, it
    counts the failures before that many successes.
    """

    example = "negative_binomial(mean=3, shape=2)"

    _: KW_ONLY
    mean: Real | None = param("Mean.", default=None, at_least=0, at_most=1e15)
    shape: Real | None = param(
        "Of the gamma that mixes the Poisson; the larger, the less overdispersion.",
        default=None,
        above=0,
        at_most=1e9,
    )
    successes: Real | None = param(
        "The successes to wait for; it need not be whole.", default=None, above=0, at_most=1e9
    )
    p: Real | None = param("Probability of success.", default=None, above=0, at_most=1)

    def validate(self) -> None:
        super().validate()
        given = {name for name, value in self.arguments().items() if value is not None}
        if given not in ({"mean", "shape"}, {"successes", "p"}):
            raise ConfigError("negative_binomial needs `mean` and `shape`, or `successes` and `p`")
        if self.p is not None and np.any(self._shape * self._odds > 1e15):
            raise ConfigError.about("p", self.p, "is too small: the mean would be above 1e15")

    @property
    def _shape(self) -> Any:
        return self.successes if self.shape is None else self.shape

    @property
    def _odds(self) -> Any:
        """(1 - p) / p."""
        return self.mean / self._shape if self.p is None else (1 - self.p) / self.p

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        """A Poisson whose mean is a gamma."""
        means = rng.standard_gamma(self._shape, size)
        means *= self._odds
        return rng.poisson(means)

    def law(self) -> tuple[str, dict[str, Real]]:
        return "nbinom", {"n": self._shape, "p": 1 / (1 + self._odds) if self.p is None else self.p}

    @property
    def discrete(self) -> bool:
        return True

    def moments(self) -> Moments:
        mean = self._shape * self._odds if self.mean is None else self.mean
        return Moments(mean, mean * (1 + self._odds))
