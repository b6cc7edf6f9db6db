"""Priors for a model's parameters, and the summaries and pictures of weighted posterior draws."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy

from simexp.base.arrays import Array, Columns
from simexp.base.charts import Chart, Layer
from simexp.base.model import Model
from simexp.base.outputs import Estimate
from simexp.errors import ConfigError, StudyError
from simexp.expressions.formula import Formula
from simexp.expressions.variables import Variable

_MAX_SCORE = 8.0
_SHOWN_DRAWS = 2000


def check_priors(model: Model, priors: Mapping[str, Variable], where: Formula | None) -> None:
    """Refuse a prior that uses a later one, or that has no bearing on the model."""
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
    effective = {k for k in priors if model.value_of(k) is not None or (where and where.uses(k))}
    for name in reversed(known):
        if any(priors[other].uses(name) for other in effective):
            effective.add(name)
        elif name not in effective and priors[name].laws:
            users = ", ".join(other for other in known if priors[other].uses(name))
            rule = (
                f"sets nothing: the model {model.name} has no such number, and none called {users}"
            )
            raise ConfigError(rule, f"priors.{name}")


class Priors:
    """The joint prior, as a transformation of `size` standard normal scores.

    A distribution's value is its quantile at Phi(score), so any move of the scores stays in the
    support. One that has no quantile function keeps its own value in place of a score.
    """

    def __init__(self, priors: Mapping[str, Variable], where: Formula | None) -> None:
        self._priors, self._where = priors, where
        self.size = sum(len(prior.laws) for prior in priors.values())
        self.unscored: set[str] = set()
        """The priors that have such a distribution; known after the first draw."""

    def values_at(self, scores: Array, rng: np.random.Generator | None = None) -> Columns:
        """Name -> (draws,), for `scores` of shape (draws, `size`).

        With `rng`, the values that stand in place of scores are first drawn into `scores`.
        """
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
                    shares = scipy.special.ndtr(np.clip(column, -_MAX_SCORE, _MAX_SCORE))
                    draws.append(sampler.quantile_at(shares))
                    continue
                self.unscored.add(name)
                if rng is not None:
                    column[:] = sampler.sample(rng, column.shape)
                draws.append(column)
            values[name] = np.broadcast_to(prior.combine(draws, values), len(scores)).astype(float)
        return values

    def allow(self, values: Columns) -> Array:
        """A mask of the draws that are finite and satisfy `where`."""
        allowed = np.all([np.isfinite(x) for x in values.values()], axis=0)
        if self._where is None:
            return np.asarray(allowed)
        return np.asarray(allowed & (self._where.evaluate(values) > 0))


class Posterior(NamedTuple):
    """Weighted draws from a posterior. Each of `values`, and `weights`, is (draws,)."""

    values: Columns
    weights: Array

    def mean_and_sd(self, name: str) -> tuple[float, float]:
        x = self.values[name]
        if not np.ptp(x):
            return float(x[0]), 0.0
        return float(np.average(x, weights=self.weights)), math.sqrt(
            np.cov(x, aweights=self.weights)
        )

    def quantiles(self, name: str, shares: Array) -> Array:
        """Weighted quantiles, at plotting positions that are i / (n + 1) for equal weights."""
        order = np.argsort(self.values[name])
        x, weights = self.values[name][order], self.weights[order]
        if (x == np.round(x)).all():  # whole numbers stay whole
            return np.asarray(np.quantile(x, shares, weights=weights, method="inverted_cdf"))
        mean_weight = np.square(weights).sum() / weights.sum()
        positions = (np.cumsum(weights) - weights / 2 + mean_weight / 2) / (
            weights.sum() + mean_weight
        )
        return np.asarray(np.interp(shares, positions, x))

    def term(self, name: str, level: float, warning: str | None) -> Estimate:
        """The posterior mean and sd, with the equal-tailed credible interval."""
        mean, sd = self.mean_and_sd(name)
        low, high = self.quantiles(name, np.array([1 - level, 1 + level]) / 2)
        return Estimate(mean, sd, low, high, warning=warning)

    def differences(self, sharper: Posterior) -> list[str]:
        """The parameters on which a sharper estimate of the posterior clearly differs."""
        noise = 3 * math.sqrt(np.square(sharper.weights).sum()) / sharper.weights.sum()
        names = []
        for name in self.values:
            (mean, sd), (other_mean, other_sd) = self.mean_and_sd(name), sharper.mean_and_sd(name)
            is_wider = other_sd < min(0.8, 1 - noise) * sd
            if is_wider or abs(mean - other_mean) > max(0.3, noise) * sd:
                names.append(name)
        return names

    def chart(self, name: str, prior: Array, level: float) -> Chart:
        """The posterior's histogram over the prior's, cut to the posterior's neighbourhood."""
        draws = self.quantiles(name, (np.arange(_SHOWN_DRAWS) + 0.5) / _SHOWN_DRAWS)
        (first, last), term = np.quantile(prior, [0.002, 0.998]), self.term(name, level, None)
        span = float(np.ptp(draws)) or 1.0
        low = min(draws[0], max(first, draws[0] - 2 * span))
        high = max(draws[-1], min(last, draws[-1] + 2 * span))
        inside = int(((low <= prior) & (prior <= high)).sum())
        counts, edges = np.histogram(prior, min(max(inside // 200, 1), 30), (low, high))
        density = np.repeat(counts / len(prior) / np.diff(edges), 2)
        layers = [
            Layer("band", np.repeat(edges, 2)[1:-1], 0 * density, density, "prior", muted=True),
            Layer("histogram", draws, label="posterior"),
        ]
        prior_low, prior_high = np.quantile(prior, [(1 - level) / 2, (1 + level) / 2])
        caption = (
            f"{name} has a posterior mean of {term.estimate:.3g}, and lies between "
            f"{term.conf_low:.3g} and {term.conf_high:.3g} with probability {level:g}; under the "
            f"prior, between {prior_low:.3g} and {prior_high:.3g}."
        )
        return Chart(f"Prior and posterior of {name}", layers, name, "density", caption)
