"""Covariances of least-squares coefficients: classical, heteroskedasticity- and cluster-robust."""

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
_LEVERAGE_TOLERANCE = 1e-10
_CHUNK_VALUES = 2**22
_MOST_VALUES = 10**8


class CovarianceType(NamedTuple):
    kind: str = "classical"
    """classical, hc0 to hc3, or with `clusters` cr1 or cr2."""
    clusters: Groups | None = None


class LeastSquaresFit(NamedTuple):
    """A least-squares fit on standardised regressors, with rows times sqrt(weights)."""

    z: Array
    """(replicates, k, rows)."""
    gram_inverse: Array
    """(Z'Z)^-1, (replicates, k, k)."""
    to_original: Array
    """Maps Z's coefficients to the regressors' own, (replicates, k, k)."""
    residuals: Array
    n: Array
    """The number of rows present, (replicates,)."""
    absorbed: FixedEffects | None = None

    @property
    def residual_df(self) -> Array:
        """n - k, where k counts the absorbed effects."""
        return self.n - self.z.shape[1] - (self.absorbed.rank if self.absorbed else 0)


class Covariance(NamedTuple):
    matrix: Array
    """(replicates, k, k), in the regressors' own units."""
    df: Real
    """For t intervals: n - k, or clusters - 1 for CR1, or for CR2 one for each coefficient."""
    error: Array | None = None
    cautions: Array | None = None
    """Warnings that broadcast to (replicates, k)."""

    @property
    def std_errors(self) -> Array:
        return np.sqrt(np.maximum(diagonal(self.matrix), 0))


def coefficient_covariance(fit: LeastSquaresFit, errors: CovarianceType) -> Covariance:
    """Classical s^2 (X'X)^-1, HC0 to HC3, CR1, or CR2, with the df for t intervals."""
    if errors.clusters is not None:
        return _clustered(fit, errors.clusters, errors.kind)
    if errors.kind != "classical":
        return _heteroskedastic(fit, errors.kind)
    variance = np.vecdot(fit.residuals, fit.residuals) / fit.residual_df
    covariance = fit.to_original @ fit.gram_inverse @ fit.to_original.mT * variance[:, None, None]
    return Covariance(covariance, common_or_each(fit.residual_df))


def _heteroskedastic(fit: LeastSquaresFit, kind: str) -> Covariance:
    """(Z'Z)^-1 Z' diag(w e^2) Z (Z'Z)^-1, as in MacKinnon and White (1985).

    For hc0 to hc3, w is 1, n / (n - k), 1 / (1 - h) and 1 / (1 - h)^2, with h the leverages.
    """
    influence, squares = fit.gram_inverse @ fit.z, fit.residuals**2
    cautions = None
    if kind == "hc1":
        squares *= (fit.n / fit.residual_df)[:, None]
    elif kind != "hc0":
        one_minus_h = 1 - np.einsum("ijn,ijn->in", influence, fit.z)
        if fit.absorbed:
            absorbed_h = fit.absorbed.leverages()
            # A row with an effect to itself moves no coefficient, and its residual is 0.
            one_minus_h = np.where(
                absorbed_h > 1 - _LEVERAGE_TOLERANCE, 1, one_minus_h - absorbed_h
            )
        has_leverage_one = ~(one_minus_h > _LEVERAGE_TOLERANCE)
        squares /= np.where(has_leverage_one, np.nan, one_minus_h) ** (2 if kind == "hc3" else 1)
        cautions = flag(has_leverage_one.any(axis=1, keepdims=True), _LEVERAGE)
    covariance = (
        fit.to_original @ gram(influence * squares[:, None], influence) @ fit.to_original.mT
    )
    return Covariance(covariance, common_or_each(fit.residual_df), cautions=cautions)


def _clustered(fit: LeastSquaresFit, clusters: Groups, kind: str) -> Covariance:
    n_clusters = clusters.count
    error = flag(n_clusters < 2, ONE_CLUSTER)
    if kind == "cr2":
        return _bias_reduced(fit, clusters)._replace(error=error)
    # CR1: the sum of squares of each cluster's influence, times G / (G - 1) (n - 1) / (n - k).
    influence = fit.to_original @ fit.gram_inverse @ clusters.sums(fit.z * fit.residuals[:, None])
    factor = n_clusters / (n_clusters - 1) * (fit.n - 1) / fit.residual_df
    covariance = gram(influence, influence) * factor[:, None, None]
    return Covariance(covariance, common_or_each(n_clusters - 1), error)


def _bias_reduced(fit: LeastSquaresFit, clusters: Groups) -> Covariance:
    """CR2 (Bell and McCaffrey 2002), a few replicates at a time to bound the memory.

    It works in an orthonormal basis U of the whole design, in which coefficient j is c_j'U'y.
    """
    values, vectors = eigen(fit.gram_inverse)
    root = vectors * np.sqrt(np.abs(values))[:, None]
    basis, contrasts = root.mT @ fit.z, (fit.to_original @ root).mT
    if fit.absorbed:
        basis = np.concatenate([basis, fit.absorbed.basis], axis=1)
        contrasts = np.pad(contrasts, ((0, 0), (0, fit.absorbed.basis.shape[1]), (0, 0)))
    per_replicate = clusters.width * basis.shape[1] ** 2
    if per_replicate > _MOST_VALUES:
        raise StudyError(
            f"cr2 takes up to {_MOST_VALUES:,} clusters times coefficients squared, and this has "
            f"{per_replicate:,}; use cr1"
        )
    step, parts = max(_CHUNK_VALUES // per_replicate, 1), []
    for start in range(0, len(basis), step):
        chunk = slice(start, start + step)
        parts.append(
            _bell_mccaffrey(
                basis[chunk], contrasts[chunk], fit.residuals[chunk], clusters.take(chunk)
            )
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
    leverages, vectors = eigen(np.moveaxis(np.stack(products, axis=1), -1, 1))
    is_free = (1 - leverages > _LEVERAGE_TOLERANCE)[..., None]
    rotated = vectors.mT @ contrasts[:, None]
    adjusted = np.where(is_free, rotated / np.sqrt(np.abs(1 - leverages))[..., None], 0)
    a, b = vectors @ adjusted, vectors @ (adjusted * leverages[..., None])
    scores = clusters.sums(basis * residuals[:, None])
    influence = np.einsum("igcj,icg->ijg", a, scores)

    t_diagonal = (np.where(is_free, rotated, 0) ** 2 * leverages[..., None]).sum(axis=2)  # T_gg
    b = np.moveaxis(b, -1, 1)
    t_off_squares = ((b.mT @ b) ** 2).sum(axis=(2, 3)) - (np.vecdot(b, b) ** 2).sum(axis=2)
    df = t_diagonal.sum(axis=1) ** 2 / ((t_diagonal**2).sum(axis=1) + np.maximum(t_off_squares, 0))

    unseen = (np.where(is_free, 0, rotated) ** 2).sum(axis=(1, 2))
    is_lone = unseen > 1e-8 * (contrasts**2).sum(axis=1)
    return gram(influence, influence), np.maximum(df, 1), is_lone
