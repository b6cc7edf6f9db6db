"""Summarising a frame of results made by any tool."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from simexp.base.arrays import Array
from simexp.base.convert import convert
from simexp.base.datasets import find_name
from simexp.base.outputs import EVERY_TERM, NUMBERS, UNNAMED_TERM
from simexp.engine.evaluate.batch import Term
from simexp.errors import ConfigError, SimexpWarning, suggest
from simexp.summary.custom import check_measures
from simexp.summary.sample import Sample
from simexp.summary.table import CellSamples, SummarySettings, check_reference, summary_frame
from simexp.tables.cells import Cells
from simexp.tables.numbers import MISSING_NUMBER
from simexp.tables.sheet import Sheet

ROLES = ("replicate", "method", "term", *NUMBERS, "error")
"""The columns that a frame of results can have, by their names in simexp's own results."""
_NO_FAILURE = MISSING_NUMBER | {"false", "f", "no", "n", "ok", "success", "0"}
_NO_FAILURE |= {"no error", "no errors", "falsch", "faux", "falso", "onwaar"}
_RESULT_COLUMNS = (*ROLES, "truth", "warning")
_FEW_LEVELS = 20


def _columns_by_role(sheet: Sheet, named: Mapping[str, str]) -> dict[str, str]:
    """The sheet's column for each role: as `named`, or by our name or broom's (`std.error`)."""
    for role in named:
        if role not in ROLES:
            raise ConfigError(f"no such option; {suggest(role, ROLES)}", role)
    source = {}
    for role in ROLES:
        own = find_name(role, sheet.names) or find_name(role.replace("_", "."), sheet.names)
        if role in named or (own is None and find_name(role, sheet.repeated)):
            source[role] = sheet.find(named.get(role, role), role)
        elif own is not None:
            source[role] = own
    return source


def _failed_rows(sheet: Sheet, name: str, is_named: bool) -> Array:
    """Which rows the error column marks as failed, by a message or by TRUE.

    Numbers do so only if the user has named the column, since it may hold errors of estimation.
    """
    column = sheet.typed(name)
    values = column.values
    if values.dtype.kind == "f":
        present = values[~np.isnan(values)]
        if column.kind == "true or false" or (is_named and (present % 1 == 0).all()):
            return np.asarray(np.nan_to_num(values) != 0)
        if is_named:
            rule = "must hold messages, TRUE and FALSE, or whole codes with 0 for success"
            raise ConfigError.about("error", name, rule)
        if set(present.tolist()) == {0, 1}:
            hint = "if 1 is a failure, name it as `error`"
            warnings.warn(
                f"{name} holds 0 and 1, and is not used; {hint}", SimexpWarning, stacklevel=2
            )
        return np.zeros(len(values), dtype=bool)
    texts = sheet.cells(name).texts.to_pandas()
    is_failure = np.asarray(~texts.str.lower().isin(_NO_FAILURE) & ~column.gaps())
    if is_failure.all() and len(is_failure):
        commonest = texts.mode()[0]
        hint = f"if {commonest!r} in {name} is none, list it in `na`"
        warnings.warn(f"every row counts as a failure; {hint}", SimexpWarning, stacklevel=2)
    return is_failure


def _label_column(sheet: Sheet, name: str) -> pd.Series:
    """A column that names things: whole numbers, numbers or text, with text kept as written."""
    stored = sheet.stored(name)
    if not isinstance(stored, Cells) and not sheet.codes.get(name):
        return stored.reset_index(drop=True)
    column, texts = sheet.typed(name), sheet.cells(name).texts.to_pandas()
    values = column.values
    if column.kind == "true or false" and not np.isnan(values).any():
        return pd.Series(values.astype(bool))
    is_plain = values.dtype.kind == "f" and not column.labels
    has_words = is_plain and bool(column.notes) and np.isnan(values).any()  # such as "none"
    if is_plain and not has_words and texts.nunique() == pd.Series(values).nunique(dropna=False):
        is_whole = np.isfinite(values).all() and (values == np.round(values)).all()
        return pd.Series(values.astype(np.int64) if is_whole else values)
    _warn_of_similar_labels(f"{sheet.source}, column {name!r}", texts.unique())
    return texts.mask(texts.isin(["", *(sheet.options.missing_in(name) or ())]))


