from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from simexp import Array, ConfigError, Moments, Real, Sampler, Shape, param
from simexp.plugins.samplers.normal import Normal
from simexp.toolkit import moments_by_quantiles, open_uniforms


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
        # A survival function that is 1 - cdf has lost its digits in the tail.
        is_far = self._from_above & (self._log_ends[1] < math.log(1e-10))
        if np.any(is_far) and not self.sampler.knows("survival_at"):
            rule = f"is too far into the upper tail, where {self.sampler.name} is not accurate"
            raise ConfigError.about("low", self.low, rule)

    @cached_property
    def _from_above(self) -> Array:
        return self.sampler.cdf_at(self._below_low) > 0.5

    @cached_property
    def _below_low(self) -> Real:
        """`low`, or where that is an atom, a point just below it."""
        law, low = self.sampler, self.low
        with np.errstate(all="ignore"):
            below = np.where(np.isfinite(low), law._just_below(low), low)
            lower = law.cdf_at(low) < 0.5
            before = np.where(lower, law.cdf_at(below), law.survival_at(below))
            at_low = np.where(lower, law.cdf_at(low), law.survival_at(low))
        return np.where(np.abs(before - at_low) > 1e-11 * at_low, below, low)

    def _just_below(self, x: Real) -> Real:
        return self.sampler._just_below(x)

    def _log_tail(self, x: Real) -> Array:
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
        smaller, larger = self._log_ends
        return _log_difference(larger, smaller)

    def _invert(self, from_below: Real, from_above: Real) -> Array:
        """The point that has these shares of the kept mass below and above it."""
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
        elif upper:
            x = law.upper_quantile_at(np.exp(log_tail))
        else:
            x = law.quantile_at(np.exp(log_tail))
        return np.clip(x, self.low, self.high)

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        return self.quantile_at(open_uniforms(rng, size))

    def quantile_at(self, u: Real) -> Array:
        return self._invert(u, 1 - np.asarray(u))

    def upper_quantile_at(self, u: Real) -> Array:
        return self._invert(1 - np.asarray(u), u)

    def cdf_at(self, x: Real) -> Array:
        far, near = self._shares(x)
        return np.where(self._from_above, near, far)

    def survival_at(self, x: Real) -> Array:
        far, near = self._shares(x)
        return np.where(self._from_above, far, near)

    def _shares(self, x: Real) -> tuple[Array, Array]:
        """The mass between x and the end with the smaller tail, and that on its other side."""
        tail = self._log_tail(np.clip(x, self._below_low, self.high))
        smaller, larger = self._log_ends
        far = np.exp(_log_difference(tail, smaller) - self._log_mass)
        near = np.exp(_log_difference(larger, tail) - self._log_mass)
        return np.nan_to_num(far), np.nan_to_num(near)

    def log_density_at(self, x: Real) -> Array:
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
        mean, variance = moments_by_quantiles(self)
        whole = self.sampler.moments()
        return Moments(
            mean if is_bounded or whole.mean is not None else None,
            variance if is_bounded or whole.variance is not None else None,
        )


def _log_difference(larger: Array, smaller: Array) -> Array:
    """log(exp(larger) - exp(smaller))."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(larger + np.log(-np.expm1(smaller - larger)))
