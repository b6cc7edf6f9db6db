"""What all plots share. Figures are made without pyplot, so they touch no global state."""

from __future__ import annotations

import io
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullFormatter

from simexp.base.arrays import Array
from simexp.report.text import printable, shortened

# Okabe and Ito's colours, which stay apart under colour blindness. Markers differ as well.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C8C8C")
MARKERS = "os^Dv<>P"
DASHES = ("-", "--", "-.", ":")
GREY = "#555555"
MAX_METHODS = len(COLOURS)
WIDTH = 9.6
_TITLE_PAD = 13
"""In points. It clears a power of ten above the axis."""

Look = dict[str, Any]
"""Keyword arguments for a matplotlib line."""


class NothingToShow(Exception):
    """The run holds nothing for this plot."""


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows it even where pyplot has never been imported."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def label(text: object, width: int = 40, lines: int = 1) -> str:
    """Users' text for a plot: short, and never read as mathematics."""
    text = shortened(printable(text), width * lines)
    text = textwrap.fill(text, width) if lines > 1 else text
    return text.replace("$", r"\$")


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def look(index: int) -> Look:
    return {"color": colour(index), "linestyle": DASHES[index % len(DASHES)]}


def marker(index: int) -> str:
    return MARKERS[index % len(MARKERS)]


def panels(rows: int, columns: int, height: float = 2.9, **options: Any) -> tuple[Figure, Array]:
    """A figure and its axes, of shape (rows, columns). `height` is that of a row, in inches."""
    width = WIDTH if columns > 1 else 0.75 * WIDTH
    figure = _Figure(figsize=(width, height * rows + 0.6), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **options)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=9)
        axes.locator_params(nbins=5)
        axes.set_title("", y=1.0)  # or the layout would measure the axes again to place it
    return figure, grid


def wrapped_panels(
    count: int, columns: int, height: float = 2.9, sharey: bool = False
) -> tuple[Figure, Array]:
    """`count` panels in rows of `columns`, with the spare axes of the last row hidden."""
    figure, grid = panels(math.ceil(count / columns), columns, height, sharey=sharey)
    for axes in grid.flat[count:]:
        axes.set_visible(False)
    return figure, grid


def title(axes: Axes, text: str, width: int = 44) -> None:
    axes.set_title(label(text, width, 3), fontsize=10, loc="left", y=1.0, pad=_TITLE_PAD)


def legend(figure: Figure, entries: dict[str, Look]) -> None:
    """One legend under the panels. Each label gets a space, or a leading _ would hide it."""
    if entries:
        handles = [Line2D([], [], **style) for style in entries.values()]
        names = [" " + label(name, 34) for name in entries]
        columns = min(len(names), 3 if max(map(len, names)) > 18 else 5)
        figure.legend(
            handles, names, loc="outside lower center", ncols=columns, frameon=False, fontsize=9
        )


def log_axis(axes: Axes, which: str, ticks: Sequence[float] | None = None) -> None:
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    if ticks is not None:
        axis.set_ticks(ticks)
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())


def robust_range(ordered: Array) -> tuple[float, float]:
    """A range that holds the body of a sorted sample, however heavy its tails."""
    low, q1, q3, high = (
        float(ordered[round(p * (ordered.size - 1))]) for p in (0.0005, 0.25, 0.75, 0.9995)
    )
    if q3 > q1:
        low, high = max(low, q1 - 3.5 * (q3 - q1)), min(high, q3 + 3.5 * (q3 - q1))
    trimmed = int(0.02 * ordered.size)  # at most 2% is cut from a side
    return min(low, float(ordered[trimmed])), max(high, float(ordered[-1 - trimmed]))


def widened(low: float, high: float, by: float = 0.04) -> tuple[float, float]:
    if high - low > 1e-9 * max(abs(low), abs(high)):
        margin = by * (high - low)
    else:
        margin = 0.05 * abs(low) or 0.5
    return low - margin, high + margin


def sorted_finite(values: Array | None) -> Array:
    return np.empty(0) if values is None else np.sort(values[np.isfinite(values)])