def _warn_of_similar_labels(where: str, texts: Iterable[str]) -> None:
    seen: dict[str, str] = {}
    for label in texts:
        key = re.sub(r"\s+", " ", unicodedata.normalize("NFKC", label).casefold()).rstrip(".")
        first = seen.setdefault(key, label)
        if first != label:
            message = f"{where}: {first!r} and {label!r} count as different labels"
            warnings.warn(message, SimexpWarning, stacklevel=2)


def summarize_sheet(
    sheet: Sheet,
    by: Sequence[str] | None,
    named: Mapping[str, str],
    truth: object,
    options: SummarySettings,
) -> pd.DataFrame:
    """The summary of a table of results. `named` maps a role to a column of another name."""
    check_measures(options.measures)
    source = _columns_by_role(sheet, named)
    if not sheet.size:
        raise ConfigError(f"{sheet.source} has no rows")
    if not source.keys() & {"estimate", "p_value", "conf_low", "conf_high"}:
        hint = f"name one of {', '.join(sheet.names)}"
        raise ConfigError(f"{sheet.source} has no such column; {hint}", "estimate")
    if by is None:  # in simexp's own results, the factors stand before `replicate`
        is_ours = tuple(sheet.names[-len(_RESULT_COLUMNS) :][:3]) == ROLES[:3]
        by = sheet.names[: -len(_RESULT_COLUMNS)] if is_ours else []
    factors = list(dict.fromkeys(sheet.find(name, "by") for name in by))

    size = sheet.size
    keys = pd.DataFrame(
        {k: _label_column(sheet, name) for k, name in enumerate(factors)}, index=range(size)
    )
    for role, default in (("method", "method"), ("term", UNNAMED_TERM)):
        keys[role] = (
            _label_column(sheet, source[role]).astype(object) if role in source else default
        )
        keys[role] = keys[role].map(str, na_action="ignore")
    columns = {role: sheet.numbers(source[role]) for role in NUMBERS if role in source}
    _check_ranges(columns, source)
    failed = np.zeros(size, bool)
    if "error" in source:
        failed = _failed_rows(sheet, source["error"], "error" in named)
    columns = {role: np.where(failed, np.nan, values) for role, values in columns.items()}
    blank = np.all([np.isnan(values) for values in columns.values()], axis=0)
    keys["term"] = keys["term"].mask(keys["term"].isna() & ~blank, UNNAMED_TERM)
    if keys["method"].isna().any():
        raise ConfigError(f"is missing in row {keys['method'].isna().argmax() + 1}", "method")
    if (truths := _truths(sheet, truth, keys["term"])) is not None:
        columns["truth"] = truths

    sheet.tell()
    taken = (*factors, *source.values(), *_RESULT_COLUMNS, *sheet.unnamed, truth)
    others = [name for name in sheet.names if name not in taken]
    if "replicate" in source:
        replicates = _label_column(sheet, source["replicate"])
        columns["replicate"] = pd.factorize(replicates, sort=True, use_na_sentinel=False)[0]
        _refuse_repeats(sheet, keys.assign(replicate=columns["replicate"]), others)
    else:
        _check_unpaired(sheet, keys, others, options)
    methods = list(keys["method"].unique())
    check_reference(options.reference, methods)

    cell = np.zeros(size, int)
    if factors:
        cell = keys.groupby(list(range(len(factors))), dropna=False, sort=False).ngroup().to_numpy()
    levels = keys.iloc[np.unique(cell, return_index=True)[1], : len(factors)]
    levels.columns = factors
    options = SummarySettings(options.reference or methods[0], options.level, options.measures)
    return summary_frame(levels, _cell_samples(cell, keys, columns, methods), options)


def _check_ranges(columns: Mapping[str, Array], source: Mapping[str, str]) -> None:
    rules = {
        "std_error": (0, np.inf, "must not be negative"),
        "p_value": (0, 1, "must be from 0 to 1"),
    }
    for role, (low, high, rule) in rules.items():
        if role not in columns:
            continue
        bad = (columns[role] < low) | (columns[role] > high)
        if bad.any():
            row = bad.argmax()
            raise ConfigError.about(source[role], columns[role][row], f"{rule} (row {row + 1})")
    if "conf_low" in columns and "conf_high" in columns:
        bad = columns["conf_low"] > columns["conf_high"]
        if bad.any():
            problem = f"is above {source['conf_high']} in row {bad.argmax() + 1}"
            raise ConfigError(problem, source["conf_low"])


