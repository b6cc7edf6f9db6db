"""Parameters: declared once, as dataclass fields or function arguments."""

from __future__ import annotations

import dataclasses
import inspect
import math
import operator
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simexp.base.arrays import Array, Real
from simexp.errors import ConfigError, SimexpError

REQUIRED: Any = inspect.Parameter.empty

_BOUNDS = {
    "above": operator.gt,
    "at least": operator.ge,
    "below": operator.lt,
    "at most": operator.le,
}


def param(
    doc: str,
    *,
    default: Any = REQUIRED,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
    infinite: bool = False,
    presets: Mapping[str, object] | None = None,
) -> Any:
    """Declare a plugin's field with its help text and its range.

    Numbers must be finite unless `infinite` is set. The default may be written as in a config.
    For a field that holds a plugin, `presets` fill that plugin's required parameters.
    """
    limits = zip(_BOUNDS, (above, at_least, below, at_most), strict=True)
    bounds = {word: limit for word, limit in limits if limit is not None}
    metadata = {"doc": doc, "bounds": bounds, "infinite": infinite, "presets": presets}
    if default is REQUIRED:
        return field(metadata=metadata)
    if isinstance(default, dict | list):
        return field(default_factory=default.copy, metadata=metadata)
    return field(default=default, metadata=metadata)


@dataclass(frozen=True)
class Parameter:
    """One parameter, as validation, help, completion and the docs see it."""

    name: str
    hint: Any
    default: Any = REQUIRED
    doc: str = ""
    bounds: Mapping[str, float] = field(default_factory=dict)
    infinite: bool = True
    positional: bool = True
    presets: Mapping[str, object] | None = None

    @property
    def required(self) -> bool:
        return self.default is REQUIRED

    @property
    def range(self) -> str:
        return " and ".join(f"{word} {limit:g}" for word, limit in self.bounds.items())

    def allows(self, values: Real) -> Array:
        """For each number in an array, whether it is in the declared range."""
        allowed = np.isfinite(values) | self.infinite
        for word, limit in self.bounds.items():
            allowed &= _BOUNDS[word](values, limit)
        return allowed

    def check_range(self, value: Any) -> None:
        """Refuse a number, or any number in a container, outside the declared range."""
        if isinstance(value, tuple | list | dict):
            items = value.values() if isinstance(value, dict) else value
            for item in items:
                self.check_range(item)
            return
        if self.infinite and not self.bounds:
            return
        if isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.size:
            extremes = [float(value.min()), float(value.max())]
        else:
            extremes = [value] if type(value) in (int, float) else []
        for number in extremes:
            if not (self.infinite or isinstance(number, int) or math.isfinite(number)):
                raise ConfigError.about("", number, "must be finite")
            if not all(_BOUNDS[word](number, limit) for word, limit in self.bounds.items()):
                raise ConfigError.about("", number, f"must be {self.range}")


def class_parameters(cls: type) -> dict[str, Parameter]:
    """The parameters of a dataclass.

    They are kept on the class, so that they travel with a class sent to a worker by value,
    where its string annotations could no longer be resolved.
    """
    known: dict[str, Parameter] | None = cls.__dict__.get("_parameters")
    if known is not None:
        return known
    try:
        hints = typing.get_type_hints(cls)
    except NameError as error:
        raise SimexpError(f"a field's type in {cls.__name__} is not defined: {error}") from None
    known = {}
    for item in sorted(dataclasses.fields(cls), key=lambda item: item.kw_only is True):
        default = REQUIRED if item.default is dataclasses.MISSING else item.default
        if item.default_factory is not dataclasses.MISSING:
            default = item.default_factory()
        declared = {
            k: v for k, v in item.metadata.items() if k in ("doc", "bounds", "infinite", "presets")
        }
        if item.init:
            known[item.name] = Parameter(
                item.name,
                hints[item.name],
                default,
                **declared,
                positional=item.kw_only is not True,
            )
    cls._parameters = known  # type: ignore[attr-defined]
    return known


def signature_of(function: Callable[..., object]) -> dict[str, inspect.Parameter]:
    """A function's named arguments; none for a compiled function that does not tell."""
    try:
        arguments = inspect.signature(function).parameters
    except ValueError:
        return {}
    return {k: p for k, p in arguments.items() if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}


def function_parameters(
    function: Callable[..., object], supplied: set[str]
) -> dict[str, Parameter]:
    """The parameters of a plain function: its arguments, less those that simexp supplies."""
    simple: dict[type | str, Any] = {}
    for kind in (int, float, str, bool):
        simple[kind] = simple[kind.__name__] = kind
    found = {}
    for name, argument in signature_of(function).items():
        if name not in supplied:
            annotation = argument.annotation
            hint = simple.get(annotation, Any) if isinstance(annotation, str | type) else Any
            if argument.default is None and hint is not Any:
                hint = hint | None
            found[name] = Parameter(name, hint, argument.default)
    return found
