"""The Geweke-Hajivassiliou-Keane simulator of normal rectangle probabilities."""

from __future__ import annotations

import numpy as np
import scipy

from simexp.base.arrays import Array, Real


def ghk(lower: Real, upper: Real, root: Array, u: Array, tilt: Array | None = None) -> Array:
    """Unbiased draws of P(lower <= L z <= upper), for z standard normal and L lower triangular.

    Each z(j) is drawn from its truncated conditional, and the conditional masses are multiplied.
    `u` holds uniforms of shape (..., draws, d - 1), and the result has shape (..., draws). The
    ends (..., d) and `root` (..., d, d) may differ along the leading axes, as across
    observations. For fixed `u` the result is smooth in them. A `tilt` moves the mean of each
    z(j), and weighs the draws back.
    """
    ndtr, ndtri = scipy.special.ndtr, scipy.special.ndtri
    size = root.shape[-1]
    lower, upper = (np.broadcast_to(end, (*np.shape(end)[:-1], size)) for end in (lower, upper))
    shape = np.broadcast_shapes(
        u.shape[:-1], (*lower.shape[:-1], 1), (*upper.shape[:-1], 1), (*root.shape[:-2], 1)
    )
    z, mass = np.empty((*shape[:-1], size - 1, shape[-1])), np.ones(shape)
    for j in range(size):
        centre = (root[..., j : j + 1, :j] @ z[..., :j, :])[..., 0, :] if j else 0.0
        low, high, sd = lower[..., j, None], upper[..., j, None], root[..., j, j, None]
        shift = 0.0 if tilt is None else tilt[j]
        if shift:
            centre = centre + shift * sd
        # Work in the lower tail, where the distribution function keeps its digits.
        side: Real
        start: Real = 0.0
        if np.all(high == np.inf):
            side, step = -1.0, ndtr((centre - low) / sd)
        elif np.all(low == -np.inf):
            side, step = 1.0, ndtr((high - centre) / sd)
        else:
            a, b = (low - centre) / sd, (high - centre) / sd
            side = np.where(a > -b, -1.0, 1.0)
            start = ndtr(np.minimum(side * a, side * b))
            step = ndtr(np.maximum(side * a, side * b)) - start
        mass *= step
        if j < size - 1:
            share = (
                u[..., j] if np.ndim(side) == 0 else np.where(side < 0, 1 - u[..., j], u[..., j])
            )
            z[..., j, :] = side * ndtri(np.clip(start + share * step, 1e-300, 1 - 2**-53)) + shift
    return mass if tilt is None else mass * np.exp(tilt @ tilt / 2 - tilt[:-1] @ z)


def minimax_tilt(lower: Array, upper: Array, root: Array) -> Array:
    """The tilt of Botev (2017), which makes the weights nearly constant. Any tilt is unbiased."""
    size, sd = len(root), np.diag(root)
    below = root / sd[:, None] - np.eye(size)

    def gradient(point: Array) -> Array:
        x, tilt = point.reshape(2, size)
        mean = _truncated_mean(lower / sd - below @ x - tilt, upper / sd - below @ x - tilt)
        return np.concatenate([below.T @ mean - tilt, tilt - x + mean])

    found = scipy.optimize.root(gradient, np.zeros(2 * size), tol=1e-4)
    return np.append(found.x[size:-1], 0) if found.success else np.zeros(size)


def _truncated_mean(a: Array, b: Array) -> Array:
    """The mean of a standard normal truncated to (a, b): (phi(a) - phi(b)) / (Phi(b) - Phi(a))."""
    with np.errstate(all="ignore"):
        small, large = (
            scipy.special.log_ndtr(end) for end in (np.minimum(a, -b), np.minimum(b, -a))
        )
        log_mass = large + np.log(-np.expm1(small - large)) + np.log(2 * np.pi) / 2
        return np.exp(-a * a / 2 - log_mass) - np.exp(-b * b / 2 - log_mass)


def hardest_first(lower: Array, upper: Array, covariance: Array) -> list[int]:
    """Genz and Bretz's order, which lowers the variance: next comes the least likely interval."""
    lower, upper, covariance = lower.copy(), upper.copy(), covariance.copy()
    left, order = list(range(len(lower))), []
    while left:
        sd = np.sqrt(np.diag(covariance)[left])
        a, b = lower[left] / sd, upper[left] / sd
        mass = scipy.special.ndtr(np.minimum(b, -a)) - scipy.special.ndtr(np.minimum(a, -b))
        k = int(mass.argmin())
        order.append(left.pop(k))
        expected = _truncated_mean(a[k], b[k])
        loading = covariance[:, order[-1]] / sd[k]
        lower, upper = lower - loading * expected, upper - loading * expected
        covariance -= np.outer(loading, loading)
    return order
