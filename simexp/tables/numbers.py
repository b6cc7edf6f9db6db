"""Reading a column of text as numbers, in any common spelling, without guessing."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simexp.base.arrays import Array

MISSING = {"", "na", "n/a", "n.a.", "nan", "null", "#n/a", "#na", "<na>", "nat"}
MISSING_NUMBER = MISSING | {".", "..", "-", "--", "?", "none", "nil", "missing", "\u2013", "\u2014"}
_TRUTHS = {"true": 1.0, "false": 0.0}
_FULL_WIDTH = {0xFEE0 + code: code for code in b"%+,-.0123456789"}
_PLAIN = {**_FULL_WIDTH, ord("\N{MINUS SIGN}"): ord("-")}
_DRESSING = re.compile("[$€£¥]")
_SPACED = re.compile(r"[-+]?\d{1,3}([ '\u2019]\d{3})+([.,]\d*)?")
_SPELLING = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}})(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:e[-+]?\d+)?"
    )
    for mark, group in ((".", ","), (",", "."))
}


def read_number(text: str, mark: str) -> float | None:
    """The number with this decimal mark, NaN for a missing value, or None if it is neither."""
    text = " ".join(text.translate(_PLAIN).lower().split())
    if text in MISSING_NUMBER:
        return np.nan
    if text in _TRUTHS:
        return _TRUTHS[text]
    if text.lstrip("+-") in ("inf", "infinity"):
        return float(text)
    text = _DRESSING.sub("", text).removeprefix("'").strip()
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus
        text = "-" + text[1:-1].strip()
    per = 100 if text.endswith("%") else 1
    text = text.removesuffix("%").strip()
    if _SPACED.fullmatch(text):
        text = re.sub("[ '\u2019]", "", text)
    if not _SPELLING[mark].fullmatch(text):
        return None
    return float(text.replace("," if mark == "." else ".", "").replace(",", ".")) / per


@functools.lru_cache(maxsize=4096)
def is_number(text: str) -> bool:
    """Whether a text is a number, with either decimal mark. A missing value is not."""
    return text.lower() not in MISSING_NUMBER and any(
        read_number(text, mark) is not None for mark in ".,"
    )


def is_word(text: str) -> bool:
    """Whether a text is neither a number nor a missing value."""
    return text.lower() not in MISSING_NUMBER and not is_number(text)


def plain_numbers(texts: pa.StringArray, mark: str) -> Array | None:
    """The texts as floats, quickly, if all are plain numbers or NA; otherwise None."""
    if mark == ",":
        if pc.any(pc.match_substring(texts, ".")).as_py():
            return None
        texts = pc.replace_substring(texts, ",", ".")
    is_missing = pc.or_(pc.equal(texts, ""), pc.equal(texts, "NA"))
    if pc.any(is_missing).as_py():
        texts = pc.if_else(is_missing, "nan", texts)
    try:
        pc.cast(texts.slice(0, 20), pa.float64())  # a column of words fails here, and at once
        return np.array(pc.cast(texts, pa.float64()))
    except pa.ArrowInvalid:
        return None


def evidence(texts: Iterable[str]) -> tuple[set[str], str | None]:
    """The decimal marks that some value demands, and a value that reads differently by each."""
    demanded, doubtful = set(), None
    for text in texts:
        if "." in text or "," in text:
            point, comma = read_number(text, "."), read_number(text, ",")
            if (point is None) != (comma is None):
                demanded.add("," if point is None else ".")
            elif point is not None and point != comma and not np.isnan(point):
                doubtful = doubtful or text
    return demanded, doubtful
