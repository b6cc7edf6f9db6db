"""Copies that share nothing which could be changed in place."""

from __future__ import annotations

import copy
import random
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from simexp.base import scipy_distributions
from simexp.base.arrays import Array

if TYPE_CHECKING:
    import pandas as pd

ATOMS = frozenset({type(None), bool, int, float, complex, str, bytes, range})


def global_generators() -> list[Any]:
    """The objects behind `np.random.*` and `random.*`. SciPy draws from the first by default."""
    numpy_state = vars(np.random.mtrand)["_rand"]
    return [numpy_state, numpy_state._bit_generator, vars(random)["_inst"]]


def is_frame(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def is_series(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].Series)


def is_na(value: object) -> bool:
    """Whether it is pandas' NA, which cannot be compared."""
    return type(value).__name__ == "NAType"


def is_omegaconf(value: object) -> bool:
    return "omegaconf" in sys.modules and sys.modules["omegaconf"].OmegaConf.is_config(value)


def plain_container(value: object) -> Any:
    """A DictConfig or a ListConfig as dicts and lists, resolved. Anything else as it is."""
    if not is_omegaconf(value):
        return value
    return sys.modules["omegaconf"].OmegaConf.to_container(value, resolve=True)


def deep_copy(value: Any) -> Any:
    """Like `copy.deepcopy`, but quick on data, and it reaches the lists in a frame's cells."""
    kind = type(value)
    if kind is np.ndarray and not value.dtype.hasobject:
        return value.copy()
    if kind in ATOMS or isinstance(value, np.number):
        return value
    if kind is dict:
        return {key: deep_copy(item) for key, item in value.items()}
    if kind is list or kind is tuple:
        return kind(value) if _is_flat(value) else kind(map(deep_copy, value))
    if isinstance(value, np.ndarray):
        return _copy_array(value)
    if is_frame(value):
        return _copy_frame(value)
    if is_series(value):
        series = value.copy()
        if series.dtype == object and not _is_flat(series):
            series.iloc[:] = _copy_array(series.to_numpy())
        return series
    return _copy_object(value)


def _is_flat(items: Iterable[object]) -> bool:
    return ATOMS.issuperset(map(type, items))


def _copy_array(array: Array) -> Array:
    copied = array.copy()
    if array.dtype == object and not _is_flat(array.flat):
        for index in np.ndindex(array.shape):
            copied[index] = deep_copy(array[index])
    return copied


def _copy_frame(frame: pd.DataFrame) -> pd.DataFrame:
    copied = frame.copy()
    # `frame.dtypes` takes twice as long as the copy, so first ask whether it is needed.
    if not any(block.is_object for block in frame._mgr.blocks):
        return copied
    for position, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, np.dtypes.ObjectDType):
            copied.isetitem(position, deep_copy(frame.iloc[:, position]))
    return copied


def _copy_object(value: object) -> object:
    if scipy_distributions.is_frozen(value) or scipy_distributions.is_family(value):
        return value
    if scipy_distributions.is_random_variable(value):  # a copy of a normal is the standard one
        return value
    shared = {id(generator): generator for generator in global_generators()}
    try:
        return copy.deepcopy(value, shared)
    except Exception:  # such as an open file or a lock
        return value.copy() if hasattr(value, "copy") else value
