"""The base classes of everything that a config can build."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from simexp.base.parameters import Parameter, class_parameters

Converter = Callable[[Parameter, object], object]
_convert: Converter


def convert_fields_with(converter: Converter) -> None:
    """A field may name another plugin, so reading one takes the registry, which rests on this.

    `simexp.registry.convert` hands in its converter when it is imported, as it is with simexp.
    """
    global _convert
    _convert = converter


@dataclass(frozen=True)
class Record:
    """A frozen dataclass whose fields are converted and checked when it is made."""

    shorthand: ClassVar[str | None] = None
    """The field that a bare value in a config stands for."""

    def __post_init__(self) -> None:
        for name, parameter in class_parameters(type(self)).items():
            object.__setattr__(self, name, _convert(parameter, getattr(self, name)))
        self.validate()

    def validate(self) -> None:
        """Override to check rules that span several fields. Raise `ConfigError`."""

    def arguments(self) -> dict[str, Any]:
        """The value of each parameter."""
        return {name: getattr(self, name) for name in class_parameters(type(self))}

    def replace(self, **changes: object) -> Self:
        """A copy with some parameters changed."""
        return type(self)(**{**self.arguments(), **changes})


@dataclass(frozen=True)
class Plugin(Record):
    """A record chosen by name from the registry."""

    kind: ClassVar[str]
    name: ClassVar[str]
    """The name in configs. It defaults to the class's name in snake case."""

    example: ClassVar[str] = ""
    """A call with typical parameters, for the docs and for `simexp check-plugin`."""
    example_study: ClassVar[Mapping[str, Any]] = {}
    """For a method that needs particular data: the `model` or `integral` to check it on."""

    def __init_subclass__(cls, **kwargs: object) -> None:
        super().__init_subclass__(**kwargs)
        if "name" not in cls.__dict__:
            words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", cls.__name__)
            cls.name = words.lower()
        cls.example = cls.__dict__.get("example", "")
