"""The numbers that a model is made of."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from simexp.interfaces.model import Model, parts_of
from simexp.interfaces.parameters import class_parameters
from simexp.interfaces.plain_functions import FunctionPlugin
from simexp.interfaces.plugin import Record


class Knob(NamedTuple):
    """A parameter that is a number, and is not a size."""

    path: str
    value: float
    is_default: bool

    def name_in(self, model: Model) -> str:
        """Its key alone, where the model knows it by that."""
        key = self.path.rpartition(".")[2]
        return key if model.path_of(key) == self.path else self.path

    def nearby(self) -> list[float]:
        """Other values, of which a model takes at least one."""
        if isinstance(self.value, int):
            return [self.value + 1, self.value - 1]
        return [1.4 * self.value, 0.7 * self.value] if self.value else [0.4, -0.4]


def knobs_of(model: Model) -> list[Knob]:
    return [knob for knob in _knobs(model, "") if knob.path != "n"]


def _knobs(holder: object, prefix: str) -> Iterator[Knob]:
    """A function's `sd=1` may well be a real number. A class declares which ones are whole."""
    kinds = (int, float) if isinstance(holder, FunctionPlugin) else (float,)
    defaults = _defaults(holder)
    for key, value in parts_of(holder).items():
        if type(value) in kinds:
            yield Knob(f"{prefix}{key}", value, key in defaults)
        else:
            yield from _knobs(value, f"{prefix}{key}.")


def _defaults(holder: object) -> set[str]:
    """The keys that stand at their defaults."""
    if isinstance(holder, FunctionPlugin):
        return holder.arguments().keys() - holder.keywords.keys()
    if not isinstance(holder, Record):
        return set()
    declared: Mapping[str, Any] = class_parameters(type(holder))
    numbers = {k: v for k, v in holder.arguments().items() if type(v) is float}
    return {key for key, value in numbers.items() if value == declared[key].default}
