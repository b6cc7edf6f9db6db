"""Helpers for samplers whose parameters may be arrays."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from simexp.core.errors import ConfigError
from simexp.core.outputs import Array
from simexp.core.sampler import Moments, Sampler
from simexp.numerics.discrete import first_count

_TRUSTED = 1e-9


def rescaled(draws: Array, loc: Any, scale: Any) -> Array:
    """`loc + scale * draws` in place, skipping a step that would change nothing."""
    if np.ndim(scale) or scale != 1:
        draws *= scale
    if np.ndim(loc) or loc != 0:
        draws += loc
    return draws


def open_uniforms(rng: np.random.Generator, size: tuple[int, ...]) -> Array:
    """Uniforms that are never 0 or 1, for quantile functions that are infinite there."""
    u = rng.random(size)
    return np.maximum(u, 2.0**-54, out=u)


def require_broadcast(**parameters: Any) -> None:
    """Refuse array parameters whose shapes do not fit together."""
    shapes = {name: np.shape(value) for name, value in parameters.items() if np.ndim(value)}
    try:
        np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = " and ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ConfigError(f"the shapes of {listed} do not fit together") from None


def probabilities(weights: Array, key: str = "weights") -> Array:
    """Weights scaled to sum to 1 along their last axis."""
    if not weights.ndim or not (total := weights.sum(axis=-1, keepdims=True)).all():
        raise ConfigError.about(key, weights, "must be a list with a sum above 0")
    return weights / total


def pick(rng: np.random.Generator, shares: Array, size: tuple[int, ...]) -> Array:
    """Indices drawn with the probabilities along the last axis of `shares`."""
    edges = np.cumsum(shares, axis=-1)
    edges, u = edges[..., :-1] / edges[..., -1:], rng.random(size)
    return edges.searchsorted(u, "right") if edges.ndim == 1 else (u[..., None] >= edges).sum(-1)


def square_root(covariance: Array, key: str = "covariance") -> Array:
    """A matrix L with L L' = covariance: Cholesky's, or for a singular matrix the symmetric one."""
    if covariance.ndim != 2 or covariance.shape[0] != covariance.shape[1]:
        raise ConfigError.about(key, covariance, "must be a square matrix")
    scale = np.sqrt(np.abs(np.diag(covariance)))
    scale[scale == 0] = 1
    scaled = covariance / np.outer(scale, scale)  # so that no tolerance depends on the units
    if (gap := np.abs(scaled - scaled.T)).max() > 1e-8:
        i, j = np.unravel_index(gap.argmax(), gap.shape)
        raise ConfigError(f"must be symmetric, but [{i}][{j}] and [{j}][{i}] differ", key)
    with contextlib.suppress(np.linalg.LinAlgError):
        return scale[:, None] * np.linalg.cholesky(scaled)
    values, vectors = np.linalg.eigh(scaled)
    if values[0] < -1e-10 * len(values):
        smallest = np.linalg.eigvalsh(covariance)[0]
        raise ConfigError(
            f"must be positive semi-definite, but has the eigenvalue {smallest:.3g}", key
        )
    return scale[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


@dataclass(frozen=True)
class ScipyFamily(Sampler):
    """A sampler whose density, quantiles and moments are those of a scipy.stats distribution."""

    def law(self) -> tuple[str, dict[str, Any]]:
        """The distribution's name in scipy.stats, and its arguments there."""
        raise NotImplementedError

    def validate(self) -> None:
        require_broadcast(**self.arguments())

    def _ask(self, method: str, *x: Any) -> Any:
        name, arguments = self.law()
        return getattr(getattr(scipy.stats, name), method)(*x, **arguments)

    def log_density_at(self, x: Any) -> Array:
        return np.asarray(self._ask("logpmf" if self.discrete else "logpdf", x))

    def cdf_at(self, x: Any) -> Array:
        return np.asarray(self._ask("cdf", x))

    def survival_at(self, x: Any) -> Array:
        return np.asarray(self._ask("sf", x))

    def quantile_at(self, u: Any) -> Array:
        if not self.discrete:
            return np.asarray(self._ask("ppf", u))
        return self._exact("ppf", u, lambda k, u: self.cdf_at(k) >= u)

    def upper_quantile_at(self, u: Any) -> Array:
        if not self.discrete:
            return np.asarray(self._ask("isf", u))
        return self._exact("isf", u, lambda k, u: self.survival_at(k) <= u)

    def _exact(self, method: str, u: Any, is_past: Callable[[Array, Array], Array]) -> Array:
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

    def _just_below(self, x: Any) -> Any:
        if not self.discrete:
            return x
        start = self.law()[1].get("loc", 0)  # SciPy subtracts it, which rounds
        return x - 4 * np.spacing(np.minimum(np.abs(x) + np.abs(start), 1e300))

    def moments(self) -> Moments:
        return Moments(*(v if np.isfinite(v).all() else None for v in self._ask("stats")))
