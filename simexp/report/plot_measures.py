"""Plots of the summary's measures."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simexp.base.arrays import Array
from simexp.report import selection, style
from simexp.report.choice import Pair
from simexp.report.style import GREY, MAX_METHODS, NothingToShow
from simexp.report.text import printable
from simexp.report.view import Estimand, View
from simexp.summary.measures import DIFFERENCES, MEASURES, OF_FAMILIES, POSITIVE

_MAX_ROWS = 4
_MAX_TICKS = 12
_HAS_NOTE = {"color": GREY, "marker": "o", "markerfacecolor": "white", "linestyle": "none"}


def telling_measures(view: View, estimand: Estimand, count: int) -> list[str]:
    """The `count` most informative measures of an estimand. A test has only its leading ones."""
    others = [] if estimand.is_test else view.choice.columns(estimand.members).optional
    return [*view.leading_measures(estimand), *others][:count]


def _rows_of_pair(table: pd.DataFrame, pair: Pair) -> pd.DataFrame:
    return table[(table["method"] == pair[0]) & (table["term"] == pair[1])]


def _measure_tables(
    view: View, estimand: Estimand, names: Sequence[str]
) -> dict[str, pd.DataFrame]:
    """The rows of each of these measures that the estimand has."""
    tables = {name: view.measure_rows(estimand, name) for name in names}
    return {name: rows for name, rows in tables.items() if len(rows)}


def _label_and_target(axes: Axes, view: View, estimand: Estimand, measure: str) -> None:
    """Label the y axis, and draw a line at the measure's target value if it has one."""
    level, title = view.level, view.choice.title(measure, estimand.members)
    targets = {
        **dict.fromkeys(("bias", "relative_bias", "relative_se_error", *DIFFERENCES.values()), 0.0),
        **dict.fromkeys(("rejection_rate", "size", *OF_FAMILIES), 1 - level),
        "coverage": level,
    }
    solve = view.manifest.solve
    if solve and solve["measure"] == measure and solve["target"] is not None:
        targets[title] = solve["target"]
    if title in targets and (title in MEASURES or title != measure or solve):
        axes.axhline(targets[title], color=GREY, linewidth=0.8, zorder=0)
    axes.set_ylabel(style.label(title))


def _set_scale(axes: Axes, measure: str, values: pd.Series) -> None:
    if measure in POSITIVE and 0 < 30 * values.min() < values.max():
        axes.set_yscale("log")


def _draw_points(axes: Axes, x: Array, rows: pd.DataFrame, index: int, joined: bool) -> bool:
    """Draw points with 95% Monte Carlo bars, hollow if they have a note. Return whether any is."""
    look, values = style.look(index), rows["value"].replace([np.inf, -np.inf], np.nan).to_numpy()
    if joined:
        axes.plot(x, values, linewidth=1.2, **look)
    bars = np.nan_to_num(1.96 * rows["mcse"].to_numpy(), posinf=0)
    colour, is_sparse = look["color"], len(x) < 50
    axes.errorbar(x, values, bars, fmt="none", color=colour, linewidth=1 if is_sparse else 0.3)
    if not is_sparse:
        return False
    is_mild = rows["note"].fillna("").str.startswith("all replicates agree")
    has_note = rows["note"].notna().to_numpy() & ~is_mild.to_numpy()
    faces = np.where(has_note, "white", colour)
    axes.scatter(x, values, 24, faces, marker=style.marker(index), edgecolors=colour, zorder=3)
    return bool(has_note.any())


def _panel_rows(view: View) -> list[tuple[str, list[int], str]]:
    """For each row of panels: the factor along x, the cells, and what is held fixed."""
    factors = view.free_factors.astype(object)
    factors[factors.isna()] = ""
    numeric = view.factors.select_dtypes("number").columns
    varied = (view.manifest.solve or {}).get("vary")
    along = max(factors, key=lambda f: (f == varied, f in numeric, factors[f].nunique()))

    def rows_along(x: str) -> list[tuple[str, list[int], str]]:
        others = [name for name in factors if name != x]
        groups = factors.groupby(others, sort=False).indices.values() if others else [factors.index]
        names = dict(zip(factors, selection.short_names(list(factors)), strict=True))

        def fixed(cell: int) -> str:
            return ", ".join(f"{names[o]}={printable(factors[o].iloc[cell])}" for o in others)

        return [(x, list(cells), fixed(cells[0])) for cells in sorted(groups, key=min)]

    rows = rows_along(along)
    if len(rows) <= _MAX_ROWS or along == varied:
        return rows[:_MAX_ROWS]
    return [max(rows_along(x), key=lambda row: len(row[1])) for x in list(factors)[:_MAX_ROWS]]


