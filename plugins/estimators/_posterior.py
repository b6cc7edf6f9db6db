"""Weighted draws from a posterior: their summaries, and their picture beside the prior."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from simexp import Array, Chart, Columns, Estimate, Layer

_SHOWN_DRAWS = 2000


class Posterior(NamedTuple):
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
        """A further draw falls below each with about that chance, however few these are."""
        order = np.argsort(self.values[name])
        x, weights = self.values[name][order], self.weights[order]
        if (x == np.round(x)).all():  # whole numbers stay whole
            return np.asarray(np.quantile(x, shares, weights=weights, method="inverted_cdf"))
        usual = np.square(weights).sum() / weights.sum()
        places = (np.cumsum(weights) - weights / 2 + usual / 2) / (weights.sum() + usual)
        return np.asarray(np.interp(shares, places, x))

    def term(self, name: str, level: float, warning: str | None) -> Estimate:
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
        """Where the prior is much the wider, only its part around the posterior is shown."""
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
