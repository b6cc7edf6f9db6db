"""Giving a column of texts its type, without losing what tells its values apart."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simexp.base.arrays import Array
from simexp.base.column_texts import Spelled
from simexp.tables.cells import Cells, mask
from simexp.tables.column import Column
from simexp.tables.numbers import MISSING, plain_numbers, read_number

_FEW_LEVELS = 12
_MOST_LABELS = 200
_USUAL_MISSING = ("", "NA", "NaN", "nan")
_IDENTIFIER = re.compile(
    r"(?i)(^|[^a-z])(id|key|code|item|no|nr|version|section)s?($|[^a-z])|[a-z](?-i:I[Dd])$"
)
_MEASURED = re.compile(r"^[-+.]|^0?[.,]|[.,]0|[eE]")


class Levels(NamedTuple):
    """A column's distinct texts, and which of them each row has."""

    texts: list[str]
    codes: Array

    @classmethod
    def of(cls, texts: pa.StringArray) -> Levels:
        encoded = pc.dictionary_encode(texts)
        return cls(encoded.dictionary.to_pylist(), encoded.indices.to_numpy())

    def spread(self, by_level: Sequence[object], dtype: type = object) -> Array:
        """A value for each level, as a value for each row."""
        return np.asarray(np.array(by_level, dtype=dtype)[self.codes])


def as_text(cells: Cells, na: Sequence[str] | None, levels: Levels | None = None) -> Column:
    levels = levels or Levels.of(cells.texts)
    absent = [not t or (t.lower() in MISSING if na is None else t in na) for t in levels.texts]
    values = levels.spread(
        [None if gone else t for t, gone in zip(levels.texts, absent, strict=True)]
    )
    is_missing = levels.spread(absent, bool)
    notes = (
        []
        if na is not None
        else _missing_notes([t for t, gone in zip(levels.texts, absent, strict=True) if gone])
    )
    if cells.literal is not None and na is None:
        values[cells.literal], is_missing[cells.literal] = "NA", False
        notes += ["kept NA as a text in {} (see `na`)"] * bool(cells.literal.any())
    return Column(values, "text", {}, notes, is_missing)


def typed(cells: Cells, name: str, mark: str, na: Sequence[str] | None, forced: bool) -> Column:
    """A column as numbers if all cells are, else as text; if most are, only the rest stay text.

    `mark` is the decimal mark. If numbers are `forced`, spellings do not keep two of them apart.
    """
    if na:
        cells = cells._replace(
            texts=pc.if_else(pc.is_in(cells.texts, pa.array(na, pa.string())), "", cells.texts)
        )
    plain = plain_numbers(cells.texts, mark) if cells.typed is None or mark == "." else None
    if plain is not None and not _may_be_labels(cells.texts, plain, name):
        notes = ["read decimal commas in {}"] if mark == "," and (plain % 1 > 0).any() else []
        return Column(_without(plain, na), "number", {}, notes)
    levels = Levels.of(cells.texts)
    if plain is None and cells.typed is None and _is_plainly_text(levels):
        return as_text(cells, na, levels)
    numbers: Sequence[float | None]
    if plain is None:
        numbers = [read_number(text, mark) for text in levels.texts]
    else:
        by_level = np.empty(len(levels.texts))
        by_level[levels.codes] = plain
        numbers = by_level.tolist()
    is_word = levels.spread([number is None for number in numbers], bool)
    values = levels.spread([math.nan if number is None else number for number in numbers], float)
    if cells.typed is not None:
        values[cells.typed] = np.array(pc.cast(cells.texts.filter(cells.typed), "float64"))
        is_word &= ~cells.typed
    values = _without(values, na)
    if is_word.any():
        if (~np.isnan(values)).sum() <= is_word.sum():
            return as_text(cells, na, levels)
        mixed = values.astype(object)
        mixed[is_word] = levels.spread(levels.texts)[is_word]
        return Column(mixed, "numbers and text", is_missing=np.isnan(values) & ~is_word)
    present = [text for text in levels.texts if text.lower() not in MISSING]
    if cells.literal is not None and na is None and not present:
        return as_text(cells, na, levels)
    is_long = bool(present) and all(re.fullmatch(r"\d{16,}", text) for text in present)
    if not forced and (is_long or _loses_digits(present)):  # floats would merge them
        return as_text(cells._replace(literal=None), None)._replace(kind="identifier")
    return _with_labels(levels, values, name, mark, forced, na is None)


def _is_plainly_text(levels: Levels) -> bool:
    """Whether most rows are a letter, a code such as A17, a date or a time."""
    words = pc.match_substring_regex(
        pa.array(levels.texts, pa.string()), r"^[a-zA-Z]$|^[a-zA-Z].*\d|\d[-/:]\d"
    )
    return bool(2 * mask(words)[levels.codes].sum() > len(levels.codes))


def _loses_digits(texts: Sequence[str]) -> bool:
    """Whether they are whole numbers, of which two would become one float."""
    if not all(re.fullmatch("[-+]?[0-9]+", text) for text in texts):
        return False
    return len({int(text) for text in texts}) > len({float(text) for text in texts})


