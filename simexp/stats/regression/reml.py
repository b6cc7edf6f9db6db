"""The REML criterion of a linear mixed model with one grouping, and its derivatives.

Within a group, y has the covariance sigma^2 V, with V = I + Z D Z' for the q random regressors Z.
With Z = Q R there, and C = [X y], only R, A = Q'C and the products W of what is left of C matter:
for M = I + R D R', C'V^-1 C = W + sum A'M^-1 A and log|V| = sum log|M|. Nothing is subtracted, so
no digits are lost however large D is. D is the square of a symmetric `root`. That is unconstrained,
so the search can reach a variance of 0.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from simexp.base.arrays import Array
from simexp.stats.design.grouping import Groups
from simexp.stats.matrices import eigen, gram, matvec, sweep, vecmat
from simexp.stats.regression.newton import Replicates


class SufficientStatistics(NamedTuple):
    """All that the criterion needs of the data, in the module's notation."""

    triangle: Array
    """R: (replicates, q, q, groups). A row is 0 where a group's Z lacks that rank."""
    between: Array
    """A: (replicates, q, columns of C, groups)."""
    within: Array
    """W: (replicates, columns, columns)."""
    residual_df: Array
    """n - k."""

    def take(self, replicates: Replicates) -> SufficientStatistics:
        return SufficientStatistics(*(part[replicates] for part in self))


def reduce_to_groups(
    columns: Array, slopes: Array, groups: Groups, residual_df: Array
) -> SufficientStatistics:
    """The sufficient statistics, by Gram-Schmidt within each group.

    `columns` is C, (replicates, k + 1, rows). Z is an intercept and the `slopes`, (replicates, q -
    1, rows).
    """
    size, q, c = len(columns), slopes.shape[1] + 1, columns.shape[1]
    rest = np.concatenate([slopes, columns], axis=1) if q > 1 else columns
    loadings = np.zeros((size, q, q + c, groups.width))
    loadings[:, 0, 0] = np.sqrt(groups.sizes)
    scale = 1 / np.sqrt(np.maximum(groups.sizes, 1))[:, None]
    loadings[:, 0, 1:] = groups.sums(rest) * scale
    means = groups.spread(loadings[:, 0, 1:] * scale)
    if groups.present is not None:
        means *= groups.present[:, None]
    rest = np.subtract(rest, means, out=means)
    for j in range(1, q):
        own, rest = rest[:, 0], rest[:, 1:]
        squares = groups.sums(own * own)
        is_new = squares > 1e-20 * (loadings[:, :, j] ** 2).sum(axis=1)
        loadings[:, j, j] = np.sqrt(squares) * is_new
        unit = own * groups.spread(is_new / np.sqrt(np.where(is_new, squares, 1)))
        loadings[:, j, j + 1 :] = groups.sums(rest * unit[:, None])
        rest = rest - groups.spread(loadings[:, j, j + 1 :]) * unit[:, None]
    between = np.ascontiguousarray(loadings[:, :, q:])
    return SufficientStatistics(loadings[:, :, :q].copy(), between, gram(rest, rest), residual_df)


class RemlDerivatives(NamedTuple):
    """The criterion's derivatives in the p = q (q + 1) / 2 free elements of the root."""

    gradient: Array
    hessian: Array
    covariance_gradient: Array
    """(replicates, p, k, k): the derivatives of rss (X'V^-1 X)^-1, divided by rss."""


class _Traces(NamedTuple):
    """The parts of f's derivatives along changes E_a of D.

    V_a = Z E_a Z', and P = V^-1 - V^-1 X (X'V^-1 X)^-1 X'V^-1 is the REML projection.
    """

    f_d: Array
    """The derivative of f with respect to D."""
    shares: Array
    """s_a = y'P V_a P y / rss."""
    traces: Array
    """tr(P V_a P V_b)."""
    quadratic_forms: Array
    """y'P V_a P V_b P y / rss."""
    information_changes: Array
    """(X'V^-1 X)^-1 X'V^-1 V_a V^-1 X."""
    k: Array
    """Z'V^-1 Z for each group."""


