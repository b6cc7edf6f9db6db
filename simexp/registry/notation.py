"""The base of parameter types that have a written form of their own."""

from __future__ import annotations

from typing import Any, Self

from simexp.registry.lookup import Registry


class Notation:
    """A parameter type with a written form of its own, such as a formula."""

    @classmethod
    def from_config(cls, value: Any, registry: Registry | None) -> Self:
        """Read the written form. Raise `ConfigError` where it is wrong."""
        raise NotImplementedError

    def to_config(self) -> Any:
        """The written form."""
        raise NotImplementedError

    def identity(self) -> Any:
        """What is hashed: the same for written forms that mean the same."""
        return self.to_config()

    @classmethod
    def unfold(cls, value: Any, registry: Registry | None) -> Any:
        """The written form as a mapping, where a dotted path may reach into it."""
        return value