def measures(view: View, estimand: Estimand, names: Sequence[str]) -> Figure:
    """Measures against the factors, or against the methods where nothing else varies.

    There is a row of panels for each level of the other factors; for one measure, a column.
    """
    series = view.series(estimand)[:MAX_METHODS]
    labels, tables = [label for label, _, _ in series], _measure_tables(view, estimand, names)
    if not tables or (len(view.rows.cells) == 1 and len(series) == 1):
        raise NothingToShow
    slices = _panel_rows(view) if view.factors.shape[1] else [("", [0], "")]
    is_across = len(tables) == 1
    if is_across:
        figure, grid = style.panels(1, len(slices), 3.2, sharey=True)
    else:
        figure, grid = style.panels(len(slices), len(tables), 2.7)
    has_note = False
    for row, (factor, cells, fixed) in zip(grid.T if is_across else grid, slices, strict=True):
        for axes, (name, table) in zip(row, tables.items(), strict=True):
            table = table[table["cell"].isin(cells)]
            place = _x_axis(axes, view, factor, cells, labels)
            is_numeric = bool(factor) and view.factors[factor].dtype.kind in "if"
            for k, (_, index, pair) in enumerate(series):
                own = _rows_of_pair(table, pair)
                x = np.array([place(cell, k) for cell in own["cell"]])
                has_note |= _draw_points(
                    axes, np.sort(x), own.iloc[np.argsort(x)], index, is_numeric
                )
            _label_and_target(axes, view, estimand, name)
            _set_scale(axes, name, table["value"])
            _mark_solutions(axes, view, cells[0], name)
        if is_across and row[0] is not grid[0, 0]:
            row[0].set_ylabel("")
        width = 100 // max(grid.shape[1], 2)
        style.title(row[0], ": ".join(filter(None, (view.title_of(estimand), fixed))), width)
    entries = _legend_entries({label: k for label, k, _ in series}) if view.factors.shape[1] else {}
    if has_note:
        entries["has a note"] = _HAS_NOTE
    style.legend(figure, entries)
    return figure


def _mark_solutions(axes: Axes, view: View, cell: int, measure: str) -> None:
    """Mark the value that `solve` found for each method, with a band for its interval."""
    if (view.manifest.solve or {}).get("measure") != measure:
        return
    levels = view.rows.cells[cell].factors
    for found in view.manifest.solution or []:
        value, low, high = found["value"], found["conf_low"], found["conf_high"]
        is_here = found["factors"].items() <= levels.items()
        if is_here and value is not None and low is not None and high is not None:
            colour = style.colour(view.methods.index(found["method"]))
            axes.axvspan(low, high, color=colour, alpha=0.2, linewidth=0)
            axes.axvline(value, color=colour, linewidth=0.8)


def _legend_entries(places: Mapping[str, int]) -> dict[str, style.Look]:
    return {
        label: {**style.look(k), "marker": style.marker(k), "markersize": 5}
        for label, k in places.items()
    }


def _x_axis(
    axes: Axes, view: View, factor: str, cells: list[int], methods: list[str]
) -> Callable[[int, int], float]:
    """Label the axis, and return the x of a cell and a method. Methods are set slightly apart."""
    if not factor:
        _category_axis(axes, methods)
        return lambda cell, k: k
    levels = view.factors[factor].iloc[cells]
    axes.set_xlabel(style.label(factor))

    def offset(k: int) -> float:
        if view.manifest.solve:
            return 0.0
        return (k - (len(methods) - 1) / 2) / max(len(methods), 3)

    if levels.dtype.kind not in "if":
        _category_axis(axes, levels.tolist())
        places = {cell: place for place, cell in enumerate(cells)}
        return lambda cell, k: places[cell] + 0.5 * offset(k)
    low, high = levels.min(), levels.max()
    few = sorted(levels.dropna().astype(float)) if len(levels) <= 7 else None
    if low > 0 and high >= 8 * low and levels.median() < 0.4 * high:
        style.log_axis(axes, "x", few or _round_ticks(low, high))
        return lambda cell, k: levels[cell] * (high / low) ** (0.04 * offset(k))
    if few and np.diff(few).min(initial=np.inf) > 0.1 * np.ptp(few):
        axes.set_xticks(few, [f"{level:g}" for level in few])
    return lambda cell, k: levels[cell] + 0.04 * offset(k) * (high - low)


