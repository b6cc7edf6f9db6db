"""A plugin before its parameters are chosen, be it a class or a plain function."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from simexp.errors import ConfigError
from simexp.interfaces.generator import Generator
from simexp.interfaces.methods import Checker, Estimator, Integrator
from simexp.interfaces.model import Model
from simexp.interfaces.parameters import Parameter, class_parameters
from simexp.interfaces.plain_functions import ADAPTERS, FunctionPlugin, function_name
from simexp.interfaces.plugin import Plugin
from simexp.interfaces.sampler import Sampler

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
        if not callable(target) or (is_class and not issubclass(target, base)):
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
        """With these among its parameters, if it is a function that takes any."""
        if not self.is_function:
            return self
        adapter = ADAPTERS[self.kind]
        new = [n for n in names if n not in self.parameters and adapter.takes_any(self.target, n)]
        return dataclasses.replace(self, more=(*self.more, *new)) if new else self

    def create(self, values: Mapping[str, Any]) -> Any:
        if self.is_function:
            return ADAPTERS[self.kind](self.target, dict(values))
        return self.target(**values)


def _check_class(target: type, base: type[Plugin]) -> None:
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
