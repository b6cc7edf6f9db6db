"""Plots of the summary's measures."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simexp.report import selection, style
from simexp.report.style import GREY, MAX_METHODS, NothingToShow
from simexp.report.text import printable
from simexp.report.view import Estimand, View
from simexp.values.arrays import Array

_MAX_ROWS = 4
_MAX_TICKS = 12
_DOUBTED = {"color": GREY, "marker": "o", "markerfacecolor": "white", "linestyle": "none"}
_POSITIVE = ("empirical_se", "rmse", "mse", "model_se", "variance_ratio", "ci_width")


def telling_measures(view: View, estimand: Estimand, count: int) -> list[str]:
    own = view.measures[
        pd.MultiIndex.from_frame(view.measures[["method", "term"]]).isin(estimand.members)
    ]
    names = selection.headline_measures(own)
    return names[:1] if estimand.is_test else names[:count]


def _tables(view: View, estimand: Estimand, names: Sequence[str]) -> dict[str, pd.DataFrame]:
    """The rows of each of these measures that the estimand has."""
    tables = {name: view.of(estimand, name) for name in names}
    return {name: rows for name, rows in tables.items() if len(rows)}


def _guide(axes: Axes, measure: str, level: float) -> None:
    ideal = {
        "bias": 0,
        "relative_bias": 0,
        "coverage": level,
        "rejection_rate": 1 - level,
        "relative_se_error": 0,
    }
    if measure in ideal:
        axes.axhline(ideal[measure], color=GREY, linewidth=0.8, zorder=0)
    axes.set_ylabel(style.label(measure))


def _scale(axes: Axes, measure: str, values: pd.Series) -> None:
    if measure in _POSITIVE and 0 < 30 * values.min() < values.max():
        axes.set_yscale("log")


def _draw(axes: Axes, x: Array, rows: pd.DataFrame, index: int, joined: bool) -> bool:
    """Points with 95% Monte Carlo bars. Returns whether any carries a note, and so is hollow."""
    look, values = style.look(index), rows["value"].replace([np.inf, -np.inf], np.nan).to_numpy()
    if joined:
        axes.plot(x, values, linewidth=1.2, **look)
    bars = np.nan_to_num(1.96 * rows["mcse"].to_numpy(), posinf=0)
    axes.errorbar(
        x, values, bars, fmt="none", color=look["color"], linewidth=1 if len(x) < 50 else 0.3
    )
    doubted = (
        rows["note"].notna().to_numpy()
        & ~rows["note"].fillna("").str.startswith("all replicates agree").to_numpy()
    )
    if len(x) < 50:
        faces = np.where(doubted, "white", look["color"])
        axes.scatter(
            x, values, 24, faces, marker=style.marker(index), edgecolors=look["color"], zorder=3
        )
    return bool(doubted.any()) and len(x) < 50


def _slices(view: View) -> list[tuple[str, list[int], str]]:
    """For each row of panels: the factor along x, the cells, and what is held fixed."""
    factors = view.factors.astype(object).fillna("")
    numeric = view.factors.select_dtypes("number").columns
    along = max(factors, key=lambda name: (name in numeric, factors[name].nunique()))

    def held(x: str) -> list[tuple[str, list[int], str]]:
        others = [name for name in factors if name != x]
        groups = factors.groupby(others, sort=False).indices.values() if others else [factors.index]
        names = dict(zip(factors, selection.short_names(list(factors)), strict=True))
        return [
            (
                x,
                list(cells),
                ", ".join(f"{names[o]}={printable(factors[o].iloc[cells[0]])}" for o in others),
            )
            for cells in sorted(groups, key=min)
        ]

    rows = held(along)
    if len(rows) <= _MAX_ROWS:
        return rows
    return [max(held(x), key=lambda row: len(row[1])) for x in list(factors)[:_MAX_ROWS]]


def measures(view: View, estimand: Estimand, names: Sequence[str]) -> Figure:
    """Measures against the factors, or against the methods where nothing else varies."""
    methods = [method for method, _ in estimand.members][:MAX_METHODS]
    tables = _tables(view, estimand, names)
    if not tables or (len(view.rows.cells) == 1 and len(methods) == 1):
        raise NothingToShow
    slices = _slices(view) if view.factors.shape[1] else [("", [0], "")]
    figure, grid = style.panels(len(slices), len(tables), 2.7)
    doubted = False
    for row, (factor, cells, fixed) in zip(grid, slices, strict=True):
        for axes, (name, table) in zip(row, tables.items(), strict=True):
            table = table[table["cell"].isin(cells)]
            place = _x_axis(axes, view, factor, cells, methods)
            for k, method in enumerate(methods):
                own = table[table["method"] == method]
                x = np.array([place(cell, k) for cell in own["cell"]])
                is_numeric = bool(factor) and view.factors[factor].dtype.kind in "if"
                doubted |= _draw(
                    axes,
                    np.sort(x),
                    own.iloc[np.argsort(x)],
                    view.methods.index(method),
                    is_numeric,
                )
            _guide(axes, name, view.level)
            _scale(axes, name, table["value"])
        style.title(
            row[0],
            ": ".join(filter(None, (view.title_of(estimand), fixed))),
            100 // max(len(tables), 2),
        )
    entries = _entries(view, methods) if view.factors.shape[1] else {}
    if doubted:
        entries["has a note"] = _DOUBTED
    style.legend(figure, entries)
    return figure


def _entries(view: View, methods: Sequence[str]) -> dict[str, style.Look]:
    places = {method: view.methods.index(method) for method in methods}
    return {
        method: {**style.look(k), "marker": style.marker(k), "markersize": 5}
        for method, k in places.items()
    }


def _x_axis(
    axes: Axes, view: View, factor: str, cells: list[int], methods: list[str]
) -> Callable[[int, int], float]:
    """Label the axis, and return the x of a cell and a method. Methods are set slightly apart."""
    if not factor:
        _categories(axes, methods)
        return lambda cell, k: k
    levels = view.factors[factor].iloc[cells]
    axes.set_xlabel(style.label(factor))

    def offset(k: int) -> float:
        return (k - (len(methods) - 1) / 2) / max(len(methods), 3)

    if levels.dtype.kind not in "if":
        _categories(axes, levels.tolist())
        return lambda cell, k: cells.index(cell) + 0.5 * offset(k)
    few = sorted(levels.dropna().astype(float)) if len(levels) <= 7 else None
    if (
        levels.min() > 0
        and levels.max() >= 8 * levels.min()
        and levels.median() < 0.4 * levels.max()
    ):
        style.log_axis(axes, "x", few)
        return lambda cell, k: levels[cell] * (levels.max() / levels.min()) ** (0.04 * offset(k))
    if few and np.diff(few).min(initial=np.inf) > 0.1 * np.ptp(few):
        axes.set_xticks(few, [f"{level:g}" for level in few])
    return lambda cell, k: levels[cell] + 0.04 * offset(k) * (levels.max() - levels.min())


def _categories(axes: Axes, names: Sequence[object]) -> None:
    shown = range(0, len(names), math.ceil(len(names) / _MAX_TICKS))
    texts = [style.label(names[k], 22) for k in shown]
    slanted: dict[str, Any] = {"rotation": 35, "ha": "right"} if sum(map(len, texts)) > 22 else {}
    axes.set_xticks(list(shown), texts, **slanted)
    axes.set_xlim(-0.5, len(names) - 0.5)


def nested_loop(view: View, estimand: Estimand, names: Sequence[str]) -> Figure:
    """Every cell along one axis, with the factors' levels as steps beneath."""
    tables = _tables(view, estimand, names)
    factors = view.factors
    if factors.shape[1] < 2 or not tables:
        raise NothingToShow
    methods = [method for method, _ in estimand.members][:MAX_METHODS]
    heights = [2.2] * len(tables) + [0.5 * factors.shape[1]]
    figure, grid = style.panels(
        len(heights), 1, sum(heights) / len(heights), sharex=True, height_ratios=heights
    )
    figure.set_figwidth(style.WIDTH)
    edges = np.arange(len(factors) + 1) + 0.5
    for axes, (name, table) in zip(grid[:, 0], tables.items(), strict=False):
        for method in methods:
            values = (
                table[table["method"] == method].set_index("cell")["value"].reindex(factors.index)
            )
            values = values.replace([np.inf, -np.inf], np.nan)
            axes.stairs(
                values,
                edges,
                baseline=None,
                linewidth=1.4,
                **style.look(view.methods.index(method)),
            )
        _guide(axes, name, view.level)
        _scale(axes, name, table["value"])
    style.title(grid[0, 0], view.title_of(estimand), 90)
    steps = grid[-1, 0]
    for k, factor in enumerate(factors):
        codes, levels = pd.factorize(factors[factor], use_na_sentinel=False)
        steps.stairs(
            -k + 0.45 * codes / (len(levels) - 1), edges, baseline=None, color=GREY, linewidth=1
        )
        listed = ", ".join(map(printable, levels[:12]))
        if len(levels) > 12:
            listed += ", ..."
        steps.text(edges[0], -k + 0.56, style.label(f"{factor}: {listed}", 110), fontsize=9)
    steps.set(
        yticks=[], ylim=(-factors.shape[1] + 0.9, 0.95), xlabel="cell", xlim=(edges[0], edges[-1])
    )
    steps.spines["left"].set_visible(False)
    style.legend(figure, {method: style.look(view.methods.index(method)) for method in methods})
    return figure