def _without(values: Array, na: Sequence[str] | None) -> Array:
    """The values with NaN for each number in `na`. There -999 also stands for -999.0."""
    codes = [number for text in na or () if (number := read_number(text, ".")) is not None]
    return np.where(np.isin(values, codes), np.nan, values) if codes else values


def _may_be_labels(texts: pa.StringArray, numbers: Array, name: str) -> bool:
    """Whether plain numbers may be labels, as some are very long or padded with zeros."""
    if (np.abs(numbers) > 2**53).any():
        return True
    if (numbers < 0).any() and not _IDENTIFIER.search(name):
        return False
    if (numbers[mask(pc.starts_with(texts, "0"))] >= 1).any():
        return True
    if not (numbers % 1 > 0).any() or ((numbers < 1).any() and not _IDENTIFIER.search(name)):
        return False
    padded = texts.filter(pc.ends_with(texts, "0"))
    if (
        not _IDENTIFIER.search(name)
        and pc.any(pc.match_substring(texts.slice(0, 5000), ".0")).as_py()
    ):
        return False
    return bool(pc.any(pc.is_in(texts, pc.unique(pc.utf8_rtrim(padded, "0")))).as_py())


def _with_labels(
    levels: Levels, values: Array, name: str, mark: str, forced: bool, guesses_missing: bool
) -> Column:
    """The column for texts that are all numbers or missing, keeping spellings that matter."""
    by_level = np.empty(len(levels.texts))
    by_level[levels.codes] = values
    pairs = list(zip(levels.texts, by_level.tolist(), strict=True))
    spellings: dict[float, list[str]] = {}
    for text, number in pairs:
        if not math.isnan(number):
            spellings.setdefault(number, []).append(text)
    absent = [text for text, number in pairs if math.isnan(number)]
    twins = _twins(spellings, name, mark)
    has_level = guesses_missing and _none_is_a_level(levels, spellings, values)
    if (twins or has_level) and not forced:
        kept = [
            Spelled(n, t) if not math.isnan(n) or (has_level and t.lower() == "none") else None
            for t, n in pairs
        ]
        said = (
            f"{twins[0]!r} and {twins[1]!r} as different labels" if twins else "'none' as a level"
        )
        note = f"kept {said} in {{}} (see `types`)"
        return Column(
            levels.spread(kept),
            "labels",
            {},
            [note],
            levels.spread([k is None for k in kept], bool),
        )
    odd = {n: texts[0] for n, texts in spellings.items() if _is_dressed(texts[0], mark)}
    notes = _missing_notes(absent)
    if all(text.lower() in ("true", "false") for texts in spellings.values() for text in texts):
        return Column(values, "true or false" if odd else "number", odd, notes)
    if dressed := next((n for n, text in odd.items() if not text.isdigit()), None):
        notes.append(f"read {odd[dressed]!r} as {dressed:.15g} in {{}}")
    elif mark == "," and any("," in text for text in levels.texts):
        notes.append("read decimal commas in {}")
    is_padded = all(text.isdigit() for text in odd.values())
    return Column(values, "number", odd if is_padded or len(odd) <= _MOST_LABELS else {}, notes)


def _is_dressed(text: str, mark: str) -> bool:
    """Whether a number is written other than plainly, as 007 or 1,000 is."""
    return not re.fullmatch(
        rf"[-+]?((0|[1-9]\d*)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?|[-+]?(?i:inf|infinity)",
        text,
    )


def _twins(spellings: Mapping[float, list[str]], name: str, mark: str) -> list[str]:
    """Two spellings of one number, if they are identifiers. 1.5 and 1.50 are, unless the column has
    other signs of measurement: a value under 1, or with a 0 after the point.
    """
    digits = re.compile(rf"\d+([{mark}]\d+)?")
    is_measured = not _IDENTIFIER.search(name) and any(
        _MEASURED.search(text) for texts in spellings.values() for text in texts
    )
    for texts in spellings.values():
        plain = [text for text in texts if digits.fullmatch(text)]
        wholes = [text for text in plain if text.isdigit()]
        parts = [text for text in plain if not text.isdigit()]
        if len(wholes) > 1 or (len(parts) > 1 and not is_measured):
            return wholes[:2] if len(wholes) > 1 else parts[:2]
    return []


def _none_is_a_level(levels: Levels, spellings: Mapping[float, list[str]], values: Array) -> bool:
    """Whether "none" is a level, as in a dose of none, 10 or 20, and not a missing value."""
    if "none" not in levels.texts or not 0 < len(spellings) <= _FEW_LEVELS:
        return False
    is_repeated = (~np.isnan(values)).sum() >= 2 * len(spellings)
    is_common = (levels.codes == levels.texts.index("none")).sum() > 1
    return bool(is_repeated or (is_common and all(number.is_integer() for number in spellings)))


def _missing_notes(texts: Sequence[str]) -> list[str]:
    odd = [repr(text) for text in texts if text not in _USUAL_MISSING]
    return [f"took {' and '.join(odd[:3])} as missing in {{}}"] if odd else []