def _round_ticks(low: float, high: float) -> list[float]:
    """At 1, 2 and 5 times the powers of ten; over a wide range, at those powers alone."""
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    ticks = [k * 10.0**power for power in powers for k in ((1, 2, 5) if high < 500 * low else (1,))]
    return [tick for tick in ticks if low <= tick <= high]


def _category_axis(axes: Axes, names: Sequence[object]) -> None:
    shown = range(0, len(names), math.ceil(len(names) / _MAX_TICKS))
    texts = [style.label(names[k], 22) for k in shown]
    slanted: style.Look = {"rotation": 35, "ha": "right"} if sum(map(len, texts)) > 22 else {}
    axes.set_xticks(list(shown), texts, **slanted)
    axes.set_xlim(-0.5, len(names) - 0.5)


def nested_loop(view: View, estimand: Estimand, names: Sequence[str]) -> Figure:
    """Every cell along one axis, with the factors' levels as steps beneath."""
    tables = _measure_tables(view, estimand, names)
    factors = view.free_factors if view.free_factors.shape[1] > 1 else view.factors
    if factors.shape[1] < 2 or not tables:
        raise NothingToShow
    series = view.series(estimand)[:MAX_METHODS]
    heights = [2.2] * len(tables) + [0.5 * factors.shape[1]]
    figure, grid = style.panels(
        len(heights), 1, sum(heights) / len(heights), sharex=True, height_ratios=heights
    )
    figure.set_figwidth(style.WIDTH)
    edges = np.arange(len(factors) + 1) + 0.5
    for axes, (name, table) in zip(grid[:, 0], tables.items(), strict=False):
        for _, index, pair in series:
            values = _rows_of_pair(table, pair).set_index("cell")["value"].reindex(factors.index)
            values = values.replace([np.inf, -np.inf], np.nan)
            axes.stairs(values, edges, baseline=None, linewidth=1.4, **style.look(index))
        _label_and_target(axes, view, estimand, name)
        _set_scale(axes, name, table["value"])
    style.title(grid[0, 0], view.title_of(estimand), 90)
    steps = grid[-1, 0]
    for k, factor in enumerate(factors):
        codes, levels = pd.factorize(factors[factor], use_na_sentinel=False)
        y = -k + 0.45 * codes / (len(levels) - 1)
        steps.stairs(y, edges, baseline=None, color=GREY, linewidth=1)
        listed = ", ".join(map(printable, levels[:12])) + (", ..." if len(levels) > 12 else "")
        steps.text(edges[0], -k + 0.56, style.label(f"{factor}: {listed}", 110), fontsize=9)
    steps.set(
        yticks=[], ylim=(-factors.shape[1] + 0.9, 0.95), xlabel="cell", xlim=(edges[0], edges[-1])
    )
    steps.spines["left"].set_visible(False)
    style.legend(figure, {label: style.look(index) for label, index, _ in series})
    return figure


def convergence(view: View, factor: str = "integral.draws") -> Figure:
    """Error against draws on log axes: the true error if known, else the stated one."""
    if factor not in view.factors or not view.estimands:
        raise NothingToShow
    estimand = next((e for e in view.estimands if e.title == "integral"), view.estimands[0])
    others = view.factors.drop(columns=factor)
    cells = others.index[(others == others.iloc[0]).all(axis=1)]
    options = ("model_se",) if view.is_single_fit else ("rmse", "empirical_se")
    tables = _measure_tables(view, estimand, options)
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
        x = draws[own["cell"]].to_numpy()
        _draw_points(axes, x, own.assign(note=None), view.methods.index(method), joined=True)
    ends = np.array([draws.min(), draws.max()])
    axes.plot(ends, 1.6 * table["value"].max() * np.sqrt(ends[0] / ends), color=GREY, linewidth=0.8)
    axes.set(xscale="log", yscale="log", xlabel="draws", ylabel=name)
    entries = _legend_entries({method: view.methods.index(method) for method in methods})
    style.legend(figure, {**entries, "slope -1/2": {"color": GREY, "linewidth": 0.8}})
    return figure
