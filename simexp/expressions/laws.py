"""Distributions whose parameters may be formulas of other variables."""

from __future__ import annotations

import math
import types
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from simexp.base.arrays import Array, Real
from simexp.base.blueprint import MAPPINGS, SEQUENCES, Blueprint, is_subclass, split_hint
from simexp.base.convert import convert_parameter, read_plugin, unknown_parameter
from simexp.base.identity import identity
from simexp.base.registry import Registry
from simexp.base.row_layout import Layout
from simexp.base.sampler import Sampler, Shape, chain_labels_of
from simexp.errors import ConfigError, StudyError
from simexp.expressions.formula import Formula, Values

MAX_LENGTH = 10**5

SIZE = "size"
_REAL = {float, np.ndarray}


@dataclass(frozen=True)
class Repeated(Sampler):
    """`length` draws for each row.

    The sampler is asked for the shape (components, ..., rows). So parameters that go by row
    broadcast as they do without `size`, and each component is drawn as that variable would be.
    """

    sampler: Sampler
    length: int

    def validate(self) -> None:
        if self.sampler.dimension is not None:
            raise ConfigError(f"cannot be given, as {self.name} draws vectors already", "size")

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.sampler.name

    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        wanted = (self.length, *size)
        draws = np.asarray(self.sampler.sample(rng, wanted))
        if draws.shape != wanted:
            raise StudyError(
                f"`size` needs a sampler of single numbers, but {self.name} returned shape "
                f"{draws.shape} when asked for {wanted}"
            )
        return np.moveaxis(draws, 0, -1)

    def from_uniforms(self, u: Array) -> Array:
        return np.moveaxis(self.sampler.quantile_at(np.moveaxis(u, -1, 0)), 0, -1)

    def log_density_at(self, x: Real) -> Array:
        each = self.sampler.log_density_at(np.moveaxis(np.asarray(x), -1, 0))
        return np.asarray(each.sum(axis=0))

    def knows(self, method: str) -> bool:
        needed = "quantile_at" if method == "from_uniforms" else method
        return super().knows(method) and self.sampler.knows(needed)

    @property
    def dimension(self) -> int:
        return self.length

    @property
    def _axes(self) -> list[Sampler]:
        return [self.sampler] * self.length

    @property
    def independent(self) -> bool:
        return self.sampler.independent

    @property
    def discrete(self) -> bool:
        return self.sampler.discrete


def _vector_length(size: Formula, values: Values) -> int:
    used = [name for name in values if size.uses(name)]
    if any(name not in values for name in size.names) or any(np.ndim(values[k]) for k in used):
        raise ConfigError.about("size", size.source, "must be a number or a formula of parameters")
    length = float(size.evaluate(values))
    if not (0.5 < length <= MAX_LENGTH and math.isclose(length, round(length), rel_tol=1e-12)):
        raise ConfigError.about("size", length, f"must be a whole number from 1 to {MAX_LENGTH:,}")
    return round(length)


def _components_first(value: object, layout: Layout, length: int, is_listed: bool) -> object:
    """A parameter's value, with its components on the first axis if it is a list or a vector."""
    if not (isinstance(value, np.ndarray) and value.ndim):
        return value
    if not (is_listed or layout.is_vector(value)):
        return value
    if value.shape[-1] not in (1, length):
        raise ConfigError(f"has {value.shape[-1]} components, but size is {length}")
    missing_axes = (1,) * (len(layout.shape) + 1 - value.ndim)
    return np.moveaxis(value.reshape(missing_axes + value.shape), -1, 0)


