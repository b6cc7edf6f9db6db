from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from simexp import Array, Chart, Columns, ConfigError, Estimate, Layer, Model, Terms, param
from simexp.stats.simulation.checker import (
    Alternative,
    FittedModel,
    SimulationChecker,
    monte_carlo_test,
    reference_chart,
)
from simexp.toolkit import RESIDUAL, Block, Statistics

MATCHED = "the fit already matches this statistic, so it tests next to nothing"
_SHOWN = 8


@dataclass(frozen=True)
class Predictive(SimulationChecker):
    """Fits a model, simulates from the fit, and compares statistics of the data with theirs.

    Covariates are held fixed, and statistics of `residual` come from a refit to each data set.
    """

    example = "predictive(ols, [skewness(residual)])"
    example_study: ClassVar[Mapping[str, object]] = {
        "model": "regression(60, {intercept: 1, x: 2})"
    }

    statistics: Statistics = param("Label -> formula of the columns and `residual`, or a list.")
    alternative: Alternative = param("Which values count against the model.", default="two_sided")

    def validate(self) -> None:
        if not self.statistics:
            raise ConfigError("must list at least one", "statistics")

    def check(self, data: Columns, model: Model | None, rng: np.random.Generator) -> Terms:
        fitted = FittedModel(self, data, model, rng)
        residuals = any(statistic.uses_residuals for statistic in self.statistics.items.values())
        observed = self.statistics.observed(data, fitted.observed(residuals))
        enough = 30 + 10 * len(fitted.estimates)  # refits to tell what the fit matches
        values: list[Array] = []
        refits: list[Array] = []
        examples = None
        for block in fitted.blocks():
            if examples is None:
                examples = _first(block, _SHOWN)
            wanted = enough - sum(map(len, refits))
            if residuals:
                refits.append(fitted.refit(block))
                block = fitted.with_residuals(block, refits[-1])
            elif wanted > 0:
                refits.append(fitted.refit(_first(block, wanted)))
            values.append(self.statistics.of(block, data))

        assert examples is not None
        terms: dict[str, Estimate | Chart] = dict(_pictures(data, examples))
        estimates = np.concatenate(refits)
        sizes = self._sizes(fitted.observed(residuals), observed, data, rng)
        for name, value, size, simulated in zip(
            self.statistics.items, observed, sizes, np.concatenate(values).T, strict=True
        ):
            reference = simulated[np.isfinite(simulated)]
            fitted.warning(reference.size)
            is_fixed = np.ptp(reference) <= 1e-10 * max(abs(value), size)
            matched = is_fixed or _explained(simulated[: len(estimates)], estimates) > 0.9
            warning = fitted.warning(reference.size, MATCHED if matched else None)
            if is_fixed and abs(value - reference[0]) <= 10 * np.ptp(reference):
                reference = np.full_like(reference, value)  # they differ by rounding alone
            tested = monte_carlo_test(name, value, reference, self.alternative, warning)
            terms |= tested
            chart = reference_chart(name, tested[name], reference)
            if matched:
                chart = dataclasses.replace(chart, caption=f"{name}: {MATCHED}.")
            terms[f"chart of {name}"] = chart
        return terms

    def _sizes(
        self, block: Block, observed: Array, data: Columns, rng: np.random.Generator
    ) -> Array:
        """How far each statistic moves when the residuals are disturbed.

        This tells one that the fit pins at 0, such as the mean residual, from one that is small.
        """
        if RESIDUAL not in block.data:
            return np.zeros(len(observed))
        noisy = block.data[RESIDUAL] * rng.exponential(size=block.data[RESIDUAL].shape)
        disturbed = block._replace(data={**block.data, RESIDUAL: noisy})
        return np.abs(self.statistics.of(disturbed, data)[0] - observed)


def _first(block: Block, count: int) -> Block:
    keep = None if block.keep is None else block.keep[:count]
    return Block({name: x[:count] for name, x in block.data.items()}, min(block.size, count), keep)


def _explained(values: Array, estimates: Array) -> float:
    """The share of a statistic's variance that the refitted parameters account for.

    It is the adjusted R^2 of `values` (data sets,) on `estimates` (data sets, terms).
    """
    usable = np.isfinite(values + estimates.sum(axis=1))
    y, x = values[usable], estimates[usable]
    spare = len(y) - x.shape[1] - 1
    if spare < 5 or not y.std():
        return 0.0
    x, y = (x - x.mean(axis=0)) / (x.std(axis=0) + 1e-300), y - y.mean()
    return float(1 - np.square(y - x @ np.linalg.lstsq(x, y)[0]).sum() / spare / y.var(ddof=1))


def _pictures(data: Columns, examples: Block) -> Iterator[tuple[str, Chart]]:
    """The first simulated column of the data, beside the same in some simulated data sets."""
    shared = [
        name
        for name, x in examples.data.items()
        if name in data and x.ndim == 2 and data[name].dtype.kind in "fiu"
    ]
    fixed = [name for name in shared if np.array_equal(examples.data[name][0], data[name])]
    drawn = [name for name in shared if name not in fixed]
    if not drawn:
        return
    name = drawn[-1]
    own = data[name][np.isfinite(data[name])]
    rows = np.where(True if examples.keep is None else examples.keep, examples.data[name], np.nan)
    bins = min(max(math.isqrt(own.size), 8), 40)
    edges = np.histogram_bin_edges(np.append(own, np.nanquantile(rows, [0.001, 0.999])), bins)
    middles = (edges[1:] + edges[:-1]) / 2

    def density(x: Array) -> Array:
        return np.histogram(x, edges)[0] / np.isfinite(x).sum() / np.diff(edges)

    layers = [Layer("line", middles, density(row), label="simulated", muted=True) for row in rows]
    caption = (
        f"The data's {name} beside {len(rows)} data sets simulated from the fit: under a sound "
        "model it would not stand out."
    )
    layers.append(Layer("line", middles, density(own), label="data"))
    yield "chart of the data", Chart(f"Distribution of {name}", layers, name, "density", caption)
    across = fixed[0] if fixed else "row"
    pairs = ((rows[0], "simulated", True), (data[name], "data", False))
    layers = [
        Layer("points", data[across] if fixed else np.arange(len(y)), y, label=label, muted=muted)
        for y, label, muted in pairs
    ]
    yield "chart of the rows", Chart(f"{name} against {across}", layers, across, name, caption)
