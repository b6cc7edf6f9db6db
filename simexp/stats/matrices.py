"""Linear algebra on stacks of small matrices, one for each replicate.

A design matrix is stored transposed, as (replicates, columns, rows).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from simexp.base.arrays import Array

_Product = Callable[[Array, Array], Array]
FEW_COLUMNS = 6
"""Up to this many, arithmetic across the replicates is faster than a call of BLAS for each."""
_RIDGE = 1e-15


def _matrix_times_vector(matrix: Array, vector: Array) -> Array:
    return (matrix @ vector[..., :, None])[..., 0]


def _vector_times_matrix(vector: Array, matrix: Array) -> Array:
    return (vector[..., None, :] @ matrix)[..., 0, :]


matvec: _Product = getattr(np, "matvec", _matrix_times_vector)
vecmat: _Product = getattr(np, "vecmat", _vector_times_matrix)


def gram(a: Array, b: Array) -> Array:
    """A'B for each replicate: (replicates, j, rows) and (replicates, k, rows) give (…, j, k)."""
    if a.shape[1] * b.shape[1] <= FEW_COLUMNS**2:
        return np.vecdot(a[:, :, None], b[:, None])
    return a @ b.mT


class WeightedGram:
    """Z' diag(w) Z, for one Z and many w. With few columns, their products are computed once.

    `z` is (replicates, k, rows). `constant`, (replicates,), is the value of an intercept in the
    first column. That column's products are multiples of Z, and so are not stored.
    """

    def __init__(self, z: Array, constant: Array | None = None) -> None:
        self._z, self._constant, self._products = z, constant, None
        k = z.shape[1]
        if k <= FEW_COLUMNS:
            rows, columns = np.triu_indices(k)
            self._places = np.zeros((k, k), np.intp)
            self._places[rows, columns] = self._places[columns, rows] = np.arange(rows.size)
            stored = list(zip(rows, columns, strict=True))[0 if constant is None else k :]
            self._products = np.empty((len(z), len(stored), z.shape[2]))
            for place, (i, j) in enumerate(stored):
                np.multiply(z[:, i], z[:, j], out=self._products[:, place])

    def at(self, weights: Array, replicates: Array | slice = slice(None)) -> Array:
        """(replicates, k, k), for some `replicates` and their `weights`, (replicates, rows)."""
        if self._products is None:
            z = self._z[replicates]
            return (z * weights[:, None]) @ z.mT
        sums = np.vecdot(self._products[replicates], weights[:, None])
        if self._constant is not None:
            first = np.vecdot(self._z[replicates], weights[:, None])
            sums = np.concatenate([first * self._constant[replicates, None], sums], axis=1)
        return sums[:, self._places]


def inverse_and_inflation(matrix: Array) -> tuple[Array, Array]:
    """The inverse of each (k, k) matrix of about unit scale, and its largest diagonal element.

    For a correlation matrix, that element is the largest variance inflation factor. It is
    (replicates,), and infinite where the matrix is not finite or cannot be inverted.
    """
    k = matrix.shape[-1]
    if k <= FEW_COLUMNS:
        replicates_last = np.moveaxis(matrix, 0, -1).copy()
        variances = np.einsum("jji->ji", replicates_last)
        variances += _RIDGE
        sweep(replicates_last, k)
        inverse = np.ascontiguousarray(np.moveaxis(replicates_last, -1, 0))
    else:
        inverse = _inverse_by_lapack(matrix + _RIDGE * np.eye(k))
        variances = diagonal(inverse).T
    inflation = np.abs(variances).max(axis=0, initial=0)
    inflation[np.isnan(inflation)] = np.inf
    return inverse, inflation


def _inverse_by_lapack(matrices: Array) -> Array:
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        inverse, is_regular = np.full(matrices.shape, np.nan), np.linalg.slogdet(matrices).sign != 0
        inverse[is_regular] = np.linalg.inv(matrices[is_regular])
        return inverse


def diagonal(matrices: Array) -> Array:
    return np.einsum("...jj->...j", matrices)


def eigen(matrices: Array) -> tuple[Array, Array]:
    """Ascending eigenvalues (..., k), and eigenvectors in columns (..., k, k).

    The matrices are symmetric. One that is not finite counts as 0.
    """
    matrices = np.where(np.isfinite(matrices).all(axis=(-2, -1), keepdims=True), matrices, 0)
    if matrices.shape[-1] == 1:
        return matrices[..., 0], np.ones(matrices.shape)
    return np.linalg.eigh(matrices)


def sweep(matrices: Array, count: int) -> Array:
    """The sweep operator, in place, on the first `count` pivots of positive definite matrices.

    `matrices` is (rows, columns, ...), with the replicates last. [[A, b], [b', c]] becomes [[A^-1,
    A^-1 b], [., c - b'A^-1 b]]. It returns the pivots, (count, ...), whose product is |A|.
    """
    pivots = np.empty((count, *matrices.shape[2:]))
    for j in range(count):
        column = matrices[:, j].copy()
        pivots[j] = column[j]
        matrices[:, j] = 0
        matrices[j, j] = 1
        matrices[j] /= pivots[j]
        if len(matrices) > 1:
            column[j] = 0
            matrices -= column[:, None] * matrices[j]
    return pivots
