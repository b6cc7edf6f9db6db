"""Telling a table's decimal mark from its thousands separator."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Sequence

import pandas as pd
import pyarrow.compute as pc

from simexp.errors import ConfigError
from simexp.tables.cells import Cells
from simexp.tables.numbers import evidence
from simexp.tables.series import cells_of

_EVIDENCE_ROWS = 5000


class DecimalMarks:
    """Finds each column's decimal mark from its own values, or else the others' first rows."""

    def __init__(
        self, columns: Sequence[Cells | pd.Series], separator: str | None, given: str | None
    ) -> None:
        self._columns, self._separator, self._given = columns, separator, given

    @functools.cached_property
    def _heads(self) -> list[Cells]:
        return [
            own.first(_EVIDENCE_ROWS)
            if isinstance(own, Cells)
            else cells_of(own.head(_EVIDENCE_ROWS), {})
            for own in self._columns
            if isinstance(own, Cells) or own.dtype.kind == "O"
        ]

    @functools.cached_property
    def _demanded(self) -> set[str]:
        marked = [_with_marks(head) for head in self._heads]
        if self._separator != ";":
            marked = [texts for texts in marked if not all(map(_may_list_choices, texts))]
        return evidence(set().union(*marked))[0]

    @functools.cached_property
    def _demands_comma(self) -> bool:
        return any(map(_has_comma, self._heads)) and "," in self._demanded

    def of(self, cells: Cells, where: Callable[[int], str]) -> str:
        if self._given:
            return self._given
        if self._separator != ";" and not _has_comma(cells) and not self._demands_comma:
            return "."
        demanded, doubtful = evidence(sorted(_with_marks(cells.first(_EVIDENCE_ROWS))))
        if len(demanded) != 1 and len(cells.texts) > _EVIDENCE_ROWS:
            demanded, doubtful = evidence(sorted(_with_marks(cells)))
        if not demanded and doubtful is None and not _has_comma(cells):
            return "."
        demanded = demanded or self._demanded
        if len(demanded) == 1:
            return next(iter(demanded))
        if doubtful is None:
            return "."
        raise ConfigError(
            f"{where(pc.index(cells.texts, doubtful).as_py())}: in {doubtful!r} the mark may be a "
            "decimal or a thousands separator; set decimal to '.' or ','"
        )


def _may_list_choices(text: str) -> bool:
    """Whether a text may be a survey's list of ticked boxes, which shows no decimal mark."""
    both = re.fullmatch(r"([1-9]\d?),([1-9]\d?)", text)
    return both is not None and int(both[1]) < int(both[2])


def _has_comma(cells: Cells) -> bool:
    """Whether any cell has a comma, by one search of Arrow's buffer of all the texts."""
    characters = cells.texts.buffers()[2]
    if characters is None or b"," not in characters.to_pybytes():
        return False
    return bool(pc.any(pc.match_substring(cells.texts, ",")).as_py())


def _with_marks(cells: Cells) -> set[str]:
    texts = cells.texts if cells.typed is None else cells.texts.filter(~cells.typed)
    marked = texts.filter(pc.match_substring_regex(texts, r"^[^a-zA-Z]*\d[^a-df-zA-DF-Z]*$"))
    marked = marked.filter(pc.match_substring_regex(marked, "[.,]"))
    return set(pc.unique(marked).to_pylist())
