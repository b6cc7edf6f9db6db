"""Reading what a method returned, in any of its forms, as terms."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any, TypeAlias

import numpy as np
import scipy

from simexp.base.arrays import Array, Columns, unmasked
from simexp.base.charts import Chart
from simexp.base.copies import is_na
from simexp.base.levels import level_of
from simexp.base.outputs import NUMBERS, TEXTS, UNNAMED_TERM, Estimate, Null, flag
from simexp.errors import ShapeError, show, storable, suggest

_SPELLINGS = {
    "estimate": "estimate est coef coefficient params dydx dyex eydx eyex",
    "std_error": "stderror stderr standarderror se bse secoef",
    "conf_low": "conflow confintlow cilow cilower lowerci lowercl lcl lwr lower low",
    "conf_high": "confhigh confintupp contintupp cihigh ciupper upperci uppercl ucl upr upper high",
    "p_value": "pvalue pvalues pval p pt pz pf pchi2 prt prz prf prchi prchisq lbpvalue",
    "df": "df dof",
    "error": "error",
    "warning": "warning",
}
_FIELDS = {word: field for field, words in _SPELLINGS.items() for word in words.split()}
_SIDE = re.compile(r"(?:coef )?(lower|upper)[ _](\d+(?:\.\d+)?) ?%?")
_TAIL = re.compile(r"\[(0\.\d+)|(0\.\d+)\]|(\d+(?:\.\d+)?) ?%")

_null_of: ContextVar[Callable[[str], Null]] = ContextVar("null_of", default=lambda term: Null())

Fields: TypeAlias = dict[str, Any]
"""One term of one replicate: a float for each of `NUMBERS` and a message for each of `TEXTS`."""
ReplicateTerms: TypeAlias = dict[str, Fields | Chart]
BlockTerms: TypeAlias = dict[str, Columns | Chart]
"""The same for a block, with an array for each field."""
FIELDS = (*NUMBERS, *TEXTS)
_FIELD_SET = frozenset(FIELDS)


def field_named(name: object) -> str | None:
    """The field of an `Estimate` that a column's name stands for, as `std.error` or `P>|t|` do."""
    if (share := _share_below(name)) is not None:
        return "conf_low" if share < 0.5 else "conf_high"
    return _FIELDS.get(re.sub(r"[\W_]", "", str(name).lower()))


def level_named(name: object) -> float | None:
    """The level that the name of an interval's end states, as `[0.025` or `lower 95%` do."""
    share = _share_below(name)
    return None if share is None else abs(1 - 2 * share)


def _share_below(name: object) -> float | None:
    """The probability below an interval's end, by its name: 0.025 for `lower 95%`."""
    text = str(name).lower()
    if side := _SIDE.fullmatch(text):
        half = float(side[2]) / 200
        return 0.5 - half if side[1] == "lower" else 0.5 + half
    if tail := _TAIL.fullmatch(text):
        share = float(tail[3]) / 100 if tail[3] else float(tail[1] or tail[2])
        return None if share == 0.5 else share
    return None


def _split_terms(output: object) -> dict[str, Any]:
    """A result as term -> dict of fields, or term -> chart. The values are not yet checked.

    Keys that are fields, as in {"estimate": 1, "std_error": 2}, make up the one unnamed term.
    """
    if not hasattr(output, "items"):
        return {UNNAMED_TERM: _fields(UNNAMED_TERM, output)}
    labels = getattr(output, "index", None)
    if labels is not None and getattr(labels, "has_duplicates", False):
        raise ShapeError(f"returned the term {labels[labels.duplicated()][0]!r} twice")
    terms: dict[str, Any] = {}
    for key, value in output.items():
        if key in _FIELD_SET and _is_field(key, value):
            terms.setdefault(UNNAMED_TERM, {})[key] = value
        else:
            terms[str(key)] = _fields(key, value)
    if not terms:
        raise ShapeError("returned no terms")
    return terms


def _is_field(key: str, value: object) -> bool:
    if key in TEXTS:  # a number called "error", such as a test error, is a term
        return np.asarray(value).dtype.kind in "OU" and not isinstance(value, Estimate | Mapping)
    return isinstance(value, float) or not isinstance(value, Estimate | Mapping)


def _fields(term: str, value: object) -> object:
    if isinstance(value, Estimate):
        fields = dict(vars(value))
        df = fields.pop("df", None)
        return fields if df is None else _with_t(term, fields, df)
    if isinstance(value, Chart):
        return value
    if not hasattr(value, "keys"):
        return {"estimate": value}
    for key in value.keys():  # noqa: SIM118 (a Series iterates over its values)
        if key not in _FIELD_SET:
            raise ShapeError(f"returned the field {key!r} for {term!r}; {_field_hint(key)}")
    return value


def _field_hint(key: object) -> str:
    meant = field_named(key)
    if meant == "df":
        return "for a t interval, return simexp.Estimate(estimate, std_error, df=...)"
    return f"did you mean {meant!r}?" if meant else suggest(key, FIELDS)


