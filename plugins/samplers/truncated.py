from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from simexp import (
    Array,
    ConfigError,
    Moments,
    Real,
    Sampler,
    Shape,
    param,
)
from simexp.numerics.families import open_uniforms
from simexp.numerics.truths import moments_by_quantiles
from simexp.plugins.samplers.normal import Normal


@dataclass(frozen=True)
class Truncated(Sampler):
    """Another sampler, given that it lies from `low` to `high`.

    It inverts the distribution function from the nearer tail, in logs. So it stays accurate down
    to a mass of 1e-300, and for a normal at any distance.
    """

    example = "truncated(normal, low=1)"

    sampler: Sampler = param("A sampler that knows its distribution and quantile functions.")
    low: Real = param("Lower end, included.", default=-math.inf, infinite=True)
    high: Real = param("Upper end, included.", default=math.inf, infinite=True)

    def validate(self) -> None:
        if not (self.sampler.knows("cdf_at") and self.sampler.knows("quantile_at")):
            raise ConfigError(
                f"{self.sampler.name} has no quantile function to truncate", "sampler"
            )
        if not np.all(self._log_mass > -np.inf):
            raise ConfigError.about("high", self.high, "leaves no mass between low and high")

    @cached_property
    def _from_above(self) -> Array:
        return self.sampler.cdf_at(self._below_low) > 0.5

    @property
    def _below_low(self) -> Any:
        return (
            self.low - 1e-8 * np.maximum(np.minimum(np.abs(self.low), 1e6), 1)
            if self.discrete
            else self.low
        )

    def _log_tail(self, x: Any) -> Array:
        """The log of the mass beyond x, on the side from which the inversion works."""
        law, upper = self.sampler, self._from_above
        if type(law) is Normal:
            return scipy.special.log_ndtr(np.where(upper, -1, 1) * (x - law.mean) / law.sd)
        with np.errstate(divide="ignore"):
            return np.log(np.where(upper, law.survival_at(x), law.cdf_at(x)))

    @cached_property
    def _log_ends(self) -> tuple[Array, Array]:
        """The smaller tail mass and the larger."""
        low, high = self._log_tail(self._below_low), self._log_tail(self.high)
        return np.where(self._from_above, high, low), np.where(self._from_above, low, high)

    @cached_property
    def _log_mass(self) -> Array:
        return _log_difference(*self._log_ends[::-1])

    def _invert(self, from_below: Any, from_above: Any) -> Array:
        law, upper = self.sampler, self._from_above
        with np.errstate(divide="ignore"):
            share = np.log(np.where(upper, from_above, from_below))
        log_tail = np.minimum(np.logaddexp(self._log_ends[0], share + self._log_mass), 0)
        if type(law) is Normal:
            x = law.mean + law.sd * np.where(upper, -1, 1) * scipy.special.ndtri_exp(log_tail)
        elif upper.ndim:
            x = np.where(
                upper, law.upper_quantile_at(np.exp(log_tail)), law.quantile_at(np.exp(log_tail))
            )
        else:
            x = (law.upper_quantile_at if upper else law.quantile_at)(np.exp(log_tail))
        return np.clip(x, self.low, self.high)

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        return self.quantile_at(open_uniforms(rng, size))

    def quantile_at(self, u: Any) -> Array:
        return self._invert(u, 1 - np.asarray(u))

    def upper_quantile_at(self, u: Any) -> Array:
        return self._invert(1 - np.asarray(u), u)

    def cdf_at(self, x: Any) -> Array:
        tail = self._log_tail(np.clip(x, self._below_low, self.high))
        share = np.nan_to_num(np.exp(_log_difference(tail, self._log_ends[0]) - self._log_mass))
        return np.where(self._from_above, 1 - share, share)

    def log_density_at(self, x: Any) -> Array:
        inside = (self.low <= np.asarray(x)) & (np.asarray(x) <= self.high)
        return np.where(inside, self.sampler.log_density_at(x) - self._log_mass, -np.inf)

    def knows(self, method: str) -> bool:
        return super().knows(method) and (method != "log_density_at" or self.sampler.knows(method))

    @property
    def discrete(self) -> bool:
        return self.sampler.discrete

    def moments(self) -> Moments:
        if self.discrete or self._log_mass.ndim:
            return Moments()
        is_bounded = np.isfinite(self.high - self.low)
        pairs = zip(moments_by_quantiles(self), self.sampler.moments(), strict=True)
        return Moments(
            *(ours if is_bounded or whole is not None else None for ours, whole in pairs)
        )


def _log_difference(larger: Any, smaller: Any) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(larger + np.log(-np.expm1(smaller - larger)))
