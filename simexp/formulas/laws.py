"""Distributions whose parameters may be formulas of other variables."""

from __future__ import annotations

import types
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from simexp.errors import ConfigError
from simexp.formulas.formula import Formula, Values
from simexp.interfaces.chains import chain_labels_of
from simexp.interfaces.sampler import Sampler
from simexp.registry.blueprint import Blueprint
from simexp.registry.convert import convert_parameter, read_plugin, unknown_parameter
from simexp.registry.hints import MAPPINGS, SEQUENCES, is_subclass, split_hint
from simexp.registry.identity import identity
from simexp.registry.lookup import Registry
from simexp.values.arrays import Array


@dataclass(frozen=True, eq=False)
class Law:
    """A sampler whose parameters may be formulas."""

    blueprint: Blueprint
    arguments: dict[str, Any]

    @classmethod
    def read(cls, written: Any, registry: Registry | None) -> Law:
        blueprint, given = read_plugin("sampler", written, registry)
        arguments = {}
        for name, value in given.items():
            if name not in blueprint.parameters:
                raise unknown_parameter(name, blueprint.parameters, blueprint.name)
            parameter = blueprint.parameters[name]
            try:
                arguments[name] = _with_formulas(parameter.hint, value, registry)
            except ConfigError as error:
                raise error.under(name) from None
            if not any(formulas_in(arguments[name])):
                arguments[name] = convert_parameter(
                    parameter, _evaluated(arguments[name], {}), registry
                )
        for name, parameter in blueprint.parameters.items():
            if parameter.required and name not in given:
                raise ConfigError(f"is required by {blueprint.name}", name)
        return cls(blueprint, arguments)

    @cached_property
    def _constant(self) -> Sampler | None:
        return None if any(formulas_in(self)) else self._bound({})

    def bind(self, values: Values) -> Sampler:
        return self._constant or self._bound(values)

    def _bound(self, values: Values) -> Sampler:
        return self.blueprint.create({k: _evaluated(v, values) for k, v in self.arguments.items()})

    def _chain_labels(self, n: int) -> Array | None:
        """As a sampler's, also where its parameters are formulas, and so not yet known."""
        if self._constant:
            return self._constant._chain_labels(n)
        inner = [law for value in self.arguments.values() for law in _laws(value)]
        own = getattr(self.blueprint.target, "_labels_for", None)
        return own(self.arguments, n) if own else chain_labels_of(inner, n)

    def identity(self) -> dict[str, Any]:
        def plain(value: Any) -> Any:
            if isinstance(value, list):
                return [plain(item) for item in value]
            if isinstance(value, dict):
                return {key: plain(item) for key, item in value.items()}
            return value.identity() if isinstance(value, Law) else identity(value)

        parameters = self.blueprint.parameters
        written = {
            name: plain(self.arguments[name]) for name in parameters if name in self.arguments
        }
        changed = {
            k: v
            for k, v in written.items()
            if parameters[k].required or v != identity(parameters[k].default)
        }
        return {"name": self.blueprint.name, **changed}


class _Varying(Formula):
    """A formula that stands for a number. Other formulas are parameters in their own right."""


def _with_formulas(hint: Any, value: Any, registry: Registry | None) -> Any:
    origin, members = split_hint(hint)
    origins = [split_hint(m)[0] for m in members] if origin is types.UnionType else [origin]
    if value is not None and any(is_subclass(o, Sampler) for o in origins):
        return Law.read(value, registry)
    if isinstance(value, Mapping) and origin in MAPPINGS and members:
        return {key: _with_formulas(members[1], item, registry) for key, item in value.items()}
    if isinstance(value, list | tuple):
        item_hint = members[0] if origin in SEQUENCES and members else hint
        return [_with_formulas(item_hint, item, registry) for item in value]
    is_numeric = any(o in (float, int, np.ndarray, Any) for o in origins)
    if is_numeric and (isinstance(value, str) or callable(value)):
        return _Varying(value)
    return value


def formulas_in(value: object) -> Iterator[Formula]:
    if isinstance(value, _Varying):
        yield value
    elif isinstance(value, Law):
        yield from formulas_in(value.arguments)
    elif isinstance(value, dict):
        yield from formulas_in(list(value.values()))
    elif isinstance(value, list):
        for item in value:
            yield from formulas_in(item)


def _laws(value: Any) -> list[Any]:
    """The laws and samplers that a parameter holds."""
    items = value if isinstance(value, list | tuple) else [value]
    return [item for item in items if isinstance(item, Law | Sampler)]


def _evaluated(value: Any, values: Values) -> Any:
    if isinstance(value, _Varying):
        return value.evaluate(values)
    if isinstance(value, Law):
        return value.bind(values)
    if isinstance(value, dict):
        return {key: _evaluated(item, values) for key, item in value.items()}
    if not isinstance(value, list):
        return value
    items = [_evaluated(item, values) for item in value]
    if any(isinstance(item, _Varying) for item in value):  # a vector, with its components last
        return np.stack(np.broadcast_arrays(*items), axis=-1)
    return items
