"""Priors for a model's parameters."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import scipy

from simexp import Array, Columns, ConfigError, Formula, Model, StudyError
from simexp.toolkit import Variable

_FARTHEST = 8.0


def check_priors(model: Model, priors: Mapping[str, Variable], where: Formula | None) -> None:
    """Each may use those before it. One that sets nothing must serve or follow from another."""
    known: list[str] = []
    for name, prior in priors.items():
        key = f"priors.{name}"
        if prior.fixed is not None:
            raise ConfigError("must be a distribution, such as uniform(0, 1), not a list", key)
        prior.require(known, key)
        is_used = any(other.uses(name) for other in priors.values())
        if (
            model.value_of(name) is None
            and not is_used
            and (prior.laws or not prior.formula or not prior.formula.names)
        ):
            raise ConfigError(f"the model {model.name} has no such number to set", key)
        known.append(name)
    if not any(prior.laws for prior in priors.values()):
        raise ConfigError("must give at least one parameter a distribution", "priors")
    if all(model.value_of(name) is None for name in priors):
        raise ConfigError(f"must name a parameter of the model {model.name}", "priors")
    if where:
        where.require(known, "where")
    felt = {k for k in priors if model.value_of(k) is not None or (where and where.uses(k))}
    for name in reversed(known):
        if any(priors[other].uses(name) for other in felt):
            felt.add(name)
        elif name not in felt and priors[name].laws:
            users = ", ".join(other for other in known if priors[other].uses(name))
            rule = (
                f"sets nothing: the model {model.name} has no such number, and none called {users}"
            )
            raise ConfigError(rule, f"priors.{name}")


class Priors:
    """A draw is kept as its normal scores, one for each distribution.

    On that scale the prior is a standard normal, and whatever moves a draw keeps it within its
    bounds. A distribution that has no quantiles keeps its own value in place of a score.
    """

    def __init__(self, priors: Mapping[str, Variable], where: Formula | None) -> None:
        self._priors, self._where = priors, where
        self.size = sum(len(prior.laws) for prior in priors.values())
        self.unscored: set[str] = set()
        """The priors that have such a distribution; known after the first draw."""

    def values_at(self, scores: Array, rng: np.random.Generator | None = None) -> Columns:
        """With `rng`, the values that stand in place of scores are first drawn into `scores`."""
        values: Columns = {}
        columns = iter(scores.T)
        for name, prior in self._priors.items():
            draws = []
            for law, column in zip(prior.laws, columns, strict=False):
                sampler = law.bind(values)
                if sampler.dimension:
                    raise StudyError(
                        f"priors.{name} is a vector; give each parameter a prior of its own, which "
                        "may use those before it"
                    )
                if sampler.knows("quantile_at"):
                    shares = scipy.special.ndtr(np.clip(column, -_FARTHEST, _FARTHEST))
                    draws.append(sampler.quantile_at(shares))
                    continue
                self.unscored.add(name)
                if rng is not None:
                    column[:] = sampler.sample(rng, column.shape)
                draws.append(column)
            values[name] = np.broadcast_to(prior.combine(draws, values), len(scores)).astype(float)
        return values

    def allow(self, values: Columns) -> Array:
        allowed = np.all([np.isfinite(x) for x in values.values()], axis=0)
        if self._where is None:
            return np.asarray(allowed)
        return np.asarray(allowed & (self._where.evaluate(values) > 0))
