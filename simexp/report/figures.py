"""Which figures the report has: the one that opens it, the methods' own, and the diagnostics."""

from __future__ import annotations

import base64
import io
import itertools
from collections.abc import Callable, Iterator
from functools import partial

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from simexp.base.charts import StoredChart, conclusions
from simexp.errors import describe
from simexp.report import overview, plot_charts, plot_measures, plot_samples
from simexp.report.findings import answer, leading_measures
from simexp.report.markup import attribute, tag, text
from simexp.report.style import MAX_METHODS, NothingToShow
from simexp.report.text import shortened
from simexp.report.view import Estimand, View

IMAGE_BUDGET = 4_000_000
_DPI = 130
MAX_CHARTS = 24
_BARS = "Bars are 95% Monte Carlo intervals."
_SLOPE = "Plain Monte Carlo follows the slope -1/2."
_ESTIMATES = "The estimates over all replicates."


class FigureBudget:
    """Renders figures as inline images, until the page's budget of bytes is spent."""

    def __init__(self) -> None:
        self._left = IMAGE_BUDGET

    def figure(self, make: Callable[[], Figure], *captions: str) -> str:
        try:
            figure = make()
            buffer = io.BytesIO()
            figure.set_dpi(_DPI)
            # savefig would draw it twice, once just for the layout.
            FigureCanvasAgg(figure).print_png(buffer, metadata={"Software": None})  # type: ignore[no-untyped-call]
        except NothingToShow:
            return ""
        except Exception as error:  # one figure must not cost the page
            return tag("p", text(f"A figure could not be drawn: {describe(error)}"), "alert")
        image = base64.b64encode(buffer.getvalue()).decode()
        if len(image) > self._left:
            remark = "A figure is left out to keep this page small; simexp.plots draws it."
            return tag("p", remark, "notes")
        self._left -= len(image)
        width, alt = round(100 * figure.get_figwidth()), attribute(" ".join(captions))
        picture = f'<img width={width} alt="{alt}" src="data:image/png;base64,{image}">'
        caption = "<br>".join(map(text, filter(None, captions)))
        return tag("figure", picture + tag("figcaption", caption))


class Opening:
    """The top of the page: the sentences of the answer, and the one plot that shows it."""

    def __init__(self, view: View, budget: FigureBudget) -> None:
        self.sentences = answer(view)
        self.charts: list[StoredChart] = []
        self.plot = ""
        """The name of the standard plot that it shows, which the diagnostics then leave out."""
        picture = self._picture(view, budget)
        captions = conclusions(self.charts)
        if captions:
            self.sentences = captions if view.is_single_fit else [*captions, *self.sentences[:1]]
        sentences = "".join(tag("p", text(sentence), "answer") for sentence in self.sentences)
        self.html = sentences + overview.solution_table(view) + picture

    def _picture(self, view: View, budget: FigureBudget) -> str:
        """A method's own chart if one describes the whole run, else the first plot that applies."""
        charts = [c for c in _stored_charts(view) if c["cell"] is None or view.is_single_fit]
        is_of_shares = not all(map(view.has_distribution, view.main_estimands(1)))
        if charts and (view.is_single_fit or not (view.choice.measures or is_of_shares)):
            self.charts = [c for c in charts if c["method"] == charts[0]["method"]][:2]
            captions = [] if charts[0]["cell"] is None else _captions(self.charts)
            return budget.figure(partial(plot_charts.charts, self.charts), *captions)
        options: dict[str, tuple[Callable[[], Figure], str]] = {}
        if not view.choice.measures:
            options["convergence"] = partial(plot_measures.convergence, view), _SLOPE
        for estimand in [] if view.is_single_fit else view.main_estimands(1):
            names = leading_measures(view, estimand)
            options["measures"] = partial(plot_measures.measures, view, estimand, names), _BARS
            if view.has_distribution(estimand):
                draw = partial(plot_samples.distributions, view, estimand, [0])
                options["distributions"] = draw, _ESTIMATES
        for name, (make, caption) in options.items():
            if picture := budget.figure(make, caption):
                self.plot = name
                return picture
        return ""


