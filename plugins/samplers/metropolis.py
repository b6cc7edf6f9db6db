from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from simexp import Array, ConfigError, Formula, Real, param
from simexp.stats.simulation.markov import Advance, MarkovSampler, accept, noise, tuned


@dataclass(frozen=True)
class Metropolis(MarkovSampler):
    """Random-walk Metropolis with normal steps, in any dimension.

    It reports `acceptance`, `rhat`, `ess_bulk` and `ess_tail`, and warns when they are poor.
    """

    example = "metropolis(-x**2 / 2, start=0)"

    log_density: Formula = param("The target's log density, up to a constant.")
    step: Real = param(
        "Standard deviation of a step, or one for each component.", default=1.0, above=0
    )
    tune: bool = param("Scale the step during the burn-in, and only then.", default=True)

    def validate(self) -> None:
        self.check_target(self.log_density)
        if np.shape(self.step) not in ((), (len(self.components),)):
            raise ConfigError.about(
                "step", self.step, "must be one number, or one for each component"
            )

    def stepper(self, rng: np.random.Generator, state: Array) -> Advance:
        proposed, draws = state.copy(), noise(rng, state.shape)
        at_proposal = functools.partial(self.log_density.evaluate, self.named(proposed), False)
        current = np.array(at_proposal(), dtype=float)
        scale = np.reshape(self.step, (-1, 1)) * np.ones(state.shape)
        target = 0.234 + 0.206 / len(state)  # the best rate is 0.44 in one dimension, 0.234 in many

        def advance(step: int) -> Array:
            nonlocal scale
            normal, threshold = next(draws)
            np.add(state, np.multiply(normal, scale, out=normal), out=proposed)
            accepted = accept(state, proposed, current, at_proposal(), threshold)
            if step < 0 and self.tune:
                scale = tuned(scale, accepted, step + self.burn_in, target)
            return accepted

        return advance
