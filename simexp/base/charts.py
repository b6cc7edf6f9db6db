"""Figures as data, so that a report can draw them without the plugin that made them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NotRequired, TypedDict, cast, get_args

import numpy as np

from simexp.base.arrays import Array
from simexp.errors import ShapeError

MAX_POINTS = 2000
BINS = 50
LayerKind = Literal["line", "points", "band", "histogram", "vline", "hline", "bars"]


class ChartData(TypedDict):
    """A chart as plain data."""

    title: str
    x_label: str
    y_label: str
    caption: str
    log_x: bool
    log_y: bool
    layers: list[dict[str, Any]]
    categories: NotRequired[list[str]]


class StoredChart(ChartData):
    """A chart of a run. `cell` is an id, or None for a chart that was drawn from all cells."""

    cell: int | None
    method: str
    job: NotRequired[str]


def stored_chart(chart: ChartData, cell: int | None, method: str) -> StoredChart:
    return cast(StoredChart, {**chart, "cell": cell, "method": method})


@dataclass(frozen=True)
class Layer:
    """One mark of a chart.

    `line` and `points` take x and y; `band` and the error `bars` take x, y and y_high; `histogram`
    takes the values as x; `vline` takes x and `hline` takes y. A `muted` layer is drawn in grey, as
    background.
    """

    kind: LayerKind
    x: Any = None
    y: Any = None
    y_high: Any = None
    label: str = ""
    muted: bool = False

    def to_json(self) -> dict[str, Any]:
        """The layer as plain data: a histogram is binned, and long series are thinned evenly."""
        if self.kind not in get_args(LayerKind):
            raise ShapeError(f"a chart's layer is one of {get_args(LayerKind)}, not {self.kind!r}")
        given = {"x": self.x, "y": self.y, "y_high": self.y_high}
        series = {k: np.ravel(np.asarray(v, float)) for k, v in given.items() if v is not None}
        needed = {"histogram": "x", "vline": "x", "hline": "y", "band": "x y y_high"}
        needed["bars"] = needed["band"]
        names = needed.get(self.kind, "x y").split()
        if set(names) - set(series) or len({series[name].size for name in names}) > 1:
            raise ShapeError(f"a {self.kind} layer needs {', '.join(names)}, all of one length")
        if self.kind == "histogram":
            values = series["x"][np.isfinite(series["x"])]
            counts, edges = np.histogram(values, BINS)
            series = {"x": edges, "y": counts / max(values.size, 1) / np.diff(edges)}
        plain = {
            key: [v if np.isfinite(v) else None for v in _thin(values).tolist()]
            for key, values in series.items()
        }
        return {"kind": self.kind, "label": str(self.label), "muted": bool(self.muted), **plain}


def _thin(values: Array) -> Array:
    if values.size <= MAX_POINTS:
        return values
    return values[np.linspace(0, values.size - 1, MAX_POINTS).astype(int)]


@dataclass(frozen=True)
class Chart:
    """A figure for the report, with one plain sentence on what it shows.

    `categories` name the places x = 0, 1, ..., which are then listed down the side.
    """

    title: str
    layers: Sequence[Layer]
    x_label: str = ""
    y_label: str = ""
    caption: str = ""
    log_x: bool = False
    log_y: bool = False
    categories: Sequence[str] = ()

    def to_json(self) -> ChartData:
        plain: ChartData = {
            "title": str(self.title),
            "x_label": str(self.x_label),
            "y_label": str(self.y_label),
            "caption": str(self.caption),
            "log_x": bool(self.log_x),
            "log_y": bool(self.log_y),
            "layers": [layer.to_json() for layer in self.layers],
        }
        if len(self.categories):
            plain["categories"] = [str(name) for name in self.categories]
        return plain


class Illustrated(dict[str, Any]):
    """Terms that come with charts, which are made only if they are kept."""

    def __init__(self, terms: Mapping[str, object], charts: Callable[[], Sequence[Chart]]) -> None:
        super().__init__(terms)
        self.charts = charts

    def __reduce__(self) -> tuple[object, ...]:
        return dict, (dict(self),)


def conclusions(charts: Iterable[StoredChart]) -> list[str]:
    """What methods such as `sensitivity` found: the captions of charts drawn from all cells."""
    return [chart["caption"] for chart in charts if chart["cell"] is None and chart["caption"]]
