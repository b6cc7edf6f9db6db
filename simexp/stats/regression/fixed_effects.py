"""Taking fixed effects out of a regression."""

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
    """The projection on the indicators of some factors, for rows times the roots of their weights.

    The factor with the most levels is swept out by its groups' means. The others become an
    orthonormal `basis`, so the rank is exact however the factors overlap. Given `within`, only a
    factor that lies within those clusters is swept, as CR2 needs.
    """

    def __init__(self, factors: Sequence[Groups], roots: Array, within: Groups | None) -> None:
        self._roots = roots
        candidates = [f for f in factors if within is None or f.lies_within(within)]
        self._swept = max(candidates, key=lambda f: int(f.count.max()), default=None)
        self.rank = np.zeros(len(roots), int)
        """How many effects each replicate has that can be told apart."""
        if self._swept is not None:
            totals = self._swept.sums(roots * roots)
            self._shares = np.divide(1, totals, out=np.zeros(totals.shape), where=totals > 0)
            self.rank += self._swept.count
        self.basis = np.zeros((len(roots), 0, roots.shape[1]))
        """(replicates, vectors, rows). Each vector has length 1 or is all 0."""
        others = [factor for factor in factors if factor is not self._swept]
        if others:
            self._add(others)

    def _add(self, factors: Sequence[Groups]) -> None:
        count = sum(factor.width for factor in factors)
        if count > MOST_INDICATORS or count * self._roots.size > _MOST_VALUES:
            raise StudyError(
                f"`absorb` would need {count:,} indicators of {self._roots.shape[1]:,} rows; "
                f"besides one factor (under cr2, one within the clusters) it takes "
                f"{MOST_INDICATORS:,} levels, and {_MOST_VALUES:,} values"
            )
        indicators = np.concatenate([f.indicators() for f in factors], axis=1)
        indicators *= self._roots[:, None]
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
            roots = self._roots[:, None]
            means = self._swept.sums(x * roots) * self._shares[:, None]
            x = x - self._swept.spread(means) * roots
        if self.basis.shape[1]:
            x = x - (x @ self.basis.mT) @ self.basis
        return x

    def leverages(self) -> Array:
        """The effects' share of each row's leverage."""
        leverages = np.einsum("ijn,ijn->in", self.basis, self.basis)
        if self._swept is not None:
            leverages += self._swept.spread(self._shares) * self._roots**2
        return leverages
