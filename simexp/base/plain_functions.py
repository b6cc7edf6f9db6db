"""Plain functions, standing in for plugins of each kind."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from simexp.base.arrays import Array, Columns, DataSet, unmasked
from simexp.base.methods import Checker, Estimator, Integrator, defaults_of
from simexp.base.model import Model
from simexp.base.parameters import Parameter, function_parameters, signature_of
from simexp.base.plugin import Plugin
from simexp.base.sampler import Generator, Sampler, Shape

F = TypeVar("F", bound=Callable[..., object])


def block(function: F) -> F:
    """Mark a plain function as written for a block of replicates.

    A model is then called as `(rng, size, ...)`; its arrays, and those that an estimator takes
    and returns, have a leading replicate axis. An estimator may take `(data, rng)`.
    """
    function.simexp_block = True  # type: ignore[attr-defined]
    return function


def function_name(function: object) -> str:
    try:
        function = getattr(function, "func", function)
        return str(getattr(function, "__name__", type(function).__name__)).strip("<>")
    except Exception:  # as from a dict whose keys serve as attributes
        return type(function).__name__


@dataclass(frozen=True)
class FunctionPlugin(Plugin):
    """A function, and the values given for its parameters."""

    function: Any
    keywords: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", function_name(self.function))

    @classmethod
    def parameters_of(cls, function: Callable[..., object]) -> dict[str, Parameter]:
        return function_parameters(function, cls.supplied(function))

    @classmethod
    def supplied(cls, function: Callable[..., object]) -> set[str]:
        """The arguments that simexp passes: the first, and `rng` wherever it stands."""
        return {*list(signature_of(function))[:1], "rng"}

    @classmethod
    def takes_any(cls, function: Callable[..., object], name: str) -> bool:
        """Whether a `**parameters` in its signature would take a parameter of this name."""
        if cls.kind not in ("model", "estimator", "checker") or name in cls.supplied(function):
            return False
        try:
            arguments = inspect.signature(function).parameters.values()
        except ValueError:
            return False
        return any(argument.kind is argument.VAR_KEYWORD for argument in arguments)

    @property
    def in_blocks(self) -> bool:
        return hasattr(self.function, "simexp_block")

    def arguments(self) -> dict[str, Any]:
        parameters = self.parameters_of(self.function)
        return {**{name: p.default for name, p in parameters.items()}, **self.keywords}

    def _entry_defaults(self) -> Mapping[str, object]:
        return defaults_of(self.function)

    def replace(self, **changes: object) -> Self:
        return type(self)(self.function, {**self.keywords, **changes})


@dataclass(frozen=True)
class _Drawing(FunctionPlugin):
    """A sampler or a model. It gets the generator as `rng`, or else as its first argument."""

    @classmethod
    def supplied(cls, function: Callable[..., object]) -> set[str]:
        names = list(signature_of(function))
        supplied = {"rng"} if "rng" in names else set(names[:1])
        if cls.kind == "sampler" or hasattr(function, "simexp_block"):
            supplied.add("size")
        return supplied

    @cached_property
    def _rng_by_name(self) -> bool:
        return "rng" in list(signature_of(self.function))[1:]

    def _draw(self, rng: np.random.Generator, **size: int | Shape) -> object:
        if self._rng_by_name:
            return self.function(rng=rng, **size, **self.keywords)
        try:
            return self.function(rng, **size, **self.keywords)
        except TypeError as error:
            first = next(iter(signature_of(self.function).values()), None)
            is_for_a_number = first is not None and type(first.default) in (int, float)
            if not (is_for_a_number or "takes 0 positional" in str(error)):
                raise
            raise TypeError(
                f"{error} (the first argument of {self.name} is given the random generator; if it "
                "is meant for something else, put `rng` before it)"
            ) from error


@dataclass(frozen=True)
class FunctionGenerator(FunctionPlugin, Generator):
    def bit_generator(self, seed: np.random.SeedSequence) -> np.random.BitGenerator:
        return self.function(seed, **self.keywords)


@dataclass(frozen=True)
class FunctionSampler(_Drawing, Sampler):
    def sample(self, rng: np.random.Generator, size: Shape) -> Array:
        return np.asarray(unmasked(self._draw(rng, size=size)))


@dataclass(frozen=True)
class FunctionModel(_Drawing, Model):
    def simulate(self, rng: np.random.Generator) -> object:
        return self._draw(rng)

    def simulate_block(self, rng: np.random.Generator, size: int) -> object:
        return self._draw(rng, size=size)


@dataclass(frozen=True)
class FunctionEstimator(FunctionPlugin, Estimator):
    def estimate(self, data: DataSet, **rng: np.random.Generator) -> object:
        return self.function(data, **rng, **self.keywords)

    def estimate_block(self, data: Columns, **rng: np.random.Generator) -> object:
        return self.function(data, **rng, **self.keywords)


@dataclass(frozen=True)
class FunctionChecker(FunctionPlugin, Checker):
    @classmethod
    def supplied(cls, function: Callable[..., object]) -> set[str]:
        return super().supplied(function) | {"model"}

    def check(self, data: DataSet, **context: object) -> object:
        return self.function(data, **context, **self.keywords)


@dataclass(frozen=True)
class FunctionIntegrator(FunctionPlugin, Integrator):
    def integrate(self, integral: object, **rng: np.random.Generator) -> object:
        return self.function(integral, **rng, **self.keywords)


ADAPTERS: dict[str, type[FunctionPlugin]] = {
    adapter.kind: adapter
    for adapter in (
        FunctionGenerator,
        FunctionSampler,
        FunctionModel,
        FunctionIntegrator,
        FunctionEstimator,
        FunctionChecker,
    )
}
