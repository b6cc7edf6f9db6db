from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
import scipy

from simexp import Array, Chart, Columns, ConfigError, Layer, Model, Terms, Traits, param
from simexp.stats.simulation.checker import FittedModel, SimulationChecker, p_value_terms
from simexp.toolkit import RESIDUAL, Block, autocorrelation, level_of, rectangles, variable

_GRID = np.linspace(-3.5, 3.5, 57)
_QQ_GRID = _GRID[8:-8]
_FINE = np.linspace(-5, 5, 201)
_AXES = {
    "density": ("{of}", "density"),
    "qq": ("normal quantile", "quantile of {of}"),
    "autocorrelation": ("lag", "autocorrelation of {of}"),
    "spread": ("{against}", "relative sd of {of}"),
}


@dataclass(frozen=True)
class Envelope(SimulationChecker):
    """A global envelope test of a curve against those of data sets simulated from the fit.

    Curves are ordered by extreme rank length (Myllymäki and others, 2017), so the envelope holds
    the study's `level` of whole curves. The estimate is the share of the curve outside it. Values
    are standardised first, so that the curves test shape and not what the fit has matched.
    """

    example = "envelope(ols, qq)"
    example_study: ClassVar[Mapping[str, object]] = {
        "model": "regression(60, {intercept: 1, x: 2})"
    }

    curve: Literal["density", "qq", "autocorrelation", "spread"] = param("The curve.")
    of: str = param("A column or formula; it may use `residual`.", default=RESIDUAL)
    against: str | None = param("For spread: the covariate.", default=None)
    points: int = param(
        "Lags of the autocorrelation, or groups of the spread.",
        default=10,
        at_least=2,
        at_most=1000,
    )

    def validate(self) -> None:
        if (self.curve == "spread") != (self.against is not None):
            raise ConfigError("goes with the curve `spread`, which needs it", "against")

    @property
    def traits(self) -> Traits:
        return super().traits.replace(serial=self.curve == "autocorrelation")

    def check(self, data: Columns, model: Model | None, rng: np.random.Generator) -> Terms:
        fitted, residuals = FittedModel(self, data, model, rng), RESIDUAL in self.of
        observed = fitted.observed(residuals)
        blocks = (
            fitted.with_residuals(b, fitted.refit(b)) if residuals else b for b in fitted.blocks()
        )
        curves = np.concatenate(
            [self._curves(block) for block in itertools.chain([observed], blocks)]
        )
        if not np.isfinite(curves[0]).all():
            raise ValueError(f"the data has too few distinct values of {self.of} for this curve")
        curves = curves[np.isfinite(curves).all(axis=1)]
        warning = fitted.warning(len(curves) - 1)
        p_values = _extreme_rank_p_values(curves)
        inside = curves[p_values > 1 - level_of() + 1e-12]
        low, high, p = inside.min(axis=0), inside.max(axis=0), float(p_values[0])
        outside = (curves[0] < low) | (curves[0] > high)
        terms = p_value_terms(
            self.curve, outside.mean(), p, math.sqrt(p * (1 - p) / (len(curves) - 1)), warning
        )
        return {**terms, "chart": self._chart(observed, curves[0], low, high, outside, p)}

    def _curves(self, block: Block) -> Array:
        """(data sets, points of the curve), with NaN for a data set that is too small or flat."""
        inputs = [variable(block.data, text) for text in (self.of, self.against or self.of)]
        keep = ~np.isnan(inputs[0] + inputs[1])
        if block.keep is not None:
            keep = keep & block.keep
        if self.curve == "autocorrelation" and _has_gaps(np.isnan(inputs[0])):
            x = np.where(keep, inputs[0], np.nan)
            with np.errstate(all="ignore"):
                return np.column_stack([autocorrelation(x, k) for k in range(1, self.points + 1)])
        length = {"density": _GRID.size, "qq": _QQ_GRID.size}.get(self.curve, self.points)
        too_few = 2 if self.curve in ("density", "qq") else 2 * self.points
        curves = np.full((block.size, length), np.nan)
        for rows, part in rectangles(dict(enumerate(inputs)), None if keep.all() else keep):
            x, covariate = part.values()
            if x.shape[1] <= too_few:
                continue
            with np.errstate(all="ignore"):
                z = (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)
            found = self._of_standardised(np.nan_to_num(z), covariate)
            nan_if_flat = 0 * z[:, :1]
            curves[slice(None) if rows is None else rows] = found + nan_if_flat
        return curves

    def _of_standardised(self, z: Array, covariate: Array) -> Array:
        """The curve of each data set. `z` and `covariate` are (data sets, rows)."""
        n = z.shape[1]
        if self.curve == "qq":
            ordered, places = np.sort(z, axis=1), scipy.special.ndtr(_QQ_GRID) * (n - 1)
            below = places.astype(int)
            rise = ordered[:, below + 1] - ordered[:, below]
            return ordered[:, below] + (places - below) * rise
        if self.curve == "autocorrelation":
            return np.column_stack(
                [np.einsum("ij,ij->i", z[:, k:], z[:, :-k]) / n for k in range(1, self.points + 1)]
            )
        if self.curve == "spread":
            ordered = np.take_along_axis(z, np.argsort(covariate, axis=1, kind="stable"), axis=1)
            groups = np.array_split(ordered, self.points, axis=1)
            return np.column_stack([group.std(axis=1, ddof=1) for group in groups])
        return _kernel_density(z)

    def _chart(
        self, observed: Block, own: Array, low: Array, high: Array, outside: Array, p: float
    ) -> Chart:
        values = variable(observed.data, self.of)[0]
        mean, sd = np.nanmean(values), np.nanstd(values)
        x, shift, factor = np.arange(1.0, self.points + 1), 0.0, 1.0
        if self.curve == "density":  # drawn in the data's own units
            x, factor = mean + sd * _GRID, 1 / sd
        elif self.curve == "qq":
            x, shift, factor = _QQ_GRID, mean, sd
        elif self.against:
            covariate = variable(observed.data, self.against)[0]
            ordered = np.sort(covariate[~np.isnan(covariate + values)])
            x = np.array([group.mean() for group in np.array_split(ordered, self.points)])
        own, low, high = (shift + factor * curve for curve in (own, low, high))
        layers = [
            Layer("band", x, low, high, label=f"{100 * level_of():g}% global envelope", muted=True),
            Layer("line", x, own, label="data"),
        ]
        if outside.any():
            layers.append(Layer("points", x[outside], own[outside], label="outside"))
        x_label, y_label = (
            text.format(of=self.of, against=self.against) for text in _AXES[self.curve]
        )
        found = (
            "leaves the envelope: the model does not reproduce it"
            if p <= 1 - level_of() + 1e-12
            else "stays inside the envelope"
        )
        title = f"{self.curve} of {self.of}"
        return Chart(title, layers, x_label, y_label, f"The {title} {found} (p = {p:.2g}).")