@dataclass(frozen=True, eq=False)
class Law:
    """A sampler whose parameters may be formulas.

    Unless the sampler has a parameter of that name, `size` makes it a vector of that many draws.
    """

    blueprint: Blueprint
    arguments: dict[str, Any]

    @classmethod
    def read(cls, written: object, registry: Registry | None) -> Law:
        blueprint, given = read_plugin("sampler", written, registry)
        arguments: dict[str, object] = {}
        for name, value in given.items():
            if name == SIZE and name not in blueprint.parameters:
                try:
                    arguments[name] = _Varying.from_config(value, registry)
                except ConfigError as error:
                    raise error.under(name) from None
                continue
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

    def bind(self, values: Values, layout: Layout | None = None) -> Sampler:
        """The sampler at these values. A `layout` tells their vectors from their rows."""
        return self._constant or self._bound(values, layout)

    @property
    def _size(self) -> Formula | None:
        return None if SIZE in self.blueprint.parameters else self.arguments.get(SIZE)

    def _length(self, values: Values) -> int | None:
        """The number of components that `size` asks for."""
        return None if self._size is None else _vector_length(self._size, values)

    def _bound(self, values: Values, layout: Layout | None = None) -> Sampler:
        length = self._length(values)
        if length is None:
            return self._created(values, layout, None)
        sampler = self._created(values, layout or Layout((1,)), length)
        return Repeated(sampler, length)

    def _created(self, values: Values, layout: Layout | None, length: int | None) -> Sampler:
        """With a `length`, it is the sampler for draws whose first axis is the components."""
        given = {k: v for k, v in self.arguments.items() if k in self.blueprint.parameters}
        found = {k: _evaluated(v, values, layout, length) for k, v in given.items()}
        if layout is None:
            return self.blueprint.create(found)
        draws_vectors = length is None and self._may_draw_vectors(found)
        for name, written in given.items():
            if draws_vectors and isinstance(written, _Varying) and not self._is_built_in:
                found[name] = written.evaluate(values, layout=layout)
            try:
                found[name] = self._shaped(name, found[name], layout, length, draws_vectors)
            except ConfigError as error:
                raise error.under(name) from None
        return self.blueprint.create(found)

    def _shaped(
        self, name: str, value: object, layout: Layout, length: int | None, draws_vectors: bool
    ) -> object:
        """A parameter's value, with its rows and its components where the draws have theirs."""
        written, hint = self.arguments[name], self.blueprint.parameters[name].hint
        takes = _kinds(hint)
        if length is not None and isinstance(value, dict) and _has_real_items(hint):
            return {
                key: _components_first(x, layout, length, not isinstance(written[key], _Varying))
                for key, x in value.items()
            }
        may_be_real = takes >= _REAL or (Any in takes and isinstance(written, _Varying))
        if length is not None and may_be_real:
            return _components_first(value, layout, length, not isinstance(written, _Varying))
        if not (self._is_built_in and isinstance(value, np.ndarray) and any(formulas_in(written))):
            return value
        if np.ndarray not in takes and value.ndim > isinstance(written, list):
            raise ConfigError("must be the same for all rows, so it cannot use their variables")
        if float in takes and draws_vectors and isinstance(written, _Varying):
            return value[..., None] if layout.is_by_row(value) else value
        if float in takes and not draws_vectors and layout.is_vector(value):
            raise ConfigError(
                f"is a vector, but {self.blueprint.name} draws one number for each row; take one "
                f"component, or add size={value.shape[-1]}"
            )
        return value

    def _may_draw_vectors(self, found: Values) -> bool:
        inner = [sampler for value in found.values() for sampler in _laws(value)]
        if inner and self._is_built_in:
            return any(sampler.dimension for sampler in inner)
        target = self.blueprint.target
        return not self.blueprint.is_function and target.dimension is not Sampler.dimension

    @property
    def _is_built_in(self) -> bool:
        return _is_built_in(self.blueprint.target)

    def _draw(self, rng: np.random.Generator, layout: Layout, values: Values) -> Array:
        """A draw for each row. Data sets that lie end to end are drawn apart where it matters."""
        if layout.counts is None:
            return self.bind(values, layout).sample(rng, layout.shape)
        if _acts_on_each_row(self, [name for name, x in values.items() if np.ndim(x)]):
            sampler = self.bind(values, layout)
            if sampler.independent:
                return sampler.sample(rng, layout.shape)
            if hasattr(sampler, "_sample_end_to_end"):
                return np.asarray(sampler._sample_end_to_end(rng, layout))
        formulas = list(formulas_in(self))
        used = {k: x for k, x in values.items() if any(f.uses(k) for f in formulas)}
        return layout.by_rectangles(lambda part, own: self._draw(rng, part, own), used)

    def _chain_labels(self, n: int) -> Array | None:
        """As `Sampler._chain_labels`, though its parameters may be formulas not yet evaluated."""
        if self._constant:
            return self._constant._chain_labels(n)
        inner = [law for value in self.arguments.values() for law in _laws(value)]
        own = getattr(self.blueprint.target, "_labels_for", None)
        return own(self.arguments, n) if own else chain_labels_of(inner, n)

    @property
    def _holds_allocation(self) -> bool:
        """Whether its sampler, or one inside it, shares out the units among groups."""
        inner = [law for value in self.arguments.values() for law in _laws(value)]
        allocates = getattr(self.blueprint.target, "_allocates", False)
        return allocates or any(law._holds_allocation for law in inner)

    def identity(self) -> dict[str, object]:
        def plain(value: object) -> object:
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
        if self._size is not None:
            changed[SIZE] = identity(self._size)
        return {"name": self.blueprint.name, **changed}


