"""What the Markov chain samplers share: starts, burn-in, thinning and diagnostics."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from simexp.base.arrays import Array, Real
from simexp.base.charts import Chart, Layer
from simexp.base.outputs import CHAIN_COLUMN, Simulated
from simexp.base.parameters import param
from simexp.base.sampler import Sampler, Shape
from simexp.errors import ConfigError, SimexpWarning, StudyError
from simexp.expressions.formula import Formula
from simexp.stats.mcmc import MIN_DRAWS, diagnostics, rhat

Advance = Callable[[int], Real]
"""Takes step i in place, and returns which chains accepted. Steps of the burn-in are negative."""
_CHAINS = 4
_TRACED = 4
_NOISE_VALUES = 2**15


@dataclass(frozen=True)
class MarkovSampler(Sampler):
    """All chains of all replicates in a block advance together, as columns of one state array."""

    _: KW_ONLY
    start: Real | dict[str, Real] = param(
        "A number or a vector for x, or a row for each chain; or names, each with a number or one "
        "for each chain. R-hat sees a missed mode only if the chains start apart."
    )
    parameters: dict[str, Real] = param("Constants for the formulas.", default={})
    chains: int = param(
        "Chains in a replicate. They share its n draws equally.",
        default=_CHAINS,
        at_least=1,
        at_most=1e6,
    )
    burn_in: int = param("Steps dropped from the start of each chain.", default=1000, at_least=0)
    thin: int = param("Keep one step in this many.", default=1, at_least=1)

    def stepper(self, rng: np.random.Generator, state: Array) -> Advance:
        """The transition kernel, which updates `state`, (components, chains), in place."""
        raise NotImplementedError

    @cached_property
    def _starts(self) -> Array:
        try:
            if isinstance(self.start, dict):
                return np.stack([np.broadcast_to(v, self.chains) for v in self.start.values()])
            rows = np.atleast_2d(self.start)
            return np.broadcast_to(rows, (self.chains, rows.shape[1])).T
        except ValueError:
            raise ConfigError.about(
                "start", self.start, f"must be one start, or one for each of {self.chains} chains"
            ) from None

    @property
    def dimension(self) -> int | None:
        return len(self._starts) if len(self._starts) > 1 else None

    @property
    def components(self) -> tuple[str, ...]:
        return tuple(self.start) if isinstance(self.start, dict) else super().components

    @property
    def independent(self) -> bool:
        return False

    @property
    def diagnoses(self) -> bool:
        return True

    def _chain_labels(self, n: int) -> Array:
        return self._labels_for(self.arguments(), n)

    @classmethod
    def _labels_for(cls, arguments: Mapping[str, object], n: int) -> Array:
        chains = arguments.get("chains", _CHAINS)
        return np.arange(n) // _length(n, chains if isinstance(chains, int) else _CHAINS)

    def named(self, state: Array) -> dict[str, Any]:
        """The variables that formulas see."""
        if isinstance(self.start, dict):
            return {**self.parameters, **dict(zip(self.start, state, strict=True))}
        return {**self.parameters, "x": state.T if len(state) > 1 else state[0]}

    def check_target(self, log_density: Formula) -> None:
        values = self.named(self._starts)
        log_density.require(values, "log_density")
        try:
            at_start = np.asarray(log_density.evaluate(values, keepdims=False))
        except IndexError:
            raise ConfigError(
                "uses a component that `start` does not have", "log_density"
            ) from None
        mixes_chains = log_density.reduces and not at_start.ndim
        if at_start.shape != (self.chains,) or mixes_chains:
            rule = (
                f"must give a number for each chain: shape ({self.chains},), not {at_start.shape}"
            )
            raise ConfigError(rule, "log_density")
        bad = ~np.isfinite(at_start)
        if bad.any():
            point = self._starts[:, bad.argmax()].squeeze()
            raise ConfigError.about(
                "start", point, f"is outside the support: log_density is {at_start[bad][0]} there"
            )

    def run(self, rng: np.random.Generator, size: int, length: int) -> tuple[Array, Array]:
        """Draws of shape (components, size, chains, length), and each replicate's acceptance."""
        state = np.tile(self._starts, size).astype(float)
        kept, accepted = np.empty((length, *state.shape)), np.zeros(state.shape[1])
        with np.errstate(all="ignore"):
            advance = self.stepper(rng, state)
            for step in range(-self.burn_in, 0):
                advance(step)
            for step in range(length * self.thin):
                accepted += advance(step)
                kept[step // self.thin] = state
        draws = np.moveaxis(kept, 0, -1).reshape(len(state), size, self.chains, length)
        return draws, accepted.reshape(size, -1).mean(1) / (length * self.thin)

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        """Draws of shape `size`, with the chains end to end along its last axis."""
        draws = self.run(rng, math.prod(size[:-1]), _length(size[-1], self.chains))[0]
        if not (np.max([rhat(x) for x in draws]) <= 1.1):
            warnings.warn("the chains have not mixed", SimexpWarning, stacklevel=2)
        joined = draws.reshape(len(draws), *size[:-1], -1)[..., : size[-1]]
        return np.moveaxis(joined, 0, -1) if self.dimension else joined[0]

    def sample_block(self, rng: np.random.Generator, size: int, n: int) -> Simulated:
        length, spare = divmod(n, self.chains)
        if spare or length < MIN_DRAWS:
            raise StudyError(
                f"n = {n} must be a multiple of the {self.chains} chains, with "
                f"{MIN_DRAWS} draws or more for each"
            )
        draws, acceptance = self.run(rng, size, length)
        columns = {name: x.reshape(size, n) for name, x in zip(self.components, draws, strict=True)}
        columns[CHAIN_COLUMN] = np.broadcast_to(np.arange(n) // length, (size, n))
        terms: dict[str, Any] = {"acceptance": acceptance, **diagnostics(list(draws))}
        found = (
            f"R-hat is {terms['rhat'].estimate[0]:.3f} and the bulk ESS is "
            f"{terms['ess_bulk'].estimate[0]:.0f} of {n:,} draws."
        )
        for name, x in list(zip(self.components, draws, strict=True))[:_TRACED]:
            layers = [
                Layer("line", np.arange(length), chain, label=f"chain {k}")
                for k, chain in enumerate(x[0, :_TRACED])
            ]
            terms[f"trace of {name}"] = Chart(f"Trace of {name}", layers, "draw", name, found)
        return Simulated(columns, diagnostics=terms)


def _length(n: int, chains: int) -> int:
    return max(-(-n // chains), MIN_DRAWS)


def noise(rng: np.random.Generator, shape: Shape) -> Iterator[tuple[Array, Array]]:
    """For each step, normal noise of this shape and a log uniform for each chain. Drawn in bulk."""
    steps = max(_NOISE_VALUES // math.prod(shape), 1)
    while True:
        yield from zip(
            rng.standard_normal((steps, *shape)),
            -rng.standard_exponential((steps, shape[-1])),
            strict=True,
        )


def accept(state: Array, proposed: Array, current: Array, new: Array, threshold: Array) -> Array:
    """The Metropolis step, in place, where `new` - `current` log density exceeds `threshold`.

    All but the states are (chains,). It returns which chains moved. NaN is never accepted.
    """
    accepted = new - current > threshold
    np.copyto(state, proposed, where=accepted)
    np.copyto(current, new, where=accepted)
    return accepted


def tuned(scale: Array, accepted: Array, steps_taken: int, target: float) -> Array:
    """A Robbins-Monro step of each chain's scale towards a rate of acceptance."""
    return scale * np.exp((accepted - target) * 2 * (steps_taken + 4) ** -0.6)