def _kernel_density(z: Array) -> Array:
    """A normal kernel estimate on `_GRID` for each row of `z`, after binning it on `_FINE`."""
    size, n = z.shape
    nearest = np.rint((z - _FINE[0]) / (_FINE[1] - _FINE[0]))
    bins = np.clip(nearest, 0, _FINE.size - 1).astype(int)
    offsets = _FINE.size * np.arange(size)[:, None]  # so that one count serves all rows
    counts = np.bincount((bins + offsets).ravel(), minlength=size * _FINE.size)
    width = max(0.7 * n**-0.2, 0.1)
    distances = (_FINE[:, None] - _GRID) / width
    kernel = np.exp(-(distances**2) / 2) / (n * width * math.sqrt(2 * math.pi))
    return counts.reshape(size, -1) @ kernel


def _has_gaps(missing: Array) -> bool:
    """Whether a value is missing after one that is there."""
    return bool((missing[:, 1:] & ~missing[:, :-1]).any())


def _extreme_rank_p_values(curves: Array) -> Array:
    """For each of the (curves, points), the share of curves that are at least as extreme.

    A curve's depth at a point is its rank from the nearer end. Curves are ordered by their least
    depth, then by the next least, and so on.
    """
    ranks = scipy.stats.rankdata(curves, axis=0)
    depths = np.sort(np.minimum(ranks, len(curves) + 1 - ranks), axis=1)
    _, place, counts = np.unique(depths, axis=0, return_inverse=True, return_counts=True)
    return np.cumsum(counts)[place.ravel()] / len(curves)
