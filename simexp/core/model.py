"""The kind of plugin that simulates data sets."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from simexp.core.errors import ConfigError, suggest
from simexp.core.plugin import Plugin
from simexp.core.sampler import Sampler

BLOCK_VALUES = 2**16
MAX_BLOCK = 4096


@dataclass(frozen=True)
class Model(Plugin):
    """Simulates whole data sets. Write `simulate` or, for speed, `simulate_block`."""

    kind: ClassVar[str] = "model"

    def simulate(self, rng: np.random.Generator) -> Any:
        """One data set: an array, a dict of columns, a DataFrame, or one in a `Simulated`."""
        raise NotImplementedError

    def simulate_block(self, rng: np.random.Generator, size: int) -> Any:
        """`size` data sets, as an array or a dict of arrays with a leading replicate axis."""
        raise NotImplementedError

    def truth(self) -> Mapping[str, float]:
        """The true value of each term that the model knows."""
        return {}

    def marginal(self, column: str | None) -> Sampler | None:
        """The distribution of one value of a column (None: the only one), where it is known."""
        return None

    @property
    def in_blocks(self) -> bool:
        return type(self).simulate_block is not Model.simulate_block

    @property
    def diagnoses(self) -> bool:
        """Whether the model's `Simulated` holds diagnostics."""
        return False

    @property
    def values_per_replicate(self) -> int:
        """About how many values a column holds. It sets the block size, and so the streams."""
        n = self.arguments().get("n")
        return int(n) if isinstance(n, int | float) and n >= 1 else 128

    @property
    def block_size(self) -> int:
        return min(max(BLOCK_VALUES // self.values_per_replicate, 1), MAX_BLOCK)

    def at(self, values: Mapping[str, float]) -> Self:
        """The same model at other values of its parameters, named by dotted paths."""
        changes: dict[str, Any] = {}
        current = self.arguments()
        for path, value in values.items():
            head, _, rest = path.partition(".")
            changes[head] = _set(changes.get(head, _get(current, head)), rest, value)
        return self.replace(**changes)


def _get(values: Mapping[str, Any], key: str) -> Any:
    if key not in values:
        raise ConfigError(f"no such parameter; {suggest(key, values)}", key)
    return values[key]


def _set(holder: Any, path: str, value: float) -> Any:
    if not path:
        return value
    head, _, rest = path.partition(".")
    if isinstance(holder, Plugin):
        return holder.replace(**{head: _set(_get(holder.arguments(), head), rest, value)})
    if isinstance(holder, Mapping):
        return {**holder, head: _set(_get(holder, head), rest, value)}
    raise ConfigError("no such parameter", path)
