"""report.html: one file, with no script and nothing to fetch."""

from __future__ import annotations

import warnings

import matplotlib

from simexp.report import markup, overview
from simexp.report.design_table import design_table
from simexp.report.drawer import Drawer
from simexp.report.figures import Opening, diagnostics, plugin_charts
from simexp.report.findings import findings
from simexp.report.markup import attribute, tag, text
from simexp.report.text import shortened
from simexp.report.truth_table import truth_table
from simexp.report.view import View

MAX_CONFIG = 50_000
_STYLE = """
body{font:16px/1.5 system-ui,sans-serif;color:#1a1a1a;background:#fff;
max-width:62rem;margin:2rem auto;padding:0 1rem}
h1{font-size:1.7rem;margin-bottom:0;overflow-wrap:anywhere}
h2{font-size:1.2rem;margin-top:2.2rem;border-bottom:1px solid #ccc}
h3{font-size:1rem;margin-bottom:.3rem}
.answer{font-size:1.1rem;margin:.6rem 0;overflow-wrap:anywhere}
.code{font-family:ui-monospace,monospace;white-space:pre-wrap;max-width:48rem}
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
    manifest, drawer = view.manifest, Drawer()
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
        opening = Opening(view, drawer)
        parts.append(opening.html)
        sections = {
            "What was found": _found(view, opening.sentences),
            "What was run": design_table(view),
            "Where the true values came from": truth_table(view),
            "Figures from the methods": "".join(plugin_charts(view, drawer, opening.charts)),
            **({} if view.is_single_fit else diagnostics(view, drawer, opening.plot)),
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


def _found(view: View, told: list[str]) -> str:
    sentences = "".join(tag("li", text(s)) for s in findings(view) if s not in told)
    return (tag("ul", sentences) if sentences else "") + overview.tables(view, always_compared=True)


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
