"""report.html: one file, with no script and nothing to fetch."""

from __future__ import annotations

import base64
import io
import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import matplotlib
from matplotlib.figure import Figure

from simexp.config.schema import SUBJECT_KEYS
from simexp.errors import describe
from simexp.registry.identity import call_form
from simexp.report import markup, plot_charts, plot_measures, plot_samples
from simexp.report.findings import findings
from simexp.report.markup import attribute, tag, text
from simexp.report.style import MAX_METHODS, NothingToShow
from simexp.report.text import printable, shortened
from simexp.report.truth_table import truth_table
from simexp.report.view import Estimand, View

MAX_ROWS = 60
MAX_CHARTS = 24
MAX_CONFIG = 50_000
IMAGE_BUDGET = 4_000_000
_DPI = 130
_STYLE = """
body{font:16px/1.5 system-ui,sans-serif;color:#1a1a1a;background:#fff;
max-width:62rem;margin:2rem auto;padding:0 1rem}
h1{font-size:1.7rem;margin-bottom:0;overflow-wrap:anywhere}
h2{font-size:1.2rem;margin-top:2.2rem;border-bottom:1px solid #ccc}
h3{font-size:1rem;margin-bottom:.3rem}
.lead{color:#444;margin-top:.2rem}.alert{background:#fff3d6;padding:.5rem .8rem}
.scroll{overflow-x:auto;margin:.8rem 0}table{border-collapse:collapse;font-size:.9rem}
th,td{text-align:left;padding:.2rem .7rem;vertical-align:top;
overflow-wrap:break-word;max-width:36rem}
th{border-bottom:1.5px solid #444}tbody tr:nth-child(even){background:#f4f4f4}
.number{text-align:right;white-space:nowrap;font-variant-numeric:tabular-nums}
small,.notes,figcaption{color:#555}.notes,figcaption{font-size:.88rem}
sup{line-height:0;color:#a63e00;font-weight:600}
figure{margin:1rem 0 1.6rem}img{max-width:100%;height:auto}li{overflow-wrap:anywhere}
pre{background:#f4f4f4;padding:.8rem;overflow-x:auto;font-size:.85rem}
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(view: View) -> str:
    manifest, drawer = view.manifest, _Drawer()
    parts = [tag("h1", text(manifest.name))]
    lead = view.headline.removeprefix(f"{manifest.name}: ")
    parts.append(
        tag("p", "<br>".join(map(text, filter(None, (manifest.description, lead)))), "lead")
    )
    if not manifest.is_complete:
        parts.append(
            tag("p", "This run is incomplete. The figures cover what it holds so far.", "alert")
        )
    with (
        matplotlib.rc_context(matplotlib.rcParamsDefault | {"backend": "agg"}),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")  # a missing glyph or an empty axis is no reason to stop
        sections = {
            "What was run": _design(view),
            "What was found": _found(view),
            "Where the true values came from": truth_table(view),
            "Figures from the methods": "".join(_plugin_charts(view, drawer)),
            "Error against draws": drawer.figure(
                partial(plot_measures.convergence, view),
                "Plain Monte Carlo follows the slope -1/2.",
            ),
            **({} if view.is_single_fit else _plots(view, drawer)),
            "Failures and warnings": _failures(view),
            "Config and versions": _provenance(view),
        }
    parts += [tag("h2", title) + body for title, body in sections.items() if body]
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{attribute(manifest.name)}</title><style>{_STYLE}</style></head>"
        f"<body>{''.join(parts)}</body></html>\n"
    )


class _Drawer:
    """Draws figures until the page's budget of bytes is spent."""

    def __init__(self) -> None:
        self._left = IMAGE_BUDGET

    def figure(self, make: Callable[[], Figure], *captions: str) -> str:
        try:
            figure = make()
            buffer = io.BytesIO()
            figure.savefig(buffer, format="png", dpi=_DPI, metadata={"Software": None})
        except NothingToShow:
            return ""
        except Exception as error:  # one figure must not cost the page
            return tag("p", text(f"A figure could not be drawn: {describe(error)}"), "alert")
        image = base64.b64encode(buffer.getvalue()).decode()
        if len(image) > self._left:
            return tag(
                "p", "A figure is left out to keep this page small; simexp.plots draws it.", "notes"
            )
        self._left -= len(image)
        width, alt = round(100 * figure.get_figwidth()), attribute(" ".join(captions))
        picture = f'<img width={width} alt="{alt}" src="data:image/png;base64,{image}">'
        return tag(
            "figure", picture + tag("figcaption", "<br>".join(map(text, filter(None, captions))))
        )


def _design(view: View) -> str:
    def varied(specs: Sequence[object]) -> str:
        forms = list(dict.fromkeys(map(call_form, specs)))
        first = shortened(forms[0], 400)
        return f"{first} in the first cell" if len(forms) > 1 else first

    cells, rows = view.rows.cells, []
    for key in (*SUBJECT_KEYS, "generator"):
        if key == "data" and (sets := view.manifest.data):
            sizes = (
                f"{d['source']}: {d['rows']:,} rows of {', '.join(d['columns'])}" for d in sets
            )
            rows.append((key, shortened("; ".join(sizes), 400)))
        elif specs := [cell.spec.get(key) for cell in cells if key in cell.spec]:
            rows.append((key, varied(specs)))
    for name in view.factors:
        levels = list(dict.fromkeys(map(printable, view.factors[name])))
        rows.append((f"factor {name}", shortened(", ".join(levels), 300)))
    for label in view.methods[:MAX_ROWS]:
        records = [cell.methods[label] for cell in cells if label in cell.methods]
        if records[0]["spec"] is not None:
            rows.append(
                (f"{records[0]['kind']} {label}", varied([record["spec"] for record in records]))
            )
    return markup.plain_table(["part", "as set"], rows)


