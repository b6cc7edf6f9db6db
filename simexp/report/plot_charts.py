"""Drawing the charts that plugins stored."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simexp.base.arrays import Array
from simexp.base.charts import ChartData
from simexp.report import style

_MUTED = "#9A9A9A"


def charts(stored: Sequence[ChartData], height: float = 2.7) -> Figure:
    categories = max(len(chart.get("categories", ())) for chart in stored)
    height = max(height, 1 + 0.24 * categories)
    figure, grid = style.wrapped_panels(len(stored), min(len(stored), 2), height)
    for axes, chart in zip(grid.flat, stored, strict=False):
        _draw(axes, chart)
    return figure


def _draw(axes: Axes, chart: ChartData) -> None:
    handles, used, categories = {}, 0, chart.get("categories")
    for layer in chart["layers"]:
        colour = _MUTED if layer["muted"] else style.colour(used)
        used += not layer["muted"]
        handle = _draw_layer(axes, layer, colour, style.marker(max(used - 1, 0)), bool(categories))
        if layer["label"] and handle is not None:
            handles[" " + style.label(layer["label"], 30)] = handle
    if handles:
        axes.legend(
            handles.values(), handles.keys(), fontsize=8.5, framealpha=0.8, edgecolor="none"
        )
    across, up = ("y", "x") if categories else ("x", "y")
    labels = {"x": chart["x_label"], "y": chart["y_label"]}
    axes.set(xlabel=style.label(labels[across], 50), ylabel=style.label(labels[up], 34))
    if chart["log_x"] and not categories:
        style.log_axis(axes, "x")
    if chart["log_y"]:
        style.log_axis(axes, "x" if categories else "y")
    if categories:
        axes.set_yticks(range(len(categories)), [style.label(name, 22) for name in categories])
        axes.set_ylim(len(categories) - 0.5, -0.5 - 0.2 * len(handles) * (1 + len(categories) / 4))
    style.title(axes, chart["title"], 48)


def _draw_layer(
    axes: Axes, layer: Mapping[str, Any], colour: str, marker: str, is_horizontal: bool
) -> Artist | None:
    """Draw a layer and return its legend handle. If `is_horizontal`, x runs down the side."""
    x, y, high = (np.array(layer.get(key, []), dtype=float) for key in ("x", "y", "y_high"))

    def coordinates(values: Array) -> tuple[Array, Array]:
        return (values, x) if is_horizontal else (x, values)

    match layer["kind"]:
        case "line":
            thin = layer["muted"] or x.size > 400
            return axes.plot(*coordinates(y), color=colour, linewidth=0.6 if thin else 1.5)[0]
        case "points":
            size = 22 if x.size < 50 else 8
            return axes.scatter(*coordinates(y), size, colour, marker=marker, linewidths=0)
        case "bars":
            (axes.hlines if is_horizontal else axes.vlines)(x, y, high, color=colour, linewidth=1.5)
            return axes.scatter(
                *coordinates((y + high) / 2), 22, colour, marker=marker, linewidths=0
            )
        case "band":
            fill = axes.fill_betweenx if is_horizontal else axes.fill_between
            return fill(x, y, high, color=colour, alpha=0.3, linewidth=0)
        case "histogram":
            return axes.stairs(y, x, fill=True, color=colour, alpha=0.6)
    values = x if layer["kind"] == "vline" else y
    rule = axes.axvline if (layer["kind"] == "vline") != is_horizontal else axes.axhline
    width = 0.9 if layer["muted"] else 2
    lines = [rule(value, color=colour, linewidth=width) for value in values[np.isfinite(values)]]
    return lines[-1] if lines else None
