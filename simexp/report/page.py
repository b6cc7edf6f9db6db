"""report.html: one file, with no script and nothing to fetch."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import matplotlib

from simexp.base.identity import call_form
from simexp.config.schema import SUBJECT_KEYS
from simexp.report import markup, overview
from simexp.report.figures import FigureBudget, Opening, diagnostics, plugin_charts
from simexp.report.findings import findings
from simexp.report.markup import attribute, tag, text
from simexp.report.text import printable, shortened
from simexp.report.view import View
from simexp.store.recovery import config_of
from simexp.store.rows import CellRecord

_MAX_LINES = 80
_VARIABLE_KEYS = ("variables", "groups", "covariates")
_MAX_TRUTHS = 60
_MAX_MESSAGES = 40
_MAX_CONFIG = 50_000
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


def _design_table(view: View) -> str:
    cells, config = view.rows.cells, config_of(view.config)
    factors = {name for cell in cells for name in cell.factors}
    rows: list[tuple[str, list[str]]] = []
    for key in (*SUBJECT_KEYS, "generator"):
        specs: list[Any] = [cell.spec.get(key) for cell in cells if key in cell.spec]
        if key == "data" and (sets := view.manifest.data):
            sizes = (
                f"{d['source']}: {d['rows']:,} rows of {', '.join(d['columns'])}" for d in sets
            )
            rows.append((key, [shortened("; ".join(sizes), 400)]))
        elif specs and key not in factors and _has_variables(specs[0], config.get(key)):
            rows.append((key, list(_spec_lines(specs[0], config[key], key, factors, ""))))
        elif specs:
            rows.append((key, [_spec_text(specs)]))
    if any(cell.spec.get("common_draws") for cell in cells):
        rows.append(("draws", ["common to all cells"]))
    for name in view.factors:
        levels = list(dict.fromkeys(map(printable, view.factors[name])))
        rows.append((f"factor {name}", [shortened(", ".join(levels), 300)]))
    for label in view.methods[:_MAX_LINES]:
        records = [cell.methods[label] for cell in cells if label in cell.methods]
        if records[0]["spec"] is not None:
            specs = [record["spec"] for record in records]
            rows.append((f"{records[0]['kind']} {label}", [_spec_text(specs)]))
    body = "".join(_design_row(part, lines) for part, lines in rows)
    return tag("div", tag("table", tag("tbody", body)), "scroll")


def _design_row(part: str, lines: list[str]) -> str:
    if len(lines) > _MAX_LINES:
        lines = [*lines[:_MAX_LINES], "..."]
    code = "<br>".join(text(shortened(line, 400)) for line in lines)
    return tag("tr", tag("td", text(part)) + tag("td", code, "code"))


def _spec_text(specs: Sequence[object]) -> str:
    forms = list(dict.fromkeys(map(call_form, specs)))
    first = shortened(forms[0], 380)
    return f"{first} in the first cell" if len(forms) > 1 else first


def _has_variables(spec: object, written: object) -> bool:
    if not isinstance(spec, Mapping) or not isinstance(written, Mapping):
        return False
    is_same = spec.get("name") == written.get("name")
    return is_same and any(isinstance(spec.get(key), Mapping) for key in _VARIABLE_KEYS)


def _spec_lines(
    spec: Mapping[str, object], written: object, path: str, factors: Collection[str], indent: str
) -> Iterator[str]:
    """A plugin's spec as indented lines, with each value as the config has it `written`."""
    for key, value in spec.items():
        own = written.get(key, value) if isinstance(written, Mapping) else value
        if f"{path}.{key}" in factors:
            yield f"{indent}{key}: a factor"
        elif key == "name" and not indent:
            yield str(value)
        elif isinstance(value, Mapping) and isinstance(own, Mapping) and "name" not in value:
            yield f"{indent}{key}:"
            yield from _spec_lines(value, own, f"{path}.{key}", factors, indent + "  ")
        else:
            shown = own if isinstance(own, str) and "${" not in own else call_form(value)
            yield f"{indent}{key}: {shown}"