def _found(view: View) -> str:
    sentences = "".join(tag("li", text(sentence)) for sentence in findings(view))
    if view.is_single_fit and view.rows.size:
        tables = markup.coefficient_table(view.rows.frame(), MAX_ROWS)
    else:
        tables = markup.summary_tables(view.summary, MAX_ROWS)
    return (tag("ul", sentences) if sentences else "") + tables


def _plots(view: View, drawer: _Drawer) -> dict[str, str]:
    main = view.main_estimands(3)
    estimated = [estimand for estimand in main if not estimand.is_test]
    tests = [estimand for estimand in view.estimands if estimand.is_test]
    cells, total = view.some_cells(3 if len(estimated) == 1 else 2), len(view.rows.cells)
    some = f"Showing {len(cells)} of {total:,} cells." if len(cells) < total else ""
    omits_terms = len(main) < len(view.main_estimands(10**6))
    if omits_terms or any(len(e.members) > MAX_METHODS for e in main):
        some += f" The plots show the first {len(main)} terms and {MAX_METHODS} methods."

    def each(
        estimands: list[Estimand],
        make: Callable[..., Figure],
        caption: str,
        choose: Callable[[Estimand], object],
    ) -> str:
        return "".join(drawer.figure(partial(make, view, e, choose(e)), caption) for e in estimands)

    telling = partial(plot_measures.telling_measures, view)
    return {
        "Sampling distributions": each(
            estimated,
            plot_samples.distributions,
            f"The estimates over all replicates. {some}",
            lambda e: cells,
        ),
        "Measures": each(
            view.main_estimands(6),
            plot_measures.measures,
            "Bars are 95% Monte Carlo intervals.",
            lambda e: telling(e, 3),
        ),
        "P-values": drawer.figure(
            partial(plot_samples.p_values, view, tests, view.some_cells(6)),
            "The share of replicates rejected at each level. A test of exact size follows "
            "the diagonal.",
        ),
        "Intervals": each(
            estimated[:2],
            plot_samples.zips,
            f"Zip plots of the first {plot_samples.ZIP_INTERVALS:,} intervals at most, "
            "ranked by their distance "
            "from the truth. At the nominal coverage, the misses start at the horizontal line.",
            lambda e: view.some_cells(2 if len(e.members) <= 4 else 1),
        ),
        "All cells": each(
            main[:2],
            plot_measures.nested_loop,
            "A nested-loop plot: the steps below give each cell's levels.",
            lambda e: telling(e, 3),
        ),
        "Running estimates": each(
            estimated[:2],
            plot_samples.running,
            "Jumps that do not die down are a sign of heavy tails.",
            lambda e: 0,
        ),
    }


def _plugin_charts(view: View, drawer: _Drawer) -> Iterator[str]:
    positions: dict[int | None, int] = {
        cell.id: position for position, cell in enumerate(view.rows.cells)
    }
    stored = [
        c for c in view.charts if c["method"] in view.methods and c["cell"] in (None, *positions)
    ]
    stored.sort(key=lambda c: (positions.get(c["cell"], -1), view.methods.index(c["method"])))
    for (cell, method, job), group in itertools.groupby(
        stored[:MAX_CHARTS], lambda c: (c["cell"], c["method"], c.get("job"))
    ):
        where = job if cell is None else view.cell_label(positions[cell])
        which = "first replicate" if cell is not None and not view.is_single_fit else ""
        yield tag("h3", text(", ".join(filter(None, (method, where, which)))))
        charts = list(group)
        for start in range(0, len(charts), 2):
            pair = charts[start : start + 2]
            captions = [shortened(chart["caption"], 600) for chart in pair]
            yield drawer.figure(partial(plot_charts.charts, pair), *dict.fromkeys(captions))
    if len(stored) > MAX_CHARTS:
        yield tag(
            "p",
            f"{len(stored) - MAX_CHARTS:,} more are stored; simexp.plots.charts draws them.",
            "notes",
        )


def _failures(view: View) -> str:
    if not view.troubles:
        return ""
    rows = [
        (
            t.kind,
            t.method,
            f"{t.count:,}",
            t.text,
            ", ".join(filter(None, (f"replicate {t.replicate}", view.cell_label(t.position)))),
        )
        for t in view.troubles[:40]
    ]
    table = markup.plain_table(["kind", "method", "replicates", "message", "first seen in"], rows)
    if len(view.troubles) > 40:
        table += tag("p", f"{len(view.troubles) - 40:,} more messages are in the results.", "notes")
    return table


def _provenance(view: View) -> str:
    manifest = view.manifest
    config = "\n".join(text(line) for line in shortened(view.config, MAX_CONFIG).splitlines())
    first_job = ""
    if manifest.is_sweep:
        first_job = tag("p", "The config of the sweep's first job.", "notes")
    facts = {
        **manifest.versions,
        **manifest.plugins,
        "seconds of computing": manifest.seconds,
    }
    return (
        first_job
        + tag("pre", config)
        + markup.plain_table(["what", "version or value"], facts.items())
    )