def diagnostics(view: View, budget: FigureBudget, drawn: str) -> dict[str, str]:
    """The HTML of each diagnostic section by its title, less the plot that is already `drawn`."""
    main = view.main_estimands(3)
    estimated = [e for e in main if not e.is_test and view.has_distribution(e)]
    tests = [estimand for estimand in view.main_estimands() if estimand.is_test]
    cells, total = view.some_cells(3 if len(estimated) == 1 else 2), len(view.rows.cells)
    some = f"Showing {len(cells)} of {total:,} cells." if len(cells) < total else ""
    omits_terms = len(main) < len(view.main_estimands())
    if omits_terms or any(len(e.members) > MAX_METHODS for e in main):
        some += f" The plots show the first {len(main)} terms and {MAX_METHODS} methods."

    def each(
        estimands: list[Estimand],
        make: Callable[..., Figure],
        caption: str,
        choose: Callable[[Estimand], object],
    ) -> str:
        return "".join(budget.figure(partial(make, view, e, choose(e)), caption) for e in estimands)

    def top_measures(estimand: Estimand) -> list[str]:
        return plot_measures.telling_measures(view, estimand, 3)

    def other_measures(estimand: Estimand) -> list[str]:
        is_in_opening = drawn == "measures" and estimand is main[0]
        shown = leading_measures(view, estimand) if is_in_opening else []
        names = plot_measures.telling_measures(view, estimand, 3 + len(shown))
        return [name for name in names if name not in shown]

    convergence = partial(plot_measures.convergence, view)
    return {
        "Error against draws": "" if drawn == "convergence" else budget.figure(convergence, _SLOPE),
        "Measures": each(view.main_estimands(6), plot_measures.measures, _BARS, other_measures),
        "Sampling distributions": each(
            [e for e in estimated if drawn != "distributions" or e is not main[0]],
            plot_samples.distributions,
            f"{_ESTIMATES} {some}",
            lambda e: cells,
        ),
        "P-values": budget.figure(
            partial(plot_samples.p_values, view, tests, view.some_cells(6)),
            "The share of replicates rejected at each level. A test of exact size follows "
            "the diagonal.",
        ),
        "Intervals": each(
            estimated[:2],
            plot_samples.zips,
            f"Zip plots of the first {plot_samples.ZIP_INTERVALS:,} intervals at most, "
            "ranked by their distance from the truth. At the nominal coverage, the misses start "
            "at the horizontal line.",
            lambda e: view.some_cells(2 if len(e.members) <= 4 else 1),
        ),
        "All cells": each(
            main[:2] if view.free_factors.shape[1] > 1 and not view.manifest.solve else [],
            plot_measures.nested_loop,
            "A nested-loop plot: the steps below give each cell's levels.",
            top_measures,
        ),
        "Running estimates": each(
            estimated[:2],
            plot_samples.running,
            "Jumps that do not die down are a sign of heavy tails.",
            lambda e: 0,
        ),
    }


def _positions(view: View) -> dict[int | None, int]:
    return {cell.id: position for position, cell in enumerate(view.rows.cells)}


def _stored_charts(view: View) -> list[StoredChart]:
    positions = _positions(view)
    cells = {None, *positions}
    stored = [c for c in view.charts if c["method"] in view.methods and c["cell"] in cells]
    stored.sort(key=lambda c: (positions.get(c["cell"], -1), view.methods.index(c["method"])))
    return stored


def _captions(charts: list[StoredChart]) -> list[str]:
    return list(dict.fromkeys(shortened(chart["caption"], 600) for chart in charts))


def plugin_charts(view: View, budget: FigureBudget, drawn: list[StoredChart]) -> Iterator[str]:
    positions = _positions(view)
    stored = [chart for chart in _stored_charts(view) if not any(chart is own for own in drawn)]
    for (cell, method, job), group in itertools.groupby(
        stored[:MAX_CHARTS], lambda c: (c["cell"], c["method"], c.get("job"))
    ):
        where = job if cell is None else view.cell_label(positions[cell])
        which = "first replicate" if cell is not None and not view.is_single_fit else ""
        yield tag("h3", text(", ".join(filter(None, (method, where, which)))))
        charts = list(group)
        for start in range(0, len(charts), 2):
            pair = charts[start : start + 2]
            yield budget.figure(partial(plot_charts.charts, pair), *_captions(pair))
    if len(stored) > MAX_CHARTS:
        more = len(stored) - MAX_CHARTS
        yield tag("p", f"{more:,} more are stored; simexp.plots.charts draws them.", "notes")
