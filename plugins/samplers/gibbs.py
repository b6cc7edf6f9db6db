from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simexp import Array, ConfigError, Formula, Real, param
from simexp.stats.simulation.markov import Advance, MarkovSampler, accept, noise, tuned
from simexp.toolkit import Variable


@dataclass(frozen=True)
class Gibbs(MarkovSampler):
    """Draws each named variable in turn from its full conditional.

    A variable without one takes a Metropolis step on `log_density`, tuned during the burn-in.
    It reports `acceptance`, `rhat`, `ess_bulk` and `ess_tail`, and warns when they are poor.
    """

    example = "gibbs({x: normal(y / 2), y: normal(x / 2)}, start={x: 0, y: 0}, burn_in=100)"

    conditionals: dict[str, Variable] = param(
        "Name -> its distribution given the others.", default={}
    )
    log_density: Formula | None = param(
        "The joint log density, for the other variables.", default=None
    )
    step: float = param(
        "Standard deviation of a Metropolis step, before tuning.", default=1.0, above=0
    )

    def validate(self) -> None:
        if not isinstance(self.start, dict):
            raise ConfigError("must name each variable, as in {x: 0, y: 0}", "start")
        values = self.named(self._starts)
        for name, conditional in self.conditionals.items():
            if name not in self.start or not conditional.laws or conditional.uses(name):
                raise ConfigError(
                    "must be the distribution of a variable in `start`, given the others",
                    f"conditionals.{name}",
                )
            if any(law._holds_allocation for law in conditional.laws):
                rule = "cannot use assign, which would share out the chains; use categorical"
                raise ConfigError(rule, f"conditionals.{name}")
            conditional.require(values, f"conditionals.{name}")
        if self.log_density is not None:
            self.check_target(self.log_density)
            return
        for name in self.start:
            if name not in self.conditionals:
                raise ConfigError(f"is needed, since {name!r} has no conditional", "log_density")

    def stepper(self, rng: np.random.Generator, state: Array) -> Advance:
        values, width = self.named(state), state.shape[1]
        scale, draws = np.full(state.shape, self.step), noise(rng, (width,))

        def walk(row: int, name: str, step: int) -> Array:
            assert self.log_density is not None
            normal, threshold = next(draws)
            proposed = state[row] + scale[row] * normal
            current = np.array(self.log_density.evaluate(values, keepdims=False), dtype=float)
            new = self.log_density.evaluate({**values, name: proposed}, keepdims=False)
            accepted = accept(state[row], proposed, current, new, threshold)
            if step < 0:
                scale[row] = tuned(scale[row], accepted, step + self.burn_in, 0.44)
            return accepted

        def advance(step: int) -> Real:
            walks = []
            for row, name in enumerate(self.components):
                if name in self.conditionals:
                    state[row] = self.conditionals[name].draw(rng, (width,), values)
                else:
                    walks.append(walk(row, name, step))
            return np.mean(walks, axis=0) if walks else 1.0

        return advance
