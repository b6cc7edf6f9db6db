"""Drawing the charts that plugins stored."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simexp.report import style
from simexp.values.charts import ChartData

_MUTED = "#9A9A9A"


def charts(stored: Sequence[ChartData], height: float = 2.7) -> Figure:
    columns = min(len(stored), 2)
    figure, grid = style.panels(math.ceil(len(stored) / columns), columns, height)
    for axes, chart in zip(grid.flat, stored, strict=False):
        _draw(axes, chart)
    for axes in grid.flat[len(stored) :]:
        axes.set_visible(False)
    return figure


def _draw(axes: Axes, chart: ChartData) -> None:
    handles, used = {}, 0
    for layer in chart["layers"]:
        if layer["muted"]:
            colour = _MUTED
        else:
            colour = style.COLOURS[used % len(style.COLOURS)]
            used += 1
        x, y, high = (np.array(layer.get(key, []), dtype=float) for key in ("x", "y", "y_high"))
        handle: Artist | None = None
        match layer["kind"]:
            case "line":
                thin = layer["muted"] or x.size > 400
                (handle,) = axes.plot(x, y, color=colour, linewidth=0.6 if thin else 1.5)
            case "points":
                handle = axes.scatter(
                    x,
                    y,
                    22 if x.size < 50 else 8,
                    colour,
                    marker=style.marker(max(used - 1, 0)),
                    linewidths=0,
                )
            case "band":
                handle = axes.fill_between(x, y, high, color=colour, alpha=0.3, linewidth=0)
            case "histogram":
                handle = axes.stairs(y, x, fill=True, color=colour, alpha=0.6)
            case "vline":
                for value in x[np.isfinite(x)]:
                    handle = axes.axvline(
                        value, color=colour, linewidth=0.9 if layer["muted"] else 2
                    )
            case "hline":
                for value in y[np.isfinite(y)]:
                    handle = axes.axhline(
                        value, color=colour, linewidth=0.9 if layer["muted"] else 2
                    )
        if layer["label"] and handle is not None:
            handles[" " + style.label(layer["label"], 30)] = handle
    if handles:
        axes.legend(
            handles.values(), handles.keys(), fontsize=8.5, framealpha=0.8, edgecolor="none"
        )
    axes.set(xlabel=style.label(chart["x_label"], 50), ylabel=style.label(chart["y_label"], 34))
    if chart["log_x"]:
        style.log_axis(axes, "x")
    if chart["log_y"]:
        style.log_axis(axes, "y")
    style.title(axes, chart["title"], 48)