def _truths(sheet: Sheet, truth: object, terms: pd.Series) -> Array | None:
    if isinstance(truth, Mapping):
        known = dict.fromkeys(terms.dropna().unique())
        for term in truth:
            if term not in known and term != EVERY_TERM:
                raise ConfigError(f"no such term; {suggest(term, known)}", f"truth.{term}")
        values = convert(dict[str, float], truth)
        return terms.map(values).fillna(values.get(EVERY_TERM, np.nan)).to_numpy(float)
    if truth is None:
        own = find_name("truth", sheet.names)
        return sheet.numbers(own) if own else None
    if isinstance(truth, str):
        return sheet.numbers(sheet.find(truth, "truth"))
    try:
        return np.full(len(terms), convert(float, truth))
    except ConfigError as error:
        raise error.under("truth") from None


def _count_levels(sheet: Sheet, name: str) -> int:
    stored = sheet.stored(name)
    return len((stored.astype(str) if isinstance(stored, pd.Series) else stored.texts).unique())


def _factor_like(sheet: Sheet, names: list[str]) -> list[str]:
    rows = sheet.size
    return [n for n in names if 1 < _count_levels(sheet, n) <= min(_FEW_LEVELS, rows // 2)]


def _refuse_repeats(sheet: Sheet, keys: pd.DataFrame, others: list[str]) -> None:
    """Refuse a replicate that comes twice, since different cells or methods would be pooled."""
    repeated = keys.duplicated()
    if repeated.any():
        likely = _factor_like(sheet, others)
        hint = f"; do {', '.join(likely)} belong in `by`, `method` or `term`?" if likely else ""
        raise ConfigError(
            f"row {repeated.argmax() + 1} repeats a replicate of the same cell, method and "
            f"term{hint}"
        )


def _check_unpaired(
    sheet: Sheet, keys: pd.DataFrame, others: list[str], options: SummarySettings
) -> None:
    if options.reference is not None:
        raise ConfigError("must name a column, to pair each method with the reference", "replicate")
    if keys["method"].nunique() > 1:
        message = "no relative_precision: that needs a `replicate` column to pair the methods"
        warnings.warn(message, SimexpWarning, stacklevel=4)
    if likely := _factor_like(sheet, others):
        message = f"rows are pooled over {', '.join(likely)}; name any factor among them in `by`"
        warnings.warn(message, SimexpWarning, stacklevel=4)


def _cell_samples(
    cell: Array, keys: pd.DataFrame, columns: dict[str, Array], methods: list[str]
) -> Iterator[CellSamples]:
    def sample(rows: Array, absent: int, count: int = 0) -> Sample:
        if "replicate" in columns:
            rows = rows[np.argsort(columns["replicate"][rows], kind="stable")]

        def read(name: str, part: slice) -> Array | None:
            return columns[name][rows[part]] if name in present else None

        present = {name for name, values in columns.items() if not np.isnan(values[rows]).all()}
        return Sample(rows.size, absent, read, count)

    labelled = keys[["method", "term"]].fillna("").assign(cell=cell)
    groups = labelled.groupby(["cell", "method", "term"]).indices
    by_cell: dict[int, dict[str, dict[Term, Array]]] = {}
    for (position, method, term), rows in sorted(groups.items(), key=lambda item: item[1][0]):
        by_cell.setdefault(position, {}).setdefault(method, {})[term or None] = rows
    for position in sorted(by_cell):
        samples = {}
        for method in methods:
            if method not in by_cell[position]:
                continue
            terms = by_cell[position][method]
            count = 0
            if "replicate" in columns:
                count = np.unique(columns["replicate"][np.concatenate([*terms.values()])]).size
            absent = terms.pop(None, np.empty(0, int))
            if terms:
                samples[method] = {t: sample(r, absent.size, count) for t, r in terms.items()}
            else:
                samples[method] = {None: sample(absent[:0], absent.size)}
        yield samples
