"""Whether the data sets that a model simulates can stand in for the observed one."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable

import numpy as np

from simexp.base.arrays import Array, Columns
from simexp.base.datasets import find_name, rows_in
from simexp.base.model import Model
from simexp.base.outputs import CHAIN_COLUMN, joined
from simexp.errors import ConfigError
from simexp.stats.simulation.simulating import simulate
from simexp.stats.simulation.term_matching import NumericParameter, moved_model

_DATA_SETS = 30
_SIZE_FACTOR = 1.2
"""Standard errors are then off by a tenth."""


def is_deterministic(model: Model) -> bool:
    """Whether it gives one data set whatever its generator, as one that seeds itself does."""
    rng = np.random.default_rng(0)
    before = repr(rng.bit_generator.state)
    first = _data_sets(model, rng, 1, None)[0]
    if repr(rng.bit_generator.state) != before:
        return False
    second = _data_sets(model, np.random.default_rng(1), 1, None)[0]
    return all(_are_same(first[name], second.get(name)) for name in first)


def unlike_the_data(
    model: Model, data: Columns, fitted: Iterable[str] = (), may_be_longer: bool = False
) -> str | None:
    """A warning if the model's data sets have another size than the data, or other covariates.

    A covariate is a column that none of the `fitted` parameters moves.
    """
    with contextlib.suppress(ConfigError, ValueError, ArithmeticError):  # the fit will tell
        first = _data_sets(model, np.random.default_rng(0), 1, data)[0]
        rows, own = rows_in(data), rows_in(first)
        is_sized = own == rows or (may_be_longer and own > rows)
        drawn = _drawn_covariates(model, data, first, list(fitted))
        if not is_sized or drawn:
            samples = _data_sets(model, np.random.default_rng(0), _DATA_SETS, data)
            size = None if is_sized else _size_warning(rows, samples)
            return joined(size, *(_covariate_warning(name, data, samples) for name in drawn))
    return None


def _data_sets(
    model: Model, rng: np.random.Generator, count: int, like: Columns | None
) -> list[Columns]:
    blocks = simulate(model, rng, count, like)
    return [block.data_set(row) for block in blocks for row in range(block.size)]


def _are_same(a: Array, b: Array | None) -> bool:
    if b is None:
        return False
    return np.array_equal(a, b, equal_nan=a.dtype.kind == b.dtype.kind == "f")


def _size_warning(rows: int, samples: list[Columns]) -> str | None:
    sizes = np.array([rows_in(sample) for sample in samples])
    typical = float(np.median(sizes))
    is_near = typical / _SIZE_FACTOR <= rows <= typical * _SIZE_FACTOR
    if is_near or abs(rows - sizes.mean()) <= 4 * sizes.std():
        return None
    about = "about " if np.ptp(sizes) else ""
    return (
        f"the model's data sets have {about}{typical:.0f} rows and the data has {rows}, so "
        "standard errors and p-values do not hold; set the model's size to match"
    )


def _drawn_covariates(model: Model, data: Columns, first: Columns, fitted: list[str]) -> list[str]:
    """The columns that no fitted parameter moves, yet that differ from the data's."""
    if len(first) < 2 or not fitted:
        return []
    names = []
    for name, x in first.items():
        observed = find_name(name, data)
        if name == CHAIN_COLUMN or observed is None or _are_same(x, data[observed]):
            continue
        if x.dtype.kind in "fiub" and data[observed].dtype.kind in "fiub":
            names.append(name)
    for parameter in fitted:
        if not names:
            break
        moved = moved_model(
            model, NumericParameter(parameter, model.value_of(parameter) or 0.0, False)
        )
        if moved is None:
            return []
        after = _data_sets(moved, np.random.default_rng(0), 1, data)[0]
        names = [name for name in names if _are_same(first[name], after.get(name))]
    return names


def _covariate_warning(name: str, data: Columns, samples: list[Columns]) -> str | None:
    """A warning if a simulated column's mean or mean deviation is far from the data's."""

    def features(x: Array) -> Array:
        x = x[np.isfinite(x)].astype(float)
        return np.array([x.mean(), np.abs(x - x.mean()).mean()]) if x.size else np.full(2, np.nan)

    simulated = np.array([features(sample[name]) for sample in samples])
    observed = features(data[find_name(name, data) or name])
    slack = 6 * simulated.std(axis=0) + 0.1 * simulated[:, 1].mean()
    if not simulated[:, 1].all() or not (np.abs(observed - simulated.mean(axis=0)) > slack).any():
        return None
    return (
        f"the model draws its own `{name}`, which is unlike the data's and which no fitted "
        "parameter moves; give the model the data's values of it"
    )