def convergence(view: View, factor: str = "integral.draws") -> Figure:
    """Error against draws on log axes: the true error if known, else the stated one."""
    if factor not in view.factors or not view.estimands:
        raise NothingToShow
    estimand = next((e for e in view.estimands if e.title == "integral"), view.estimands[0])
    others = view.factors.drop(columns=factor)
    cells = others.index[(others == others.iloc[0]).all(axis=1)]
    options = ("model_se",) if view.is_single_fit else ("rmse", "empirical_se")
    tables = _tables(view, estimand, options)
    if not tables:
        raise NothingToShow
    name, table = next(iter(tables.items()))
    table = table[table["cell"].isin(cells) & (table["value"] > 0)]
    if table.empty:
        raise NothingToShow
    figure, ((axes,),) = style.panels(1, 1, 4)
    draws = view.factors[factor]
    methods = list(dict.fromkeys(table["method"]))[:MAX_METHODS]
    for method in methods:
        own = table[table["method"] == method].sort_values("cell", key=lambda c: c.map(draws))
        _draw(
            axes,
            draws[own["cell"]].to_numpy(),
            own.assign(note=None),
            view.methods.index(method),
            True,
        )
    ends = np.array([draws.min(), draws.max()])
    axes.plot(ends, 1.6 * table["value"].max() * np.sqrt(ends[0] / ends), color=GREY, linewidth=0.8)
    axes.set(xscale="log", yscale="log", xlabel="draws", ylabel=name)
    style.legend(
        figure, {**_entries(view, methods), "slope -1/2": {"color": GREY, "linewidth": 0.8}}
    )
    return figure
