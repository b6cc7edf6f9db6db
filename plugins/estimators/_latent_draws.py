"""Draws of unobserved variables that stay fixed while their parameters move."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from simexp import Array, Sampler
from simexp.toolkit import Variable, open_uniforms

_KNOTS = 400


class ByQuantiles:
    """A gamma or a count uses up more or fewer random numbers as its parameters move, which makes
    its draws as good as new ones. Its quantiles at fixed shares move smoothly, or by single steps.
    """

    def __init__(
        self, latent: Mapping[str, Variable], shape: tuple[int, int], rng: np.random.Generator
    ) -> None:
        self._latent, self._shape = latent, shape
        self._shares = {
            name: [_Shares(open_uniforms(rng, shape)) for _ in variable.laws]
            for name, variable in latent.items()
        }

    @staticmethod
    def can_draw(latent: Mapping[str, Variable], values: Mapping[str, Any]) -> bool:
        """`values` holds all that they use."""
        laws = [law for variable in latent.values() for law in variable.laws]
        if not laws or any(law._size for law in laws):
            return False
        samplers = [law.bind(values) for law in laws]
        return all(s.knows("quantile_at") and s.independent and not s.dimension for s in samplers)

    def draw(self, constants: Mapping[str, Any]) -> dict[str, Any]:
        """The constants and every variable."""
        values = dict(constants)
        for name, variable in self._latent.items():
            pairs = zip(variable.laws, self._shares[name], strict=True)
            draws = [shares.quantiles(law.bind(values)) for law, shares in pairs]
            values[name] = np.broadcast_to(variable.combine(draws, values), self._shape)
        return values


class _Shares:
    def __init__(self, shares: Array) -> None:
        self._shares = shares
        scores = scipy.special.ndtri(shares)
        knots, width = np.linspace(scores.min(), scores.max() + 1e-9, _KNOTS, retstep=True)
        self._knots = scipy.special.ndtr(knots)
        self._fractions, cells = np.modf((scores - knots[0]) / width)
        self._cells = np.minimum(cells.astype(np.intp), _KNOTS - 2)

    def quantiles(self, sampler: Sampler) -> Array:
        """They are slow to work out. So for a law that all rows share they are read off a table,
        exactly where it is discrete.
        """
        if np.size(sampler.quantile_at(np.array(0.5))) > 1:
            return np.asarray(sampler.quantile_at(self._shares))
        table = np.asarray(sampler.quantile_at(self._knots), dtype=float)
        below, above = table[self._cells], table[self._cells + 1]
        if not (table == np.round(table)).all() and np.diff(table).all():
            return np.asarray(below + self._fractions * (above - below))
        is_open = below != above
        below[is_open] = sampler.quantile_at(self._shares[is_open])
        return np.asarray(below)
