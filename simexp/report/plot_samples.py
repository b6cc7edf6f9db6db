"""Plots of the replicates themselves."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simexp.base.arrays import Array
from simexp.report import style
from simexp.report.style import COLOURS, GREY, MAX_METHODS, NothingToShow
from simexp.report.view import Estimand, View
from simexp.stats.intervals import own_or_normal
from simexp.summary.sample import ALL, Sample

ZIP_INTERVALS = 1000
_BACKDROP = {"color": "white", "alpha": 0.85, "pad": 1}
_CORNER_NOTE: style.Look = {"ha": "right", "va": "top", "fontsize": 9, "color": GREY}
_TRUTH: style.Look = {"color": "black", "linestyle": (0, (1, 1)), "linewidth": 1.4}


def _members(view: View, estimand: Estimand, cell: int) -> list[tuple[int, str, Sample]]:
    """For each method with rows in the cell: its colour's index, its label and its sample."""
    found = [(k, label, view.sample(cell, *pair)) for label, k, pair in view.series(estimand)]
    return [member for member in found if member[2].size][:MAX_METHODS]


def _heading(view: View, estimand: Estimand, cell: int) -> str:
    return ": ".join(filter(None, (view.title_of(estimand), view.cell_label(cell))))


def distributions(view: View, estimand: Estimand, cells: Sequence[int]) -> Figure:
    figure, grid = style.panels(len(cells), 2, width_ratios=[3, 2])
    entries: dict[str, style.Look] = {}
    for (left, right), cell in zip(grid, cells, strict=True):
        samples, truths, varies = {}, set(), False
        for index, method, sample in _members(view, estimand, cell):
            x, truth = sample.finite("estimate"), sample.finite("truth")
            if x is not None and truth is not None and np.nanmin(truth) < np.nanmax(truth):
                x, truth, varies = x - truth, np.zeros(1), True
            ordered = style.sorted_finite(x)
            if ordered.size:
                samples[index] = ordered
                if truth is not None:
                    truths.add(float(np.nanmax(truth)))
                entries[method] = style.look(index)
        style.title(left, _heading(view, estimand, cell), 60)
        if not samples:
            left.text(0.5, 0.5, "no estimates", ha="center", transform=left.transAxes)
            continue
        _histograms(left, samples, truths)
        _quantile_plots(right, samples)
        left.set_xlabel("estimate - truth" if varies else "estimate")
    if not entries:
        raise NothingToShow
    if estimand.has_truth:
        entries["truth "] = _TRUTH
    style.legend(figure, entries)
    return figure