class _Varying(Formula):
    """A formula that stands for a number. Other formulas are parameters in their own right."""


def _kinds(hint: object) -> set[object]:
    """The types that a hint allows."""
    origin, members = split_hint(hint)
    return {split_hint(m)[0] for m in members} if origin is types.UnionType else {origin}


def _has_real_items(hint: object) -> bool:
    origin, members = split_hint(hint)
    return origin in MAPPINGS and bool(members) and _kinds(members[1]) >= _REAL


def _is_built_in(target: object) -> bool:
    return str(getattr(target, "__module__", "")).startswith("simexp.plugins.")


def _acts_on_each_row(value: object, arrays: list[str]) -> bool:
    """Whether a law is known to treat its last axis as nothing but separate draws.

    A user's code may do anything along it. So may a parameter that takes no number for each row,
    if it is given one of the `arrays`, as in `resample(i)` or `assign(10 / n)`.
    """
    if isinstance(value, Law):
        for name, written in value.arguments.items():
            parameter = value.blueprint.parameters.get(name)
            takes = _kinds(parameter.hint) if parameter else _REAL
            is_by_row = np.ndarray in takes and (float in takes or isinstance(written, list))
            if isinstance(written, _Varying | list) and not is_by_row:
                items = written if isinstance(written, list) else [written]
                if any(isinstance(f, _Varying) and f.uses(k) for f in items for k in arrays):
                    return False
        return value._is_built_in and _acts_on_each_row(value.arguments, arrays)
    if isinstance(value, Sampler):
        return _is_built_in(type(value)) and _acts_on_each_row(value.arguments(), arrays)
    if isinstance(value, dict):
        return _acts_on_each_row(list(value.values()), arrays)
    if isinstance(value, list | tuple):
        return all(_acts_on_each_row(item, arrays) for item in value)
    return isinstance(value, _Varying) or not callable(getattr(value, "source", None))


def _with_formulas(hint: object, value: object, registry: Registry | None) -> object:
    """A parameter's written value, with samplers read as laws and numbers' texts as formulas."""
    origin, members = split_hint(hint)
    origins = _kinds(hint)
    if value is not None and any(is_subclass(o, Sampler) for o in origins):
        inner = Law.read(value, registry)
        if inner._size is not None:
            raise ConfigError("belongs to the outermost distribution", SIZE)
        return inner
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


def _laws(value: object) -> list[Any]:
    """The laws and samplers that a parameter holds."""
    items = value if isinstance(value, list | tuple) else [value]
    return [item for item in items if isinstance(item, Law | Sampler)]


def _evaluated(
    value: Any, values: Values, layout: Layout | None = None, length: int | None = None
) -> Any:
    if isinstance(value, _Varying):
        return value.evaluate(values) if layout is None else value._for_rows(values, layout)
    if isinstance(value, Law):
        return (
            value.bind(values, layout) if length is None else value._created(values, layout, length)
        )
    if isinstance(value, dict):
        return {key: _evaluated(item, values, layout, length) for key, item in value.items()}
    if not isinstance(value, list):
        return value
    items = [_evaluated(item, values, layout, length) for item in value]
    if any(isinstance(item, _Varying) for item in value):  # a vector, with its components last
        return np.stack(np.broadcast_arrays(*items), axis=-1)
    return items