class RemlCriterion:
    """f = log|V| + log|X'V^-1 X| + (n - k) log(rss), at `root`, (replicates, q, q).

    It is -2 times the restricted log-likelihood with sigma profiled out, up to a constant. `beta`
    is the generalised least-squares estimate, and `rss` its residual sum of squares.
    """

    def __init__(self, data: SufficientStatistics, root: Array) -> None:
        self._data, self._root = data, root
        c = data.between.shape[2]
        log_v, products = self._log_det_and_products()
        replicates_last = np.moveaxis(products, 0, -1).copy()
        log_x = np.log(sweep(replicates_last, c - 1)).sum(axis=0)
        swept = np.moveaxis(replicates_last, -1, 0)
        self.unscaled_covariance = swept[:, :-1, :-1].copy()
        """(X'V^-1 X)^-1."""
        self.beta, self.rss = swept[:, :-1, -1].copy(), swept[:, -1, -1]
        self.value = log_v + log_x + data.residual_df * np.log(self.rss)

    def _log_det_and_products(self) -> tuple[Array, Array]:
        """log|V| and C'V^-1 C."""
        data, q = self._data, self._root.shape[1]
        half = np.einsum("iabg,ibc->iacg", data.triangle, self._root)
        self._m_inverse = np.einsum("iacg,ibcg->iabg", half, half) + np.eye(q)[:, :, None]
        log_v = np.log(sweep(np.moveaxis(self._m_inverse, 0, 2), q)).sum(axis=(0, 2))
        self._solved = np.einsum("iabg,ibcg->iacg", self._m_inverse, data.between)
        between = sum(data.between[:, a] @ self._solved[:, a].mT for a in range(q))
        return log_v, data.within + between

    def _residual_contrast(self) -> Array:
        """v, such that C v is y - X beta in units of sqrt(rss)."""
        ones = np.ones((len(self.beta), 1))
        return np.concatenate([-self.beta, ones], axis=1) / np.sqrt(self.rss)[:, None]

    def _traces(self, directions: Array) -> _Traces:
        """`directions` are the E_a, (replicates, p, q, q)."""
        data, inverse = self._data, self.unscaled_covariance
        size, q, c, width = data.between.shape
        b = np.einsum("iabg,iacg->ibcg", data.triangle, self._solved)  # Z'V^-1 C
        left = np.einsum("iabg,ibcg->iacg", self._m_inverse, data.triangle)
        k = np.einsum("iabg,iacg->ibcg", data.triangle, left)
        v = self._residual_contrast()
        u = vecmat(v[:, None], b)
        uu = u[:, :, None] * u[:, None]
        fixed = np.einsum("iacg,ibcg->iabg", inverse[:, None] @ b[:, :, :-1], b[:, :, :-1])
        f_d = np.einsum("iabg->iab", k - fixed - uu * data.residual_df[:, None, None, None])

        flat = b.reshape(size, q * c, width)
        blocks = (flat @ flat.copy().mT).reshape(size, q, c, q, c)
        f = np.einsum("ipab,iacbd->ipcd", directions, blocks)  # C'V^-1 V_a V^-1 C
        changes, pulls = inverse[:, None] @ f[:, :, :-1, :-1], matvec(f, v[:, None])
        traces = _trace_products(k - 2 * fixed, k, directions)
        traces += np.einsum("ipcd,irdc->ipr", changes, changes)
        forms = _trace_products(uu, k, directions) - pulls[..., :-1] @ inverse @ pulls[..., :-1].mT
        return _Traces(f_d, np.vecdot(pulls, v[:, None]), traces, forms, changes, k)

    def derivatives(self) -> RemlDerivatives:
        """Along directions that are linear in D:

        f_a = tr(P V_a) - (n - k) s_a,
        f_ab = -tr(P V_a P V_b) + (n - k) (2 y'P V_a P V_b P y / rss - s_a s_b).
        """
        units = symmetric_units(self._root.shape[1])
        directions = self._root[:, None] @ units
        directions = directions + directions.mT
        f_d, shares, traces, forms, changes, _ = self._traces(directions)
        curvature = 2 * forms - shares[:, :, None] * shares[:, None]
        hessian = self._data.residual_df[:, None, None] * curvature - traces
        hessian += 2 * np.einsum("iab,pbc,rca->ipr", f_d, units, units)  # D is not linear
        inverse = self.unscaled_covariance[:, None]
        covariance_gradient = changes @ inverse - shares[..., None, None] * inverse
        return RemlDerivatives(
            np.einsum("ipab,iab->ip", directions, f_d), hessian, covariance_gradient
        )

    def identification(self) -> Array:
        """How well the data identify D: near 0 if they do not, (replicates,).

        It is the smallest eigenvalue of the information on D, scaled by the information that there
        would be if beta and sigma were known.
        """
        size, q = self._root.shape[:2]
        units = symmetric_units(q)
        directions = np.broadcast_to(units, (size, *units.shape))
        f_d, shares, traces, _, _, k = self._traces(directions)
        residual_df = self._data.residual_df[:, None]
        firsts = np.einsum("pab,iab->ip", units, f_d) + residual_df * shares  # tr(P V_a)
        information = traces - firsts[:, :, None] * firsts[:, None] / residual_df[..., None]
        scales = np.einsum("ipp->ip", _trace_products(k, k, directions)) ** -0.5
        return eigen(information * scales[:, :, None] * scales[:, None])[0][:, 0]


