"""A base for samplers of the distributions that SciPy knows."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from simexp.interfaces.sampler import Moments, Sampler
from simexp.numerics.bisection import first_count
from simexp.numerics.draws import require_broadcast
from simexp.values.arrays import Array, Real

_TRUSTED = 1e-9


@dataclass(frozen=True)
class ScipyFamily(Sampler):
    """A sampler whose density, quantiles and moments are those of a scipy.stats distribution."""

    def law(self) -> tuple[str, dict[str, Real]]:
        """The distribution's name in scipy.stats, and its arguments there."""
        raise NotImplementedError

    def validate(self) -> None:
        require_broadcast(**self.arguments())

    def _ask(self, method: str, *x: Real) -> Any:
        name, arguments = self.law()
        return getattr(getattr(scipy.stats, name), method)(*x, **arguments)

    def log_density_at(self, x: Real) -> Array:
        return np.asarray(self._ask("logpmf" if self.discrete else "logpdf", x))

    def cdf_at(self, x: Real) -> Array:
        return np.asarray(self._ask("cdf", x))

    def survival_at(self, x: Real) -> Array:
        return np.asarray(self._ask("sf", x))

    def quantile_at(self, u: Real) -> Array:
        if not self.discrete:
            return np.asarray(self._ask("ppf", u))
        return self._exact("ppf", u, lambda k, u: self.cdf_at(k) >= u)

    def upper_quantile_at(self, u: Real) -> Array:
        if not self.discrete:
            return np.asarray(self._ask("isf", u))
        return self._exact("isf", u, lambda k, u: self.survival_at(k) <= u)

    def _exact(self, method: str, u: Real, is_past: Callable[[Array, Array], Array]) -> Array:
        """Far into a tail, SciPy's discrete quantiles are NaN or the end of the support."""
        u = np.asarray(u, dtype=float)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = np.asarray(self._ask(method, np.clip(u, _TRUSTED, 1 - _TRUSTED)), dtype=float)
            if np.isnan(found).any():  # as for a Poisson of a very large mean
                found = np.where(np.isnan(found), np.floor(self._ask("mean")), found)
            elif ((u >= _TRUSTED) & (u <= 1 - _TRUSTED)).all():
                return found
            lowest, highest = self._ask("support")
            inside = np.where((u > 0) & (u < 1), u, 0.5)
            found = first_count(lambda k: is_past(k, inside), found)
        at_0, at_1 = (lowest, highest) if method == "ppf" else (highest, lowest)
        return np.where(u <= 0, at_0, np.where(u >= 1, at_1, found))

    def _just_below(self, x: Real) -> Real:
        if not self.discrete:
            return x
        start = self.law()[1].get("loc", 0)  # SciPy subtracts it, which rounds
        return x - 4 * np.spacing(np.minimum(np.abs(x) + np.abs(start), 1e300))

    def moments(self) -> Moments:
        return Moments(*(v if np.isfinite(v).all() else None for v in self._ask("stats")))
