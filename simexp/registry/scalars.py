"""Reading numbers, truth values, text and arrays as users write them."""

from __future__ import annotations

import contextlib
import math
import os
from typing import Any

import numpy as np

from simexp.errors import ConfigError
from simexp.values.arrays import Array, unmasked
from simexp.values.levels import Inherited

_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def _float(value: Any) -> float:
    if isinstance(value, Inherited):
        return value
    if not isinstance(value, bool | np.bool_ | bytes) and getattr(value, "ndim", 0) == 0:
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            number = float(value)
            if not math.isnan(number):
                return number
    raise ConfigError.about("", value, "must be a number")


def _int(value: object) -> int:
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        return int(value)
    with contextlib.suppress(ConfigError):
        number = _float(value)
        if number.is_integer():
            return int(value) if isinstance(value, str) and value.isdecimal() else int(number)
    raise ConfigError.about("", value, "must be a whole number")


def _bool(value: object) -> bool:
    if isinstance(value, bool | np.bool_ | str) and str(value).lower() in _TRUTHS:
        return _TRUTHS[str(value).lower()]
    raise ConfigError.about("", value, "must be true or false")


def _str(value: object) -> str:
    if isinstance(value, str | os.PathLike | int) and not isinstance(value, bool):
        return str(value)
    raise ConfigError.about("", value, "must be text")


def _array(value: object) -> Array:
    if value is not None and not isinstance(value, bool):
        with contextlib.suppress(TypeError, ValueError):
            array = np.asarray(unmasked(value), dtype=float)
            if array.size:
                return array
    raise ConfigError.about("", value, "must be numbers, in rows of equal length")


SCALARS = {float: _float, int: _int, bool: _bool, str: _str, np.ndarray: _array}
