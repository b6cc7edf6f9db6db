"""Stacks of matrices times stacks of vectors, for which NumPy has functions from 2.2 on."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from simexp.values.arrays import Array

_Product = Callable[[Array, Array], Array]


def _matrix_times_vector(matrix: Array, vector: Array) -> Array:
    return (matrix @ vector[..., :, None])[..., 0]


def _vector_times_matrix(vector: Array, matrix: Array) -> Array:
    return (vector[..., None, :] @ matrix)[..., 0, :]


matvec: _Product = getattr(np, "matvec", _matrix_times_vector)
vecmat: _Product = getattr(np, "vecmat", _vector_times_matrix)
