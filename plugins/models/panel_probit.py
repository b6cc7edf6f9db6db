from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np

import simexp
from simexp import Array, Columns, ConfigError, Simulated, param
from simexp.stats.design.linear_model import LinearModel


@dataclass(frozen=True)
class PanelProbit(LinearModel):
    """A probit for n units over several periods, with errors of variance 1 correlated in a unit.

    Its columns include `id` and `time`, which the covariates' formulas may use.
    """

    example = "panel_probit(100, {intercept: 0.3, x: 1}, errors=ar1)"

    periods: int = param("Periods for each unit.", default=4, at_least=1, at_most=10_000)
    errors: Literal["random_effect", "ar1"] = param(
        "random_effect: any two periods have correlation rho. ar1: rho to the power of "
        "their distance.",
        default="random_effect",
    )
    rho: float = param("The correlation.", default=0.5, above=-1, below=1)
    constant: tuple[str, ...] = param(
        "Covariates that keep their first value in a unit.", default=()
    )
    observed: Array | None = param(
        "The [unit, period] of each row, from 0, for a panel that is not balanced.",
        default=None,
        at_least=0,
    )

    def validate(self) -> None:
        if self.observed is not None and not (
            self.observed.ndim == 2
            and self.observed.shape[1] == 2
            and (self.observed < [self.n, self.periods]).all()
        ):
            raise ConfigError("must list [unit, period] pairs, below n and periods", "observed")
        super().validate()
        if self.errors == "random_effect" and self.rho < 0:
            raise ConfigError.about("rho", self.rho, "must be at least 0 for a random effect")
        for name in self.constant:
            if name not in self._covariates:
                raise ConfigError.about("constant", name, "is not a covariate")

    @cached_property
    def _index(self) -> tuple[Array, Array]:
        if self.observed is None:
            return np.divmod(np.arange(self.n * self.periods), self.periods)
        return self.observed[:, 0].astype(int), self.observed[:, 1].astype(int)

    @property
    def rows(self) -> int:
        return self.n * self.periods if self.observed is None else len(self.observed)

    def constants(self) -> dict[str, object]:
        layout = dict(zip(("id", "time"), self._index, strict=True))
        return super().constants() | {k: v for k, v in layout.items() if k not in self._covariates}

    def simulate_block(self, rng: np.random.Generator, size: int) -> Columns | Simulated:
        unit, period = self._index
        columns = self.draw_covariates(rng, size)
        _, first, place = np.unique(unit, return_index=True, return_inverse=True)
        for name in self.constant:
            columns[name] = columns[name][:, first[place]]
        shocks = rng.standard_normal((size, self.n, self.periods))
        if self.errors == "random_effect":
            effect = rng.standard_normal((size, self.n, 1))
            shocks = math.sqrt(self.rho) * effect + math.sqrt(1 - self.rho) * shocks
        else:
            for t in range(1, self.periods):
                shocks[..., t] = (
                    self.rho * shocks[..., t - 1] + math.sqrt(1 - self.rho**2) * shocks[..., t]
                )
        latent = self.add_predictor(shocks[:, unit, period], columns)
        layout = {
            "id": np.broadcast_to(unit, latent.shape),
            "time": np.broadcast_to(period, latent.shape),
        }
        return self._marked({**columns, **layout, self.response: (latent > 0).astype(float)}, [])

    def truth(self) -> Mapping[str, float]:
        return {**super().truth(), "rho": self.rho}

    def given(self, data: Columns) -> Self:
        unit = np.unique(simexp.column(data, "id"), return_inverse=True)[1]
        period = simexp.column(data, "time") - simexp.column(data, "time").min()
        return self.replace(
            n=unit.max() + 1,
            periods=period.max() + 1,
            observed=np.column_stack([unit, period]),
            covariates=self.observed_covariates(data),
            constant=(),
        )