def _truth_table(view: View) -> str:
    found: dict[tuple[str, str, str], set[float | None]] = {}
    for cell in view.rows.cells:
        for label, method in cell.methods.items():
            if "truths" not in method:  # version 0.1 kept no sources
                continue
            for term in cell.terms(label):
                source = cell.truth_source(label, term)
                is_there, value = _truth(cell, label, term)
                if is_there and value is None:
                    source = "each replicate's own, from the model"
                if term and source:
                    found.setdefault((label, term, source), set()).add(value)
    rows = [(*key[:2], _value_range(values), key[2]) for key, values in found.items()]
    header = ["method", "term", "truth", "source"]
    return markup.plain_table(header, rows[:_MAX_TRUTHS]) if rows else ""


def _truth(cell: CellRecord, label: str, term: str | None) -> tuple[bool, float | None]:
    """Whether the rows hold a truth, and its value if that is the same in all."""
    slab = next(s.slabs[term] for s in cell.segments[label] if term in s.slabs)
    return slab.truth is not None or "truth" in slab.names, slab.truth


def _value_range(values: set[float | None]) -> str:
    numbers = sorted(value for value in values if value is not None)
    if len(numbers) > 1:
        return f"{numbers[0]:.6g} to {numbers[-1]:.6g}"
    return f"{numbers[0]:.6g}" if numbers else ""


def page(view: View) -> str:
    manifest, budget = view.manifest, FigureBudget()
    facts = (manifest.description, view.headline.removeprefix(f"{manifest.name}: "))
    lead = "<br>".join(map(text, filter(None, facts)))
    parts = [tag("h1", text(manifest.name)), tag("p", lead, "lead")]
    if not manifest.is_complete:
        alert = "This run is incomplete. The figures cover what it holds so far."
        parts.append(tag("p", alert, "alert"))
    with (
        matplotlib.rc_context(matplotlib.rcParamsDefault | {"backend": "agg"}),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")  # a missing glyph or an empty axis is no reason to stop
        opening = Opening(view, budget)
        parts.append(opening.html)
        sections = {
            "What was found": _findings_section(view, opening.sentences),
            "What was run": _design_table(view),
            "Where the true values came from": _truth_table(view),
            "Figures from the methods": "".join(plugin_charts(view, budget, opening.charts)),
            **({} if view.is_single_fit else diagnostics(view, budget, opening.plot)),
            "Failures and warnings": _failures_section(view),
            "Config and versions": _provenance_section(view),
        }
    parts += [tag("h2", title) + body for title, body in sections.items() if body]
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{attribute(manifest.name)}</title><style>{_STYLE}</style></head>"
        f"<body>{''.join(parts)}</body></html>\n"
    )


def _findings_section(view: View, already_said: list[str]) -> str:
    sentences = "".join(tag("li", text(s)) for s in findings(view) if s not in already_said)
    return (tag("ul", sentences) if sentences else "") + overview.tables(view, always_compared=True)


def _failures_section(view: View) -> str:
    if not view.troubles:
        return ""
    rows = []
    for group in view.troubles[:_MAX_MESSAGES]:
        first = filter(None, (f"replicate {group.replicate}", view.cell_label(group.position)))
        rows.append((group.kind, group.method, f"{group.count:,}", group.text, ", ".join(first)))
    table = markup.plain_table(["kind", "method", "replicates", "message", "first seen in"], rows)
    if more := len(view.troubles) - len(rows):
        table += tag("p", f"{more:,} more messages are in the results.", "notes")
    return table


def _provenance_section(view: View) -> str:
    manifest = view.manifest
    config = "\n".join(text(line) for line in shortened(view.config, _MAX_CONFIG).splitlines())
    remark = tag("p", "The config of the sweep's first job.", "notes") if manifest.is_sweep else ""
    facts = {**manifest.versions, **manifest.plugins, "seconds of computing": manifest.seconds}
    table = markup.plain_table(["what", "version or value"], facts.items())
    return remark + tag("pre", config) + table
