"""Absorbing fixed effects: the within transformation, for any number of factors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from simexp.base.arrays import Array
from simexp.errors import StudyError
from simexp.stats.design.grouping import Groups
from simexp.stats.matrices import eigen

MOST_INDICATORS = 1000
_MOST_VALUES = 10**8


class FixedEffects:
    """The weighted projection on the indicators of some factors.

    Variables come multiplied by `sqrt_weights`, (replicates, rows). The factor with the most levels
    is swept out by its group means. The others become an orthonormal `basis`, so the rank is exact
    however the factors overlap. Given clusters `within`, only a factor nested in them is swept, as
    CR2 needs.
    """

    def __init__(
        self, factors: Sequence[Groups], sqrt_weights: Array, within: Groups | None
    ) -> None:
        self._sqrt_weights = sqrt_weights
        candidates = [f for f in factors if within is None or f.lies_within(within)]
        self._swept = max(candidates, key=lambda f: int(f.count.max()), default=None)
        self.rank = np.zeros(len(sqrt_weights), int)
        """The degrees of freedom that the effects use, (replicates,)."""
        if self._swept is not None:
            totals = self._swept.sums(sqrt_weights * sqrt_weights)
            self._inverse_totals = np.divide(
                1, totals, out=np.zeros(totals.shape), where=totals > 0
            )
            self.rank += self._swept.count
        self.basis = np.zeros((len(sqrt_weights), 0, sqrt_weights.shape[1]))
        """(replicates, vectors, rows). Each vector has length 1 or is all 0."""
        others = [factor for factor in factors if factor is not self._swept]
        if others:
            self._add_to_basis(others)

    def _add_to_basis(self, factors: Sequence[Groups]) -> None:
        count, rows = sum(factor.width for factor in factors), self._sqrt_weights.shape[1]
        if count > MOST_INDICATORS or count * self._sqrt_weights.size > _MOST_VALUES:
            raise StudyError(
                f"`absorb` would need {count:,} indicators of {rows:,} rows; "
                f"besides one factor (under cr2, one within the clusters) it takes "
                f"{MOST_INDICATORS:,} levels, and {_MOST_VALUES:,} values"
            )
        indicators = np.concatenate([f.indicators() for f in factors], axis=1)
        indicators *= self._sqrt_weights[:, None]
        lengths = np.sqrt(np.vecdot(indicators, indicators))
        indicators = self.remove(indicators / np.where(lengths > 0, lengths, 1)[..., None])
        values, vectors = eigen(indicators @ indicators.mT)
        is_new = values > 1e-11
        scales = np.where(is_new, 1 / np.sqrt(np.where(is_new, values, 1)), 0)
        self.basis = (vectors * scales[:, None]).mT @ indicators
        self.rank += is_new.sum(axis=1)

    def remove(self, x: Array) -> Array:
        """The residuals of x, (replicates, columns, rows), on the effects."""
        if self._swept is not None:
            sqrt_weights = self._sqrt_weights[:, None]
            means = self._swept.sums(x * sqrt_weights) * self._inverse_totals[:, None]
            x = x - self._swept.spread(means) * sqrt_weights
        if self.basis.shape[1]:
            x = x - (x @ self.basis.mT) @ self.basis
        return x

    def leverages(self) -> Array:
        """The diagonal of the projection, (replicates, rows): the effects' part of a leverage."""
        leverages = np.einsum("ijn,ijn->in", self.basis, self.basis)
        if self._swept is not None:
            leverages += self._swept.spread(self._inverse_totals) * self._sqrt_weights**2
        return leverages
