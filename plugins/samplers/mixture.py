from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simexp import Array, ConfigError, Moments, Real, Sampler, Shape, param
from simexp.stats.samplers import Combinator
from simexp.toolkit import first_float, pick, probabilities


@dataclass(frozen=True)
class Mixture(Combinator):
    """Each draw comes from one of several samplers, chosen by weight."""

    example = "mixture([normal(0, 1), normal(0, 5)], [0.9, 0.1])"

    samplers: tuple[Sampler, ...] = param("The components.")
    weights: Array | None = param("A weight for each; equal by default.", default=None, at_least=0)

    def validate(self) -> None:
        if not self.samplers or len({sampler.dimension for sampler in self.samplers}) > 1:
            raise ConfigError("must list samplers of one dimension", "samplers")
        if any(sampler._holds_allocation for sampler in self.samplers):
            rule = "cannot hold assign, whose shares would not be exact; use categorical"
            raise ConfigError(rule, "samplers")
        if self._shares.shape[-1] != len(self.samplers):
            raise ConfigError.about("weights", self.weights, "must be one for each sampler")

    @cached_property
    def _shares(self) -> Array:
        return probabilities(np.ones(len(self.samplers)) if self.weights is None else self.weights)

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        """Every component is drawn throughout, so their parameters may be arrays."""
        chosen = pick(rng, self._shares, size)
        if self.dimension:
            chosen = chosen[..., None]
        draws = self.samplers[0].sample(rng, size)
        for index, sampler in enumerate(self.samplers[1:], 1):
            draws = np.where(chosen == index, sampler.sample(rng, size), draws)
        return draws

    @property
    def _sources(self) -> tuple[Sampler, ...]:
        return self.samplers

    @property
    def dimension(self) -> int | None:
        return self.samplers[0].dimension

    def knows(self, method: str) -> bool:
        if method == "log_density_at" and len({s.discrete for s in self.samplers}) > 1:
            return False
        if "quantile" in method:
            needs = ["quantile_at", "cdf_at"]
        else:
            needs = [method.replace("survival", "cdf")]
        return super().knows(method) and all(s.knows(m) for s in self.samplers for m in needs)

    def _mixed(self, values: Sequence[Real]) -> Array:
        return np.asarray(sum(self._shares[..., k] * value for k, value in enumerate(values)))

    def log_density_at(self, x: Real) -> Array:
        with np.errstate(divide="ignore"):
            logs = [
                np.log(self._shares[..., k]) + s.log_density_at(x)
                for k, s in enumerate(self.samplers)
            ]
        return np.asarray(functools.reduce(np.logaddexp, logs))

    def cdf_at(self, x: Real) -> Array:
        return self._mixed([sampler.cdf_at(x) for sampler in self.samplers])

    def survival_at(self, x: Real) -> Array:
        return self._mixed([sampler.survival_at(x) for sampler in self.samplers])

    def quantile_at(self, u: Real) -> Array:
        return self._bisect(
            [s.quantile_at(u) for s in self.samplers], lambda x: self.cdf_at(x) >= u
        )

    def upper_quantile_at(self, u: Real) -> Array:
        return self._bisect(
            [s.upper_quantile_at(u) for s in self.samplers], lambda x: self.survival_at(x) <= u
        )

    def _bisect(self, own: list[Array], is_past: Callable[[Array], Array]) -> Array:
        """The mixture's quantile lies between its components'."""
        low, high = functools.reduce(np.minimum, own), functools.reduce(np.maximum, own)
        found = first_float(is_past, low, high)
        # A shifted and scaled count finds its atoms by rounding, and so a little early.
        for sampler in self.samplers:
            if sampler.discrete:
                found = _at_atom(sampler, found)
        return found

    def _just_below(self, x: Real) -> Real:
        return functools.reduce(np.minimum, [sampler._just_below(x) for sampler in self.samplers])

    def moments(self) -> Moments:
        means, variances = zip(*(sampler.moments() for sampler in self.samplers), strict=True)
        if any(mean is None for mean in means):
            return Moments()
        mean = self._mixed(means)
        if any(variance is None for variance in variances):
            return Moments(mean)
        about_mean = [v + (m - mean) * (m - mean) for m, v in zip(means, variances, strict=True)]
        return Moments(mean, self._mixed(about_mean))


def _at_atom(sampler: Sampler, x: Array) -> Array:
    """The sampler's atom, wherever its distribution function jumps at x; elsewhere x."""
    before = np.nextafter(x, -np.inf)
    below, above = sampler.cdf_at(before), sampler.cdf_at(x)
    jumps = above > below
    if not np.any(jumps):
        return x
    return np.where(jumps, sampler.quantile_at(np.where(jumps, (below + above) / 2, 0.5)), x)
