"""The error that randomised point sets and strata cannot show by their own variance.

Evenly spread points locate a step, a spike or a far tail only to within one point. All the sets or
strata may then agree with each other and still be wrong. The rules here are heuristics that measure
the part of the integrand which the points do not show to be smooth.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from simexp.base.arrays import Array

_SAMPLE = 4096
_GOLDEN = (math.sqrt(5) - 1) / 2
_MOST_TERMS = 120
_HIGHEST_DEGREE = 10
_TAIL = 40


class Roughness:
    """Collects an integrand's jumps and extreme values, a chunk of points at a time.

    A `combination`, (quantities,), is the linear combination of the rows that is in effect
    averaged.
    """

    def __init__(self, dimension: int, budget: int, is_stratified: bool) -> None:
        """Stratified chunks each cover another part of the cube, so all of them are sampled."""
        self._dimension, self._is_stratified = dimension, is_stratified
        self._share = min(_SAMPLE / budget, 1.0) if is_stratified else 1.0
        self._kept: list[tuple[Array, Array]] = []
        self._count = 0
        self._jumps: Array | None = None
        self._extremes: Array | None = None
        self._lowest, self._highest = np.array([np.inf]), np.array([-np.inf])

    def add(self, u: Array, rows: Array) -> None:
        """`u` is (points, dimension) and `rows` is (quantities, points)."""
        self._keep_extremes(rows)
        self._lowest = np.minimum(self._lowest, rows.min(axis=1))
        self._highest = np.maximum(self._highest, rows.max(axis=1))
        if self._dimension == 1 and self._is_stratified:
            self._add_stretch(u[:, 0], rows)
            return
        extremes = [*rows.argmin(axis=1), *rows.argmax(axis=1)]
        room = len(u) if self._is_stratified else max(self._wanted - self._count, 0)
        size = min(math.ceil(self._share * len(u)), room)
        # Every k-th point of a Sobol sequence would lie in one corner.
        thinned = np.arange(len(u)) if size == len(u) else np.arange(size) * _GOLDEN % 1 * len(u)
        chosen = np.unique(np.concatenate([thinned.astype(int), extremes]))
        self._count += size
        self._kept.append((u[chosen], rows[:, chosen]))

    def _keep_extremes(self, rows: Array) -> None:
        if self._extremes is not None:
            ends = self._extremes[0, [_TAIL - 1, -_TAIL]] if self._is_full else (np.inf, -np.inf)
            outside = (rows[0] < ends[0]) | (rows[0] > ends[1])
            rows = np.concatenate([self._extremes, rows[:, outside]], axis=1)
        order = np.argsort(rows[0])
        if order.size > 2 * _TAIL:
            order = np.concatenate([order[:_TAIL], order[-_TAIL:]])
        self._extremes = rows[:, order]

    @property
    def _is_full(self) -> bool:
        return self._extremes is not None and self._extremes.shape[1] == 2 * _TAIL

    def range(self, combination: Array) -> float:
        """An upper bound on the range of the combination's values."""
        return float(np.abs(combination) @ (self._highest - self._lowest))

    def tails(self, combination: Array) -> tuple[float, float]:
        """Allowances for the sum's unsampled mass beyond the lowest and the highest values.

        Most samples fall short in a long tail. Independent sets each stop short of it, and so leave
        more unseen than strata do.
        """
        if self._extremes is None or not self._is_full:
            return 0.0, 0.0
        values = np.sort(combination @ self._extremes)
        factor = 1.0 if self._is_stratified else 2.5
        return factor * _tail_span(-values[:_TAIL]), factor * _tail_span(values[::-1][:_TAIL])

    @property
    def _wanted(self) -> int:
        return 8 * _SAMPLE if self._dimension == 1 else _SAMPLE

    def _add_stretch(self, u: Array, rows: Array) -> None:
        if self._kept:  # the last points of the stretch before
            before, their_rows = self._kept.pop()
            u, rows = np.concatenate([before, u]), np.concatenate([their_rows, rows], axis=1)
        order = np.argsort(u, kind="stable")
        jumps = _jumps(u[order], rows[:, order])
        self._jumps = jumps if self._jumps is None else np.maximum(self._jumps, jumps)
        self._kept.append((u[order[-4:]], rows[:, order[-4:]]))

    def largest_jump(self, combination: Array) -> float:
        """The largest step in a combination of the rows that its smooth part does not explain."""
        if self._jumps is not None:
            return float(np.abs(combination) @ self._jumps)
        u = np.concatenate([points for points, _ in self._kept])
        y = combination @ np.concatenate([rows for _, rows in self._kept], axis=1)
        if self._dimension == 1:
            order = np.argsort(u[:, 0])
            return float(_jumps(u[order, 0], y[None, order])[0])
        basis = _polynomials(u)
        gram = basis @ basis.T
        coefficients = np.linalg.solve(gram + 1e-10 * np.diag(np.diag(gram)), basis @ (y - y[0]))
        return float(np.ptp(y - coefficients @ basis))


def _tail_span(top: Array) -> float:
    """The range of descending values after the first; 0 if they are spaced as at a bound."""
    middle = top[_TAIL // 2 - 1]
    return float(top[1] - top[-1]) if top[0] - middle > 2 * (middle - top[-1]) else 0.0


def _jumps(u: Array, rows: Array) -> Array:
    """For each row, the largest step between neighbours that neither adjacent slope explains."""
    if u.size < 4:
        return np.ptp(rows, axis=1)
    steps, widths = np.diff(rows), np.maximum(np.diff(u), 1e-16)
    slopes = steps / widths
    before, after = (
        np.abs(steps[:, 1:-1] - beside * widths[1:-1]) for beside in (slopes[:, :-2], slopes[:, 2:])
    )
    inside = np.minimum(before, after).max(axis=1)
    # At an end there is no neighbour beyond, so the last step is compared with those before it.
    ends = [_last_step(u[::side][:9], rows[:, ::side][:, :9]) for side in (1, -1)]
    return np.minimum(np.max([inside, *ends], axis=0), 2 * np.ptp(rows, axis=1))


def _last_step(u: Array, rows: Array) -> Array:
    middle = len(u) // 2
    slope = (rows[:, -1] - rows[:, middle]) / ((u[-1] - u[middle]) or 1e-300)
    return np.abs(rows[:, 0] - rows[:, middle] - slope * (u[0] - u[middle]))


def _polynomials(u: Array) -> Array:
    """Chebyshev polynomials of each coordinate, and what products of two there is room for.

    `u` is (points, dimension), and the result is (terms, points).
    """
    count, dimension = u.shape
    room = min(_MOST_TERMS, count // 8)
    degree = min(room // (2 * dimension), _HIGHEST_DEGREE)
    # (dimension, points, degree + 1)
    single = np.polynomial.chebyshev.chebvander(2 * u.T - 1, degree)
    terms = [np.ones(count)]
    for j in range(dimension):
        terms += [single[j, :, k] for k in range(1, degree + 1)]
    for total in range(2, degree + 1):
        pairs = itertools.product(itertools.combinations(range(dimension), 2), range(1, total))
        wanted = list(itertools.islice(pairs, room + 1))
        if len(terms) + len(wanted) > room:
            break
        terms += [single[i, :, k] * single[j, :, total - k] for (i, j), k in wanted]
    return np.array(terms)
