"""A plugin before its parameters are chosen, be it a class or a function, and their types."""

from __future__ import annotations

import collections.abc as abc
import dataclasses
import functools
import inspect
import types
import typing
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from simexp.base.methods import Checker, Estimator, Integrator
from simexp.base.model import Model
from simexp.base.parameters import Parameter, class_parameters
from simexp.base.plain_functions import ADAPTERS, FunctionPlugin, function_name
from simexp.base.plugin import Plugin, Record
from simexp.base.sampler import Generator, Sampler
from simexp.errors import ConfigError

SEQUENCES = (tuple, list, abc.Sequence)
MAPPINGS = (dict, abc.Mapping)


@functools.cache
def split_hint(hint: Any) -> tuple[Any, tuple[Any, ...]]:
    """A type hint as its origin and arguments. Every union has the origin `types.UnionType`."""
    origin = typing.get_origin(hint) or hint
    if type(origin).__name__ == "TypeAliasType":  # a `type` statement, as NDArray is from NumPy 2.5
        return split_hint(origin.__value__)
    if origin is typing.Union:
        origin = types.UnionType
    return origin, typing.get_args(hint)


def is_subclass(hint: object, base: type) -> bool:
    return isinstance(hint, type) and issubclass(hint, base)


def union_members(members: tuple[object, ...], value: object) -> list[Any]:
    """The members of a union, with those that have the value's form first."""
    is_list = isinstance(value, list | tuple | np.ndarray) and getattr(value, "ndim", 1) > 0

    def misfit(member: object) -> bool:
        origin = split_hint(member)[0]
        if isinstance(value, Mapping):
            return not (origin in MAPPINGS or is_subclass(origin, Record))
        return origin in MAPPINGS or is_list != (origin in (*SEQUENCES, np.ndarray))

    return sorted((m for m in members if m is not types.NoneType), key=misfit)


KINDS: dict[str, type[Plugin]] = {
    base.kind: base for base in (Generator, Sampler, Model, Integrator, Estimator, Checker)
}
_MUST_WRITE = {
    "generator": ("bit_generator", "rng"),
    "sampler": ("sample",),
    "model": ("simulate", "simulate_block"),
    "integrator": ("integrate",),
    "estimator": ("estimate", "estimate_block"),
    "checker": ("check",),
}


@dataclass(frozen=True)
class Blueprint:
    """A plugin's class or function (`target`), and the package or file that provides it."""

    kind: str
    target: Any
    provider: str = ""
    more: tuple[str, ...] = ()
    """The names that a function's `**parameters` has been given."""

    @classmethod
    def of(cls, plugin: Plugin) -> Blueprint:
        if isinstance(plugin, FunctionPlugin):
            return cls(plugin.kind, plugin.function).taking(plugin.keywords)
        return cls(plugin.kind, type(plugin))

    @classmethod
    def checked(cls, kind: str, target: Any, provider: str = "") -> Blueprint:
        """The blueprint of `target`, once it is seen to be a plugin of this kind."""
        base = KINDS[kind]
        is_class = isinstance(target, type)
        if not callable(target) or (
            is_class and not (issubclass(target, base) and target.kind == kind)
        ):
            rule = f"must be a name, a function or a subclass of simexp.{base.__name__}"
            raise ConfigError.about("", target, rule)
        if is_class:
            _check_class(target, base)
        return cls(kind, target, provider)

    @property
    def is_function(self) -> bool:
        return not isinstance(self.target, type)

    @property
    def name(self) -> str:
        return function_name(self.target) if self.is_function else str(self.target.name)

    @property
    def doc(self) -> str:
        text = inspect.cleandoc(self.target.__doc__ or "")
        return "" if text.startswith(f"{function_name(self.target)}(") else text

    @property
    def example(self) -> str:
        return "" if self.is_function else str(self.target.example)

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        if self.is_function:
            named = ADAPTERS[self.kind].parameters_of(self.target)
            return named | {name: Parameter(name, Any, positional=False) for name in self.more}
        return class_parameters(self.target)

    def taking(self, names: Iterable[Any]) -> Blueprint:
        """A copy with these names as parameters too, if its function has `**parameters`."""
        if not self.is_function:
            return self
        adapter = ADAPTERS[self.kind]
        new = [n for n in names if n not in self.parameters and adapter.takes_any(self.target, n)]
        return dataclasses.replace(self, more=(*self.more, *new)) if new else self

    def create(self, values: Mapping[str, object]) -> Any:
        if self.is_function:
            return ADAPTERS[self.kind](self.target, dict(values))
        return self.target(**values)


def _check_class(target: type, base: type[Plugin]) -> None:
    """Refuse a class that lacks its kind's method, or whose fields would be lost or hide a name."""
    methods = _MUST_WRITE[base.kind]
    if all(getattr(target, method) is getattr(base, method) for method in methods):
        raise ConfigError(f"the class {target.__name__} must define {' or '.join(methods)}")
    fields = class_parameters(target)
    annotated = inspect.get_annotations(target)
    declares_fields = any("ClassVar" not in str(hint) for hint in annotated.values())
    if declares_fields and "__dataclass_fields__" not in vars(target):
        raise ConfigError(f"the class {target.__name__} needs @dataclass(frozen=True)")
    for name in fields:
        if name in ("name", "kind") or hasattr(base, name):
            rule = f"the field {name!r} of {target.__name__} hides {base.__name__}.{name}"
            raise ConfigError(f"{rule}; rename it")
