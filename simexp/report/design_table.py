"""The report's table of what was run."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from simexp.config.schema import SUBJECT_KEYS
from simexp.registry.identity import call_form
from simexp.report import markup
from simexp.report.text import printable, shortened
from simexp.report.view import View
from simexp.store.recovery import config_of

_MAX_LINES = 80
_OF_VARIABLES = ("variables", "groups", "covariates")


def design_table(view: View) -> str:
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
            rows.append((key, list(_lines(specs[0], config[key], key, factors, ""))))
        elif specs:
            rows.append((key, [_varied(specs)]))
    if any(cell.spec.get("common_draws") for cell in cells):
        rows.append(("draws", ["common to all cells"]))
    for name in view.factors:
        levels = list(dict.fromkeys(map(printable, view.factors[name])))
        rows.append((f"factor {name}", [shortened(", ".join(levels), 300)]))
    for label in view.methods[:_MAX_LINES]:
        records = [cell.methods[label] for cell in cells if label in cell.methods]
        if records[0]["spec"] is not None:
            specs = [record["spec"] for record in records]
            rows.append((f"{records[0]['kind']} {label}", [_varied(specs)]))
    body = "".join(_row(part, lines) for part, lines in rows)
    return markup.tag("div", markup.tag("table", markup.tag("tbody", body)), "scroll")


def _row(part: str, lines: list[str]) -> str:
    if len(lines) > _MAX_LINES:
        lines = [*lines[:_MAX_LINES], "..."]
    code = "<br>".join(markup.text(shortened(line, 400)) for line in lines)
    return markup.tag("tr", markup.tag("td", markup.text(part)) + markup.tag("td", code, "code"))


def _varied(specs: Sequence[object]) -> str:
    forms = list(dict.fromkeys(map(call_form, specs)))
    first = shortened(forms[0], 380)
    return f"{first} in the first cell" if len(forms) > 1 else first


def _has_variables(spec: Any, written: Any) -> bool:
    if not isinstance(spec, Mapping) or not isinstance(written, Mapping):
        return False
    is_same = spec.get("name") == written.get("name")
    return is_same and any(isinstance(spec.get(key), Mapping) for key in _OF_VARIABLES)


def _lines(
    spec: Mapping[str, Any], written: Any, path: str, factors: Collection[str], indent: str
) -> Iterator[str]:
    """The spec says which keys are set. The config has them as they were written."""
    for key, value in spec.items():
        own = written.get(key, value) if isinstance(written, Mapping) else value
        if f"{path}.{key}" in factors:
            yield f"{indent}{key}: a factor"
        elif key == "name" and not indent:
            yield str(value)
        elif isinstance(value, Mapping) and isinstance(own, Mapping) and "name" not in value:
            yield f"{indent}{key}:"
            yield from _lines(value, own, f"{path}.{key}", factors, indent + "  ")
        else:
            shown = own if isinstance(own, str) and "${" not in own else call_form(value)
            yield f"{indent}{key}: {shown}"
