from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from simexp import Chart, Columns, Estimator, Layer, Model, Terms, Traits, param
from simexp.stats.truths import confirmed
from simexp.toolkit import Block
from simexp.toolkit import Statistics as Library

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Statistics(Estimator):
    """Any summary statistics, each a term. The report plots them against a grid's first factor."""

    example = "statistics([skewness, quantile(0.9)])"

    statistics: Library = param("Label -> formula of the columns, or a list.")

    def estimate_block(self, data: Columns) -> Terms:
        values = self.statistics.of(Block(data, len(next(iter(data.values())))), data)
        return dict(zip(self.statistics.items, values.T, strict=True))

    @property
    def traits(self) -> Traits:
        return super().traits.replace(assumes_independence=False)

    def truth(self, model: Model) -> Mapping[str, float]:
        """A label of the user's names its truth. A bare `mean` only happens to have that name."""
        stated = model.truth()
        bare = [label for label, item in self.statistics.items.items() if item.written == label]
        claims = {label: stated[label] for label in bare if label in stated}
        return {**stated, **confirmed(self, model, claims)}

    def charts(self, rows: pd.DataFrame) -> Sequence[Chart]:
        factors = list(rows.columns[: rows.columns.get_loc("replicate")])
        if len(factors) != 1 or rows[factors[0]].dtype.kind not in "if":
            return []
        charts = []
        for term, own in rows.groupby("term", sort=False):
            by_level = own.groupby(factors[0])
            x, exact = by_level.size().index, by_level["truth"].mean()
            low, high = [by_level["estimate"].quantile(p) for p in (0.025, 0.975)]
            layers = [
                Layer("band", x, low, high, label="95% of data sets", muted=True),
                Layer("points", x, by_level["estimate"].mean(), label="simulated mean"),
            ]
            if exact.notna().any():
                layers.append(Layer("line", x, exact, label="exact"))
            charts.append(Chart(str(term), layers, factors[0], str(term)))
        return charts