@contextlib.contextmanager
def against(null_of: Callable[[str], Null]) -> Iterator[None]:
    """Within this, a term that has a `df` and no p-value is tested against its null hypothesis."""
    token = _null_of.set(null_of)
    try:
        yield
    finally:
        _null_of.reset(token)


def _with_t(term: str, fields: Fields, df: object) -> Fields:
    """The fields, with the t interval and the t test where they have none.

    The interval is estimate +- t(df, (1 + level) / 2) std_error, and the test's statistic is
    (estimate - null value) / std_error.
    """
    if fields["estimate"] is None or fields["std_error"] is None:
        raise ShapeError(f"returned a df for {term!r}, which needs an estimate and a std_error")
    x, s = (_numeric(term, name, fields[name]) for name in ("estimate", "std_error"))
    df = _numeric(term, "df", df)
    with np.errstate(all="ignore"):
        if fields["conf_low"] is None and fields["conf_high"] is None:
            half = scipy.special.stdtrit(df, 0.5 + level_of() / 2) * s
            fields["conf_low"], fields["conf_high"] = x - half, x + half
        if fields["p_value"] is None:
            null = _null_of.get()(term)
            t = (x - null.value) / s
            tail, sides = {"greater": (-t, 1), "less": (t, 1)}.get(null.alternative, (-abs(t), 2))
            fields["p_value"] = sides * scipy.special.stdtr(df, tail)
    # Such a row would otherwise be summarised with the normal interval.
    errors = flag(~(df > 0) & np.isfinite(s), "df must be above 0")
    if errors is not None:
        fields["error"] = np.where(_is_text(fields["error"]), fields["error"], errors)[()]
    return fields


def _is_text(messages: object) -> Array:
    return np.asarray(messages, object).astype(bool)


def replicate_terms(output: object) -> ReplicateTerms:
    """A result for one replicate, checked."""
    if isinstance(output, float):
        return {UNNAMED_TERM: {"estimate": output}}
    if output is None:
        raise ShapeError("returned None; a method must return a number or a dict")
    terms = _split_terms(output)
    for term, given in terms.items():
        if isinstance(given, Chart):
            continue
        fields: Fields = {}
        for field, value in given.items():
            if isinstance(value, float) and field not in TEXTS:
                fields[field] = value
            elif value is not None and not (field in TEXTS and is_na(value)):
                fields[field] = _one(term, field, value)
        terms[term] = fields or {"estimate": math.nan}
    return terms


def _one(term: str, field: str, value: object) -> float | str:
    if field in TEXTS:
        return storable(str(value))
    array = _numeric(term, field, value)
    if array.size != 1:
        raise ShapeError(
            f"returned shape {array.shape} as the {field} of {term!r}, where one number is "
            "needed; for several terms return a dict"
        )
    return array.item()


def _numeric(term: str, field: str, value: object) -> Array:
    try:
        array = np.asarray(math.nan if is_na(value) else unmasked(value))
        if array.dtype.hasobject and any(map(is_na, array.flat)):
            present = [math.nan if is_na(item) else item for item in array.flat]
            array = np.reshape(present, array.shape)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind == "U" and not array.ndim:
        raise ShapeError(
            f"returned {show(value)} as the {field} of {term!r}; it must be a number. To count "
            f"how often it comes, return a term that is 1 for {show(value)} and otherwise 0"
        )
    if array.dtype.kind not in "fiub":
        raise ShapeError(f"returned {show(value)} as the {field} of {term!r}; it must be a number")
    return array.astype(float, copy=False)


def block_terms(output: object, size: int) -> BlockTerms:
    """A result for a block of `size` replicates, checked."""
    terms = _split_terms(output)
    for term, given in terms.items():
        if isinstance(given, Chart):
            continue
        terms[term] = columns = {}
        for field, value in given.items():
            if value is None:
                continue
            array = np.asarray(value, object) if field in TEXTS else _numeric(term, field, value)
            if array.ndim == 0 and (field != "estimate" or size == 1):
                array = np.full(size, array, array.dtype)
            if array.shape != (size,):
                raise ShapeError(
                    f"returned shape {array.shape} as the {field} of {term!r}; for a block of "
                    f"{size} replicates it must be ({size},)"
                )
            columns[field] = array
        if not columns:
            raise ShapeError(f"returned nothing for {term!r}")
    return terms


def blank(field: str, size: int) -> Array:
    """A column of missing values."""
    return np.full(size, None, object) if field in TEXTS else np.full(size, np.nan)


def scatter(
    pieces: Iterable[tuple[Array | int | None, Mapping[str, Fields | Chart]]], size: int
) -> dict[str, Columns]:
    """Join the terms of parts of a block, each given with its rows in the whole."""
    joined: dict[str, Columns] = {}
    for rows, terms in pieces:
        for term, given in terms.items():
            if not isinstance(given, Chart):
                columns = joined.setdefault(term, {})
                for field, values in given.items():
                    if field not in columns:
                        columns[field] = blank(field, size)
                    columns[field][rows] = values
    return joined