def _histograms(axes: Axes, samples: dict[int, Array], truths: set[float]) -> None:
    ranges = [style.robust_range(ordered) for ordered in samples.values()]
    low, high = style.widened(
        min(*(r[0] for r in ranges), *truths, np.inf),
        max(*(r[1] for r in ranges), *truths, -np.inf),
    )
    beyond = []
    for (index, ordered), own in zip(samples.items(), ranges, strict=True):
        is_wide = own[1] - own[0] > 0.25 * (high - low)
        start, stop = (low, high) if is_wide else style.widened(*own, 0.2)
        edges = np.linspace(start, stop, int(np.clip(ordered.size**0.5, 10, 80)) + 1)
        distinct = np.unique(ordered[:: max(ordered.size // 5000, 1)])
        if 1 < distinct.size < min(100, ordered.size / 4):  # a lattice: one bin for each point
            step = max(float(np.diff(distinct).min()), (stop - start) / 200)
            edges = np.arange(distinct[0] - step / 2, min(distinct[-1], high) + step, step)
        density = np.diff(np.searchsorted(ordered, edges)) / ordered.size / np.diff(edges)
        alpha = 0.5 if len(samples) == 1 else 0.12
        axes.stairs(density, edges, fill=True, alpha=alpha, color=style.colour(index))
        axes.stairs(density, edges, linewidth=1.3, **style.look(index))
        inside = np.searchsorted(ordered, high, "right") - np.searchsorted(ordered, low)
        beyond.append((ordered.size - inside) / ordered.size)
    for truth in truths:
        axes.axvline(truth, **_TRUTH)
    axes.set(xlim=(low, high), ylabel="density")
    if max(beyond):
        least, most = min(x[0] for x in samples.values()), max(x[-1] for x in samples.values())
        share = f"{100 * max(beyond):.2g}%"
        if len(samples) > 1:
            share = f"up to {share}"
        text = f"{share} cut off;\nfull range\n{least:.3g} to {most:.3g}"
        axes.text(1, 1, text, transform=axes.transAxes, bbox=_BACKDROP, **_CORNER_NOTE)


def _quantile_plots(axes: Axes, samples: dict[int, Array]) -> None:
    normal = NormalDist()
    for index, ordered in samples.items():
        n = ordered.size
        ranks = np.unique([min(int(normal.cdf(z) * n), n - 1) for z in np.linspace(-3, 3, 61)])
        z = np.array([normal.inv_cdf((rank + 0.5) / n) for rank in ranks])
        colour = style.colour(index)
        q1, q3 = ordered[int(0.25 * n)], ordered[int(0.75 * n)]
        axes.plot(z, (q1 + q3) / 2 + z * (q3 - q1) / 1.349, color=colour, linewidth=0.7)
        axes.plot(z, ordered[ranks], style.marker(index), color=colour, markersize=2.8)
    axes.set(xlabel="normal quantile", ylabel="sample quantile")
    style.title(axes, "normal Q-Q, line through the quartiles")


def zips(view: View, estimand: Estimand, cells: Sequence[int]) -> Figure:
    """Intervals, ranked by how far each is from holding the truth (Morris et al., 2019)."""
    found = []
    for cell in cells:
        for _, method, sample in _members(view, estimand, cell):
            intervals = _centred_intervals(sample, view.level)
            if intervals is not None:
                found.append((cell, method, intervals))
    if not found:
        raise NothingToShow
    columns = min(len({method for _, method, _ in found}), 4)
    figure, grid = style.wrapped_panels(len(found), columns, 2.7, sharey=True)
    for axes, (cell, method, (x, low, high)) in zip(grid.flat, found, strict=False):
        with np.errstate(all="ignore"):
            distance = np.abs(x) / np.abs(np.where(x > 0, low, high) - x)
            order = np.argsort(np.nan_to_num(distance), kind="stable")
        low, high = low[order], high[order]
        sides = [side for other, _, bounds in found if other == cell for side in bounds[1:]]
        ends = style.sorted_finite(np.concatenate([*sides, [0]]))  # one scale for a cell's methods
        first, last = ends[int(0.01 * ends.size)], ends[int(0.99 * ends.size)]
        limits = style.widened(min(first, 0), max(last, 0))
        covers = (low <= 0) & (high >= 0)
        centile = 100 * (np.arange(x.size) + 0.5) / x.size
        colours = np.where(covers, COLOURS[5], COLOURS[1])
        axes.hlines(centile, np.clip(low, *limits), np.clip(high, *limits), colours, linewidth=0.6)
        axes.axvline(0, **_TRUTH)
        axes.axhline(100 * view.level, color=GREY, linewidth=0.8)
        axes.set(xlim=limits, ylim=(0, 100), xlabel="interval - truth")
        title = ", ".join(filter(None, (method, view.cell_label(cell))))
        style.title(axes, title, 96 // max(columns, 2))
    for axes in grid[:, 0]:
        axes.set_ylabel("centile")
    figure.suptitle(style.label(view.title_of(estimand), 90), fontsize=10)
    entries = {"covers": {"color": COLOURS[5]}, "misses": {"color": COLOURS[1]}}
    style.legend(figure, {**entries, f"{view.level:.0%}": {"color": GREY, "linewidth": 0.8}})
    return figure


def _centred_intervals(sample: Sample, level: float) -> tuple[Array, Array, Array] | None:
    """The first estimates and their intervals' ends, less the truth; None if there are none."""
    names = ("estimate", "std_error", "conf_low", "conf_high", "truth")
    given = (sample.read(name, slice(ZIP_INTERVALS)) for name in names)
    missing = np.full(min(sample.size, ZIP_INTERVALS), np.nan)
    x, s, low, high, truth = (missing if column is None else column for column in given)
    low, high = own_or_normal(x, s, low, high, level)
    x = np.where(np.isnan(x), (low + high) / 2, x)
    good = np.isfinite(x - truth) & ~np.isnan(low) & ~np.isnan(high)
    return ((x - truth)[good], (low - truth)[good], (high - truth)[good]) if good.any() else None


def running(view: View, estimand: Estimand, cell: int) -> Figure:
    """The mean and the spread of the estimates as replicates accumulate."""
    figure, ((means, spreads),) = style.panels(1, 2)
    entries, truths = {}, set()
    for index, method, sample in _members(view, estimand, cell):
        x = sample.finite("estimate")
        x = np.empty(0) if x is None else x[~np.isnan(x)]
        if x.size < 20:
            continue
        counts = np.unique(np.geomspace(10, x.size, 300).astype(int))
        starts, shifted = np.concatenate([[0], counts[:-1]]), x[: counts[-1]] - x[0]
        mean = np.cumsum(np.add.reduceat(shifted, starts)) / counts
        squares = np.cumsum(np.add.reduceat(np.square(shifted, out=shifted), starts))
        sd = np.sqrt(np.maximum(squares - counts * mean**2, 0) / (counts - 1))
        entries[method] = look = style.look(index)
        centre, half = x[0] + mean, 1.96 * sd / np.sqrt(counts)
        means.plot(counts, centre, **look)
        low, high = centre - half, centre + half
        means.fill_between(counts, low, high, color=look["color"], alpha=0.15, linewidth=0)
        spreads.plot(counts, sd, **look)
        if (truth := sample.finite("truth", ALL)) is not None:
            truths.add(float(np.nanmean(truth[:100_000])))
    if not entries:
        raise NothingToShow
    for truth_value in truths:
        means.axhline(truth_value, **_TRUTH)
    powers = [10**k for k in range(1, 13) if 10**k <= means.get_xlim()[1]]
    for axes in (means, spreads):
        style.log_axis(axes, "x", powers)
        axes.minorticks_off()
    means.set(xlabel="replicates", ylabel="mean of the estimates")
    spreads.set(xlabel="replicates", ylabel="empirical_se")
    style.title(means, _heading(view, estimand, cell))
    if truths:
        entries["truth "] = _TRUTH
    style.legend(figure, entries)
    return figure


def p_values(view: View, estimands: Sequence[Estimand], cells: Sequence[int]) -> Figure:
    """The share of p-values below each level. A test of exact size follows the diagonal."""
    members = [member for estimand in estimands for member in estimand.members][:MAX_METHODS]
    if not members:
        raise NothingToShow
    figure, grid = style.wrapped_panels(len(cells), min(len(cells), 3), sharey=True)
    entries, levels = {}, np.linspace(0, 1, 201)
    several = len({method for method, _ in members}) < len(members)
    for axes, cell in zip(grid.flat, cells, strict=False):
        axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
        for index, (method, term) in enumerate(members):
            p = style.sorted_finite(view.sample(cell, method, term).read("p_value", ALL))
            if p.size:
                entries[f"{method}: {term}" if several else method] = look = style.look(index)
                axes.plot(levels, np.searchsorted(p, levels, "right") / p.size, **look)
        axes.set(xlabel="level", ylabel="share rejected")
        style.title(axes, view.cell_label(cell), 30)
    if not entries:
        raise NothingToShow
    style.legend(figure, entries)
    return figure
