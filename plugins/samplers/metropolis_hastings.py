from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simexp import Array, ConfigError, Formula, param
from simexp.stats.simulation.markov import Advance, MarkovSampler, accept
from simexp.toolkit import Law, Variable


@dataclass(frozen=True)
class MetropolisHastings(MarkovSampler):
    """Accepts r from z with probability min(1, f(r) q(z | r) / (f(z) q(r | z))).

    It reports `acceptance`, `rhat`, `ess_bulk` and `ess_tail`, and warns when they are poor.
    """

    example = "metropolis_hastings(log(x) - x, lognormal(log(x), 1), start=1, burn_in=100)"

    log_density: Formula = param("The target's log density f, up to a constant.")
    proposal: Variable = param(
        "The distribution q of the whole next point, such as lognormal(log(x), 0.5). One that "
        "does not use the current point is an independence proposal."
    )

    def validate(self) -> None:
        self.check_target(self.log_density)
        values = self.named(self._starts)
        self.proposal.require(values, "proposal")
        if self.proposal.law is None or not self._law.bind(values).knows("log_density_at"):
            raise ConfigError("must be one distribution that knows its density", "proposal")
        if self._law.bind(values).dimension != self.dimension:
            raise ConfigError(
                f"must have as many components as the start: {len(self.components)}", "proposal"
            )

    @property
    def _law(self) -> Law:
        return self.proposal.laws[0]

    def stepper(self, rng: np.random.Generator, state: Array) -> Advance:
        width = state.shape[1]

        def point(of: Array) -> Array:
            return of.T if self.dimension else of[0]

        def target(of: Array) -> Array:
            return np.array(self.log_density.evaluate(self.named(of), keepdims=False), dtype=float)

        current = target(state)
        fixed = None if any(map(self.proposal.uses, self.named(state))) else self._law.bind({})

        def advance(step: int) -> Array:
            forward = fixed or self._law.bind(self.named(state))
            proposed = forward.sample(rng, (width,)).reshape(width, -1).T
            new = target(proposed)
            # A point off the support is rejected anyway, and may be no valid place to move from.
            backward = fixed or self._law.bind(self.named(np.where(new > -np.inf, proposed, state)))
            bias = forward.log_density_at(point(proposed)) - backward.log_density_at(point(state))
            return accept(state, proposed, current, new, bias - rng.standard_exponential(width))

        return advance
