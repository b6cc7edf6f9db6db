"""Evaluating an integrand, and checking that its value at one point depends on no other."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, field

import numpy as np

from simexp.base.arrays import Array
from simexp.base.row_layout import Layout
from simexp.base.sampler import Sampler
from simexp.errors import StudyError
from simexp.expressions.formula import Formula, Values
from simexp.stats.integration.points import Supply


@dataclass
class Recording(Supply):
    """A supply that keeps what it gives."""

    draws: list[Array] = field(default_factory=list)

    def take(self, sampler: Sampler) -> Array:
        self.draws.append(super().take(sampler))
        return self.draws[-1]


def refuse_mixing(formula: Formula, values: Values) -> None:
    """Refuse a function such as `mean` or `cumsum`, unless it acts on a vector's components."""
    used = [value for name, value in values.items() if formula.uses(name)]
    if formula.mixes_rows and all(np.ndim(value) < 2 for value in used):
        raise _mixes(formula)


def require_pointwise(formula: Formula, values: Values, size: int, keepdims: bool) -> None:
    """Refuse a formula whose values change when points are dropped and reordered."""
    refuse_mixing(formula, values)
    if not (callable(formula.source) or formula.mixes_rows):
        return
    rows = np.arange(size - 1, size // 3, -1)
    part = {name: v[rows] if np.shape(v)[:1] == (size,) else v for name, v in values.items()}
    with np.errstate(all="ignore"):
        layout = Layout((size,))
        whole, again = (np.asarray(formula.evaluate(values, keepdims, layout)) for _ in range(2))
        if whole.shape[:1] != (size,) or not _close(whole, again):
            return  # a constant, a wrong shape or a random function: none can be judged here
        of_part = np.asarray(formula.evaluate(part, keepdims, Layout(rows.shape)))
        if not _close(whole[rows], of_part):
            raise _mixes(formula)


def without_overflow(formula: Formula, values: Values, size: int) -> object:
    """The formula's values. A Python function gets integers as floats, unless that fails."""
    if callable(formula.source):
        counts = {
            name: x.astype(float)
            for name, x in values.items()
            if isinstance(x, np.ndarray) and x.dtype.kind in "iu" and x.ndim
        }
        if counts:
            with contextlib.suppress(TypeError, IndexError, ValueError):
                return formula.evaluate({**values, **counts}, keepdims=False)
    return formula.evaluate(values, keepdims=False, layout=Layout((size,)))


def _close(first: Array, second: Array) -> bool:
    if first.shape != second.shape or first.dtype.kind not in "fiub":
        return first.shape == second.shape
    size = np.abs(first[np.isfinite(first)].astype(float)).max(initial=0)
    return bool(np.allclose(first, second, rtol=1e-5, atol=1e-9 * size, equal_nan=True))


def _mixes(formula: Formula) -> StudyError:
    return StudyError(f"{formula} mixes the draws; it must act on each alone")
