"""A summary's rows as tables of text. The terminal and the page share them."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from simexp.base.outputs import EVERY_TERM, P_MCSE, UNNAMED_TERM
from simexp.engine.plan.cells import DIAGNOSTICS
from simexp.report.text import printable, rounded, with_error
from simexp.summary.measures import MEASURES
from simexp.summary.table import COLUMNS

BRACKETS = "In brackets: the Monte Carlo standard error."
_NUMBER = re.compile(r"\d+(?:\.\d+)?")


class _Row(NamedTuple):
    measure: str
    value: float
    mcse: float
    note: object


class TableCell(NamedTuple):
    text: str = ""
    error: str = ""
    mark: str = ""


@dataclass
class TextTable:
    """A table of text. The first `labels` columns name a row; the others hold numbers."""

    header: list[str]
    rows: list[list[TableCell]]
    labels: int


@dataclass
class Footnotes:
    """The notes of some tables. `marks` gives each note's letter."""

    marks: dict[str, str] = field(default_factory=dict)
    _variants: dict[str, list[str]] = field(default_factory=dict)
    """The notes, grouped by their text without its numbers."""

    def mark(self, note: object) -> str:
        if not isinstance(note, str):
            return ""
        return ",".join(sorted({self._mark_one(text) for text in note.split("; ")}))

    def _mark_one(self, note: str) -> str:
        """Notes that differ only in their numbers share a mark. The summary has each in full."""
        variants = self._variants.setdefault(_NUMBER.sub("", note), [])
        variants.append(note)
        count = len(self.marks)
        return self.marks.setdefault(variants[0], chr(ord("a") + count % 26) * (count // 26 + 1))

    def lines(self) -> list[tuple[str, str]]:
        """Each mark and its note, with the range of any number that varies."""
        lines = []
        for (note, mark), variants in zip(self.marks.items(), self._variants.values(), strict=True):
            numbers = zip(*map(_NUMBER.findall, variants), strict=False)
            spans = [
                " to ".join(dict.fromkeys([min(f, key=float), max(f, key=float)])) for f in numbers
            ]
            pieces = itertools.zip_longest(_NUMBER.split(note), spans, fillvalue="")
            lines.append((mark, "".join(itertools.chain.from_iterable(pieces))))
        return lines

    def cell(self, row: _Row) -> TableCell:
        return TableCell(*rounded(row.value, row.mcse), self.mark(row.note))


def factors_of(frame: pd.DataFrame) -> list[str]:
    return list(frame.columns[: -len(COLUMNS)])


def short_names(factors: Sequence[str]) -> list[str]:
    """Each factor by the last part of its path, where that tells them apart."""
    ends = [str(name).rsplit(".", 1)[-1] for name in factors]
    return [
        end if ends.count(end) == 1 else str(name) for end, name in zip(ends, factors, strict=True)
    ]


def headline_measures(summary: pd.DataFrame) -> list[str]:
    """Columns for a table of all terms at once: the user's own, and then the usual ones."""
    present = list(dict.fromkeys(summary["measure"]))
    failures = summary.loc[summary["measure"] == "failure_rate", "value"]
    wanted = ["bias" if "bias" in present else "mean", "variance_ratio", "empirical_se", "coverage"]
    if "variance_ratio" in present:
        wanted[2:4] = ["coverage", "empirical_se"]
    if "coverage" not in present:
        wanted.insert(0 if "model_se" not in present else 1, "rejection_rate")
    if (failures > 0).any():
        wanted.append("failure_rate")
    wanted += ["rejection_rate", "rmse", "relative_precision", "relative_se_error", "median"]
    own = [name for name in present if name not in MEASURES]
    return [name for name in dict.fromkeys([*own, *wanted]) if name in present]


def groups_of(summary: pd.DataFrame) -> dict[tuple[str, ...], dict[str, _Row]]:
    """(factors..., method, term) as text -> measure -> row."""
    keys = summary[[*factors_of(summary), "method", "term"]].astype(object)
    values = summary[list(_Row._fields)].itertuples(index=False)
    groups: dict[tuple[str, ...], dict[str, _Row]] = {}
    for key, row in zip(keys.itertuples(index=False, name=None), values, strict=True):
        groups.setdefault(tuple(map(printable, key)), {})[str(row.measure)] = row
    return groups


def is_small(summary: pd.DataFrame, columns: int) -> bool:
    """Whether it is one cell with so few methods and terms that each can have a column."""
    groups = groups_of(summary)
    return len(groups) <= columns and len({key[:-2] for key in groups}) == 1


def method_labels(summary: pd.DataFrame) -> dict[tuple[str, str], str]:
    """A label for each method and term, without the term where it goes without saying."""
    distinct = summary[["method", "term"]].drop_duplicates()
    pairs = distinct.astype(object).map(printable).to_numpy().tolist()
    terms = Counter(method for method, term in pairs if term)
    if len({method for method, _ in pairs}) == 1 and len(pairs) > 1:
        return {(m, t): "all terms" if t == EVERY_TERM else t or m for m, t in pairs}
    plain = ("", "integral", UNNAMED_TERM, EVERY_TERM)
    return {
        (m, t): f"{m}: {t}" if t not in plain and (terms[m] > 1 or m == DIAGNOSTICS) else m
        for m, t in pairs
    }


def _cells(group: dict[str, _Row], names: Iterable[str], notes: Footnotes) -> list[TableCell]:
    return [notes.cell(group[name]) if name in group else TableCell() for name in names]


def by_measure(
    summary: pd.DataFrame,
    titles: Mapping[str, str],
    labels: dict[tuple[str, str], str],
    notes: Footnotes,
) -> TextTable:
    """A table with a row for each measure in `titles`, and a column for each method and term."""
    groups = groups_of(summary)
    columns = [_cells(group, titles, notes) for group in groups.values()]
    rows = [
        [TableCell(printable(title)), *cells]
        for title, *cells in zip(titles.values(), *columns, strict=True)
    ]
    return TextTable(["measure", *(labels[key[-2], key[-1]] for key in groups)], rows, 1)


def by_group(
    summary: pd.DataFrame,
    titles: Mapping[str, str],
    labels: dict[tuple[str, str], str],
    notes: Footnotes,
    full_names: bool = False,
) -> TextTable:
    """A row for each cell, method and term, and a column for each measure that has a title."""
    factors = factors_of(summary) if full_names else short_names(factors_of(summary))
    rows = [
        [*map(TableCell, (*key[:-2], labels[key[-2], key[-1]])), *_cells(group, titles, notes)]
        for key, group in groups_of(summary).items()
    ]
    label = "method" if any(v.startswith(m) for (m, _), v in labels.items()) else "term"
    header = [*map(printable, factors), label, *map(printable, titles.values())]
    return TextTable(header, rows, len(factors) + 1)


def first_groups(summary: pd.DataFrame, count: int) -> tuple[pd.DataFrame, int]:
    """The rows of the first `count` groups, and how many groups that leaves out."""
    keys = [*factors_of(summary), "method", "term"]
    number = summary.groupby(keys, dropna=False, sort=False).ngroup()
    return summary[number < count], max(int(number.max()) + 1 - count, 0)


def coefficients(results: pd.DataFrame, notes: Footnotes) -> TextTable:
    """The rows of a run with one replicate, as a table of estimates."""
    factors = list(results.columns[: results.columns.get_loc("replicate")])
    columns: dict[str, list[TableCell]] = {}
    records, p_errors = [], {}
    for record in results.to_dict("records"):
        if str(record["term"]).endswith(P_MCSE):
            term = record["term"].removesuffix(P_MCSE)
            p_errors[(*(record[f] for f in factors), record["method"], term)] = record["estimate"]
        else:
            records.append(record)
    for record in records:
        se = record["std_error"]
        scale = se if se > 0 else (record["conf_high"] - record["conf_low"]) / 4
        low, high = (rounded(record[side], scale)[0] for side in ("conf_low", "conf_high"))
        texts = [text for text in (record["error"], record["warning"]) if isinstance(text, str)]
        mark = notes.mark("; ".join(texts) or None)
        failed = isinstance(record["error"], str)
        cells = {
            **{s: printable(record[f]) for s, f in zip(short_names(factors), factors, strict=True)},
            "method": printable(record["method"]),
            "term": printable(record["term"]),
            "estimate": "failed" if failed else rounded(record["estimate"], scale)[0],
            "std_error": rounded(se, se)[0],
            "interval": f"[{low}, {high}]" if low or high else "",
            "p_value": _p_value(record["p_value"]),
            "truth": "" if pd.isna(record["truth"]) else f"{record['truth']:.6g}",
        }
        p_error = p_errors.get((*(record[f] for f in factors), record["method"], record["term"]))
        if p_error is not None:
            cells["p_value"] = with_error(record["p_value"], p_error)
        for name, cell in cells.items():
            entry = TableCell(cell, mark=mark if name == "estimate" else "")
            columns.setdefault(name, []).append(entry)
    labels = len(factors) + 2
    kept = {}
    for position, (name, column) in enumerate(columns.items()):
        if position < labels or any(entry != TableCell() for entry in column):
            kept[name] = column
    return TextTable(list(kept), [list(row) for row in zip(*kept.values(), strict=True)], labels)


def _p_value(p: float) -> str:
    if pd.isna(p):
        return ""
    return f"{p:.2g}" if p else "< 1e-300"
