"""What the estimators that simulate a model share."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from simexp import Array, Columns, ConfigError, Estimator, Model, param
from simexp.toolkit import (
    INNER_MODEL,
    Block,
    Free,
    Space,
    check_free,
    simulate,
    true_values,
    unlike_the_data,
)

SEEDS_ITSELF = (
    "the model gives the same data set every time; it must draw from the `rng` that it is given, "
    "and not from a generator that it seeds itself"
)


@dataclass(frozen=True)
class Simulating(Estimator):
    model: Model = param(
        "The model to fit. It takes its size and covariates from the data.", **INNER_MODEL
    )
    parameters: dict[str, Free] = param(
        "The model's free parameters: name or path -> start, or {start, low, high}."
    )

    def validate(self) -> None:
        check_free(self.model, self.parameters)

    def simulator(
        self, data: Columns
    ) -> Callable[[Array, int, np.random.Generator], Iterator[Block]]:
        """Gives `count` data sets like this one; none at parameters that the model refuses."""
        model, space = self.model.given(data), Space(self.parameters)

        def blocks(theta: Array, count: int, rng: np.random.Generator) -> Iterator[Block]:
            with contextlib.suppress(ConfigError), space.forgiving(theta):
                yield from simulate(model.at(space.named(theta)), rng, count, data)

        return blocks

    def _model_at(self, data: Columns, theta: Array) -> Model:
        return self.model.given(data).at(Space(self.parameters).named(theta))

    def _unlike(self, data: Columns, theta: Array, may_be_longer: bool = False) -> str | None:
        """A warning if the data sets at this fit cannot stand in for the data."""
        with contextlib.suppress(ConfigError):
            model = self._model_at(data, theta)
            return unlike_the_data(model, data, self.parameters, may_be_longer)
        return None

    def truth(self, model: Model) -> Mapping[str, float]:
        return true_values(model, self.parameters)


def stacked(values: Iterator[Array], count: int, width: int) -> Array:
    """(count, width), all NaN if the model gave out before the end."""
    found = np.concatenate([np.empty((0, width)), *values])
    return found if len(found) == count else np.full((count, width), np.nan)
