"""Bases for samplers of SciPy's distributions, of other samplers, and of a written density."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from simexp.base.arrays import Array, Real
from simexp.base.outputs import Simulated
from simexp.base.sampler import Moments, Sampler, chain_labels_of
from simexp.expressions.formula import Formula
from simexp.stats.draws import first_count, require_broadcast
from simexp.stats.mcmc import marked_as_chains

_TRUSTED = 1e-9


@dataclass(frozen=True)
class ScipyFamily(Sampler):
    """A sampler whose density, quantiles and moments are those of a scipy.stats distribution."""

    def law(self) -> tuple[str, dict[str, Real]]:
        """The distribution's name in scipy.stats, and its arguments there."""
        raise NotImplementedError

    def validate(self) -> None:
        require_broadcast(**self.arguments())

    def _ask(self, method: str, *x: Real) -> Any:
        name, arguments = self.law()
        return getattr(getattr(scipy.stats, name), method)(*x, **arguments)

    def log_density_at(self, x: Real) -> Array:
        return np.asarray(self._ask("logpmf" if self.discrete else "logpdf", x))

    def cdf_at(self, x: Real) -> Array:
        return np.asarray(self._ask("cdf", x))

    def survival_at(self, x: Real) -> Array:
        return np.asarray(self._ask("sf", x))

    def quantile_at(self, u: Real) -> Array:
        if not self.discrete:
            return np.asarray(self._ask("ppf", u))
        return self._exact("ppf", u, lambda k, u: self.cdf_at(k) >= u)

    def upper_quantile_at(self, u: Real) -> Array:
        if not self.discrete:
            return np.asarray(self._ask("isf", u))
        return self._exact("isf", u, lambda k, u: self.survival_at(k) <= u)

    def _exact(self, method: str, u: Real, is_past: Callable[[Array, Array], Array]) -> Array:
        """A discrete quantile, by bisection in the far tails, where SciPy's is NaN or an end."""
        u = np.asarray(u, dtype=float)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = np.asarray(self._ask(method, np.clip(u, _TRUSTED, 1 - _TRUSTED)), dtype=float)
            if np.isnan(found).any():  # as for a Poisson of a very large mean
                found = np.where(np.isnan(found), np.floor(self._ask("mean")), found)
            elif ((u >= _TRUSTED) & (u <= 1 - _TRUSTED)).all():
                return found
            lowest, highest = self._ask("support")
            inside = np.where((u > 0) & (u < 1), u, 0.5)
            found = first_count(lambda k: is_past(k, inside), found)
        at_0, at_1 = (lowest, highest) if method == "ppf" else (highest, lowest)
        return np.where(u <= 0, at_0, np.where(u >= 1, at_1, found))

    def _just_below(self, x: Real) -> Real:
        if not self.discrete:
            return x
        start = self.law()[1].get("loc", 0)  # SciPy subtracts it, which rounds
        return x - 4 * np.spacing(np.minimum(np.abs(x) + np.abs(start), 1e300))

    def moments(self) -> Moments:
        return Moments(*(v if np.isfinite(v).all() else None for v in self._ask("stats")))


@dataclass(frozen=True)
class Combinator(Sampler):
    """A sampler built on others. Draws that come from Markov chains stay marked as such."""

    @property
    def _sources(self) -> tuple[Sampler, ...]:
        raise NotImplementedError

    def _chain_labels(self, n: int) -> Array | None:
        return chain_labels_of(self._sources, n)

    @property
    def independent(self) -> bool:
        return all(source.independent for source in self._sources)

    @property
    def discrete(self) -> bool:
        return all(source.discrete for source in self._sources)

    @property
    def diagnoses(self) -> bool:
        return self._chain_labels(1) is not None

    def sample_block(self, rng: np.random.Generator, size: int, n: int) -> Simulated:
        block = super().sample_block(rng, size, n)
        labels = self._chain_labels(n)
        if labels is None:
            return block
        return marked_as_chains(block.data, labels, block.data.values())


def search_grid(formula: Formula, low: float = -np.inf, high: float = np.inf) -> Array:
    """Points at which to look for a density's modes, on every scale.

    They surround 0, the ends, and each number in the formula. A mode far from 0 is too narrow for
    any grid, but its position is mostly written in the formula.
    """
    far, near = np.geomspace(1e-9, 1e9, 20_000), np.geomspace(1e-9, 1e9, 2000)
    pieces = [-far, far, low + far, high - far]
    for centre in {sign * number for number in formula.numbers for sign in (-1, 1)}:
        pieces += [centre - near, centre + near]
    grid = np.concatenate(pieces)
    return np.unique(grid[(low < grid) & (grid < high) & np.isfinite(grid)])
