from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from simexp import (
    Chart,
    Checker,
    Columns,
    ConfigError,
    Estimate,
    Estimator,
    Layer,
    StudyError,
    Terms,
    Traits,
    Wrapper,
    param,
    suggest,
)
from simexp.toolkit import Fitter, covers, own_or_normal

if TYPE_CHECKING:
    import pandas as pd

_MAX_LINES = 6


@dataclass(frozen=True)
class Sensitivity(Wrapper, Checker):
    """Runs an unchanged analysis over a grid that breaks an assumption by degrees.

    Its rows are the estimator's own. After the run it reports the level of the factor at which
    bias or coverage first leaves its tolerance.
    """

    example = "sensitivity(mean, 'model.n', coverage=0.9)"
    example_study: ClassVar[Mapping[str, object]] = {
        "model": "iid(sampler=exponential)",
        "grid": {"model.n": [20, 5]},
    }

    estimator: Estimator = param("The analysis.")
    factor: str = param("The grid's factor that breaks the assumption, mildest level first.")
    bias: float | None = param("The largest acceptable bias, either way.", default=None, above=0)
    coverage: float | None = param("The least acceptable coverage.", default=None, above=0, below=1)
    terms: tuple[str, ...] = param("The terms to watch; by default all with a truth.", default=())

    def validate(self) -> None:
        if self.bias is None and self.coverage is None:
            raise ConfigError("needs a tolerance: `bias`, `coverage` or both")

    def validate_factors(self, factors: Sequence[str]) -> None:
        if self.factor not in factors:
            raise ConfigError.about(
                "factor", self.factor, f"is not in the grid; {suggest(self.factor, factors)}"
            )

    def estimate_block(self, data: Columns, rng: np.random.Generator | None = None) -> object:
        asked = {"rng": rng} if Traits.of(self.estimator).random else {}
        return self.estimator.estimate_block(data, **asked)

    def check(self, data: Columns, rng: np.random.Generator) -> Terms:
        fit = Fitter(self.estimator, data).one(data, rng)
        return {term: Estimate(**fields) for term, fields in fit.items()}

    def charts(self, rows: pd.DataFrame) -> Sequence[Chart]:
        others = [
            name
            for name in rows.columns[: rows.columns.get_loc("replicate")]
            if name != self.factor
        ]
        rows = rows[rows["truth"].notna() & np.isfinite(rows["estimate"])]
        if self.terms:
            rows = rows[rows["term"].isin(self.terms)]
        if rows.empty:
            raise StudyError("no term to watch has a truth")
        bounds = own_or_normal(
            *(rows[name] for name in ("estimate", "std_error", "conf_low", "conf_high"))
        )
        rows = rows.assign(
            bias=rows["estimate"] - rows["truth"], coverage=covers(*bounds, rows["truth"])
        )
        limits = {}
        if self.bias is not None:
            limits["bias"] = (-self.bias, self.bias)
        if self.coverage is not None:
            limits["coverage"] = (self.coverage, math.inf)
        charts = []
        for term, own in rows.groupby("term", sort=False):
            for measure, ends in limits.items():
                if own[measure].notna().any():
                    charts.append(self._chart(str(term), measure, ends, own, others))
        return charts

    def _chart(
        self,
        term: str,
        measure: str,
        ends: tuple[float, float],
        rows: pd.DataFrame,
        others: list[str],
    ) -> Chart:
        layers = [Layer("hline", y=list(ends), label="tolerance", muted=True)]
        sentences: list[str] = []
        groups = rows.groupby(others, sort=False) if others else [((), rows)]
        for levels, own in groups:
            found = own.groupby(self.factor, sort=False)[measure].agg(["mean", "sem"])
            x = found.index if found.index.dtype.kind in "if" else np.arange(len(found))
            where = ", ".join(f"{name}={level}" for name, level in zip(others, levels, strict=True))
            if len(sentences) < _MAX_LINES:
                mean, half = found["mean"], 1.96 * found["sem"]
                layers.append(Layer("band", x, mean - half, mean + half, muted=True))
                layers.append(Layer("line", x, mean, label=where))
            opening = f"With {where}, the" if where else "The"
            sentences.append(f"{opening} {measure} of {term} {self._finding(found, ends)}.")
        return Chart(f"{measure} of {term}", layers, self.factor, measure, " ".join(sentences))

    def _finding(self, found: pd.DataFrame, ends: tuple[float, float]) -> str:
        levels, value = found.index.tolist(), found["mean"].to_numpy()
        excess = np.maximum(ends[0] - value, value - ends[1])
        limit = self.bias if math.isfinite(ends[1]) else self.coverage
        tolerance = f"the tolerance of {limit:g}"
        first = int(np.argmax(excess > 0)) if (excess > 0).any() else len(levels)
        unsure = (np.abs(excess) < 2 * found["sem"].to_numpy())[: first + 1].any()
        doubt = ", though Monte Carlo error leaves that open" if unsure else ""
        if first == len(levels):
            return f"stays within {tolerance} at every level of {self.factor}{doubt}"
        if first == 0:
            return f"is outside {tolerance} already at {self.factor} = {levels[0]}{doubt}"
        text = f"leaves {tolerance} between {self.factor} = {levels[first - 1]} and {levels[first]}"
        if found.index.dtype.kind in "if":
            crossed = ends[0] if value[first] < ends[0] else ends[1]
            share = (crossed - value[first - 1]) / (value[first] - value[first - 1])
            text += f" (near {levels[first - 1] + share * (levels[first] - levels[first - 1]):.2g})"
        return text + doubt