class _InterceptCriterion(RemlCriterion):
    """The criterion for a random intercept alone (q = 1), which is several times faster.

    For a group of m rows, M = 1 + m D and Z'V^-1 Z = k = m / M. All that is needed is in the sums
    of A A' / M times 1, k and k^2.
    """

    def _log_det_and_products(self) -> tuple[Array, Array]:
        sizes, between = self._data.triangle[:, 0, 0] ** 2, self._data.between[:, 0]
        size, c, width = between.shape
        inflation = 1 + sizes * self._root[:, 0] ** 2
        self._k = sizes / inflation
        weights = np.stack([1 / inflation, self._k / inflation, self._k**2 / inflation], axis=1)
        weighted = np.einsum("ipg,icg->ipcg", weights, between).reshape(size, 3 * c, width)
        self._sums = (weighted @ between.mT).reshape(size, 3, c, c)
        return np.einsum("ig->i", np.log(inflation)), self._data.within + self._sums[:, 0]

    def _traces(self, directions: Array) -> _Traces:
        k, inverse, v = self._k, self.unscaled_covariance, self._residual_contrast()
        once, twice = self._sums[:, 1], self._sums[:, 2]
        changes, pulls = (inverse @ once[:, :-1, :-1], np.einsum("icd,id->ic", once, v))
        shares, pulls = np.einsum("ic,ic->i", pulls, v), pulls[:, :-1]
        f_d = np.einsum("ig->i", k) - np.einsum("icc->i", changes) - self._data.residual_df * shares
        traces = np.einsum("ig,ig->i", k, k) + np.einsum("icd,idc->i", changes, changes)
        traces -= 2 * np.einsum("icd,icd->i", inverse, twice[:, :-1, :-1])
        forms = np.einsum("ic,icd,id->i", v, twice, v)
        forms -= np.einsum("ic,icd,id->i", pulls, inverse, pulls)
        change = directions[:, 0]
        return _Traces(
            f_d[:, None, None],
            shares[:, None] * change[:, 0],
            traces[:, None, None] * change**2,
            forms[:, None, None] * change**2,
            changes[:, None] * directions,
            k[:, None, None],
        )


def criterion_at(data: SufficientStatistics, root: Array) -> RemlCriterion:
    return _InterceptCriterion(data, root) if root.shape[1] == 1 else RemlCriterion(data, root)


def _trace_products(first: Array, second: Array, directions: Array) -> Array:
    """(replicates, p, p): the sums over groups of tr(first E_a second E_b)."""
    size, q, _, width = first.shape
    sums = gram(first.reshape(size, -1, width), second.reshape(size, -1, width))
    sums = sums.reshape(size, q, q, q, q).transpose(0, 2, 3, 1, 4).reshape(size, q * q, q * q)
    flat = directions.reshape(size, -1, q * q)
    return flat @ sums @ flat.mT


@functools.cache
def symmetric_units(q: int) -> Array:
    """(p, q, q): an orthonormal basis of the symmetric matrices."""
    units = np.zeros((q * (q + 1) // 2, q, q))
    for place, (a, b) in enumerate(zip(*np.triu_indices(q), strict=True)):
        units[place, a, b] = units[place, b, a] = 1 if a == b else 0.5**0.5
    return units
