"""The kind of plugin that simulates data sets."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from simexp.base.arrays import Array, Columns
from simexp.base.plugin import Plugin, Record
from simexp.base.sampler import Sampler
from simexp.errors import ConfigError, suggest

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
        """Whether it simulates a block of replicates at a time."""
        return type(self).simulate_block is not Model.simulate_block

    @property
    def diagnoses(self) -> bool:
        """Whether the model's `Simulated` holds diagnostics."""
        return False

    def _chain_labels(self) -> Array | None:
        """The Markov chain that each row comes from; None if no column is drawn by one."""
        return None

    @cached_property
    def _has_chains(self) -> bool:
        return self._chain_labels() is not None

    @property
    def _population(self) -> Model | None:
        """The model with every unit observed, if its truths are only parameters' names."""
        return None

    @property
    def values_per_replicate(self) -> int:
        """About how many values a column holds. It sets the block size, and so the streams."""
        n = self.arguments().get("n")
        return int(n) if isinstance(n, int | float) and n >= 1 else 128

    @property
    def block_size(self) -> int:
        """The replicates in a block, which follow from `values_per_replicate`."""
        return min(max(BLOCK_VALUES // self.values_per_replicate, 1), MAX_BLOCK)

    def _named_values(self) -> dict[str, Any]:
        """What a study's `truth` formulas may name."""
        return self.arguments()

    @classmethod
    def _also_required(cls, given: Mapping[str, object]) -> tuple[str, ...]:
        """The parameters that default to None, but are needed when `given` are the ones set."""
        return ()

    def given(self, data: Columns) -> Self:
        """The model for data sets like this one: as many rows, and any covariates held fixed."""
        rows = len(next(iter(data.values())))
        return self.replace(n=rows) if "n" in self.arguments() else self

    def path_of(self, name: str) -> str:
        """The dotted path of a parameter. A key of a mapping, such as `b1`, may stand alone."""
        arguments = self.arguments()
        holders = [
            key
            for key, value in arguments.items()
            if isinstance(value, Mapping) and isinstance(value.get(name), int | float)
        ]
        return f"{holders[0]}.{name}" if holders and name not in arguments else name

    def value_of(self, name: str) -> float | None:
        """The value of a parameter that is a number; None if there is no such parameter."""
        value: Any = self
        for key in self.path_of(name).split("."):
            value = parts_of(value).get(key)
        return float(value) if type(value) in (int, float) else None

    def at(self, values: Mapping[str, float]) -> Self:
        """The same model at other values of some parameters."""
        return _changed(self, {self.path_of(name): value for name, value in values.items()})


def parts_of(holder: object) -> dict[str, Any]:
    """What a record, mapping or sequence holds, by key."""
    if isinstance(holder, Record):
        return holder.arguments()
    if isinstance(holder, tuple | list):
        return {str(position): item for position, item in enumerate(holder)}
    return dict(holder) if isinstance(holder, Mapping) else {}


def _changed(holder: object, values: Mapping[str, float]) -> Any:
    """A copy of a record, mapping or sequence, with new values at some dotted paths."""
    if "" in values:
        return values[""]
    parts, below = parts_of(holder), defaultdict[str, dict[str, float]](dict)
    for path, value in values.items():
        head, _, rest = path.partition(".")
        if head not in parts:
            raise ConfigError(f"no such parameter; {suggest(head, parts)}", head)
        below[head][rest] = value
    changes = {key: _changed(parts[key], inner) for key, inner in below.items()}
    if isinstance(holder, Record):
        return holder.replace(**changes)
    if isinstance(holder, Mapping):
        return parts | changes
    return tuple((parts | changes).values())
