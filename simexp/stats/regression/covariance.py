"""Sandwich covariances: robust to unequal variances, or to dependence within clusters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from simexp.base.arrays import Array, Real
from simexp.base.outputs import flag
from simexp.errors import StudyError
from simexp.stats.design.grouping import Groups
from simexp.stats.matrices import diagonal, eigen, gram
from simexp.stats.regression.fixed_effects import FixedEffects
from simexp.stats.regression.results import common_or_each

ONE_CLUSTER = "clustered errors need at least 2 clusters, and the rows are all in one"
_LEVERAGE = "a row has leverage 1, so HC2 and HC3 have no standard error; hc1 ignores that row"
_LONE_CLUSTER = (
    "this coefficient rests on one cluster alone, whose noise cannot be seen, so its clustered "
    "error is too small"
)
_NO_FREEDOM = 1e-10
_CHUNK_VALUES = 2**22
_MOST_VALUES = 10**8


class CovarianceType(NamedTuple):
    kind: str = "classical"
    """classical, hc0 to hc3, or with `clusters` cr1 or cr2."""
    clusters: Groups | None = None


class LeastSquaresFit(NamedTuple):
    """A fitted least-squares problem, with any weights already in its rows."""

    z: Array
    inverse: Array
    """(Z'Z)^-1."""
    back: Array
    residuals: Array
    rows: Array
    """How many each replicate has."""
    absorbed: FixedEffects | None = None

    @property
    def freedom(self) -> Array:
        """n - k, where k counts the absorbed effects."""
        return self.rows - self.z.shape[1] - (self.absorbed.rank if self.absorbed else 0)


class Covariance(NamedTuple):
    covariance: Array
    """Of the regressors' own coefficients."""
    df: Real
    error: Array | None = None
    cautions: Array | None = None

    @property
    def std_errors(self) -> Array:
        return np.sqrt(np.maximum(diagonal(self.covariance), 0))


def coefficient_covariance(fit: LeastSquaresFit, errors: CovarianceType) -> Covariance:
    if errors.clusters is not None:
        return _clustered(fit, errors.clusters, errors.kind)
    if errors.kind != "classical":
        return _heteroskedastic(fit, errors.kind)
    variance = np.vecdot(fit.residuals, fit.residuals) / fit.freedom
    covariance = fit.back @ fit.inverse @ fit.back.mT * variance[:, None, None]
    return Covariance(covariance, common_or_each(fit.freedom))


def _heteroskedastic(fit: LeastSquaresFit, kind: str) -> Covariance:
    """(Z'Z)^-1 Z' diag(w e^2) Z (Z'Z)^-1.

    For hc0 to hc3, w is 1, n / (n - k), 1 / (1 - h) and 1 / (1 - h)^2, with h the leverages.
    """
    influence, squares = fit.inverse @ fit.z, fit.residuals**2
    cautions = None
    if kind == "hc1":
        squares *= (fit.rows / fit.freedom)[:, None]
    elif kind != "hc0":
        free = 1 - np.einsum("ijn,ijn->in", influence, fit.z)
        if fit.absorbed:
            own = fit.absorbed.leverages()
            # A row with an effect to itself moves no coefficient, and its residual is 0.
            free = np.where(own > 1 - _NO_FREEDOM, 1, free - own)
        is_lost = ~(free > _NO_FREEDOM)
        squares /= np.where(is_lost, np.nan, free) ** (2 if kind == "hc3" else 1)
        cautions = flag(is_lost.any(axis=1, keepdims=True), _LEVERAGE)
    covariance = fit.back @ gram(influence * squares[:, None], influence) @ fit.back.mT
    return Covariance(covariance, common_or_each(fit.freedom), cautions=cautions)


def _clustered(fit: LeastSquaresFit, clusters: Groups, kind: str) -> Covariance:
    count = clusters.count
    error = flag(count < 2, ONE_CLUSTER)
    if kind == "cr2":
        return _bias_reduced(fit, clusters)._replace(error=error)
    # CR1: the sum of squares of each cluster's influence, times G / (G - 1) (n - 1) / (n - k).
    influence = fit.back @ fit.inverse @ clusters.sums(fit.z * fit.residuals[:, None])
    factor = count / (count - 1) * (fit.rows - 1) / fit.freedom
    covariance = gram(influence, influence) * factor[:, None, None]
    return Covariance(covariance, common_or_each(count - 1), error)


def _bias_reduced(fit: LeastSquaresFit, clusters: Groups) -> Covariance:
    """CR2, in coordinates U in which the whole design is orthonormal. Coefficient j is c_j'U'y."""
    values, vectors = eigen(fit.inverse)
    root = vectors * np.sqrt(np.abs(values))[:, None]
    basis, contrasts = root.mT @ fit.z, (fit.back @ root).mT
    if fit.absorbed:
        basis = np.concatenate([basis, fit.absorbed.basis], axis=1)
        contrasts = np.pad(contrasts, ((0, 0), (0, fit.absorbed.basis.shape[1]), (0, 0)))
    each = clusters.width * basis.shape[1] ** 2
    if each > _MOST_VALUES:
        raise StudyError(
            f"cr2 takes up to {_MOST_VALUES:,} clusters times coefficients squared, and this has "
            f"{each:,}; use cr1"
        )
    step, parts = max(_CHUNK_VALUES // each, 1), []
    for start in range(0, len(basis), step):
        some = slice(start, start + step)
        parts.append(
            _bell_mccaffrey(basis[some], contrasts[some], fit.residuals[some], clusters.take(some))
        )
    covariance, df, is_lone = (np.concatenate(pieces) for pieces in zip(*parts, strict=True))
    return Covariance(covariance, df, cautions=flag(is_lone, _LONE_CLUSTER))


def _bell_mccaffrey(
    basis: Array, contrasts: Array, residuals: Array, clusters: Groups
) -> tuple[Array, Array, Array]:
    """The covariance, each coefficient's degrees of freedom, and whether it rests on one cluster.

    With M = U_g'U_g, (I - H_gg)^(-1/2) U_g = U_g (I - M)^(-1/2), so no matrix is as large as a
    cluster. For a = (I - M)^(-1/2) c, cluster g adds (a'U_g'e_g)^2 to the variance. The degrees of
    freedom are tr(T)^2 / tr(T^2), where T_gh = [g = h] a_g'b_g - b_g'b_h and b = M a.
    Arrays here are (replicates, clusters, coordinates, coefficients).
    """
    products = [clusters.sums(basis * basis[:, j, None]) for j in range(basis.shape[1])]
    shares, vectors = eigen(np.moveaxis(np.stack(products, axis=1), -1, 1))
    is_free = (1 - shares > _NO_FREEDOM)[..., None]
    rotated = vectors.mT @ contrasts[:, None]
    adjusted = np.where(is_free, rotated / np.sqrt(np.abs(1 - shares))[..., None], 0)
    a, b = vectors @ adjusted, vectors @ (adjusted * shares[..., None])
    scores = clusters.sums(basis * residuals[:, None])
    influence = np.einsum("igcj,icg->ijg", a, scores)

    own = (np.where(is_free, rotated, 0) ** 2 * shares[..., None]).sum(axis=2)  # T_gg
    b = np.moveaxis(b, -1, 1)
    between = ((b.mT @ b) ** 2).sum(axis=(2, 3)) - (np.vecdot(b, b) ** 2).sum(axis=2)
    df = own.sum(axis=1) ** 2 / ((own**2).sum(axis=1) + np.maximum(between, 0))

    unseen = (np.where(is_free, 0, rotated) ** 2).sum(axis=(1, 2))
    is_lone = unseen > 1e-8 * (contrasts**2).sum(axis=1)
    return gram(influence, influence), np.maximum(df, 1), is_lone
