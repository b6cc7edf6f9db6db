"""Reading a column of text as numbers, in any common spelling, without guessing."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

MISSING = {"", "na", "n/a", "n.a.", "nan", "null", "#n/a", "#na", "<na>", "nat"}
MISSING_NUMBER = MISSING | {".", "..", "-", "--", "?", "none", "nil", "missing", "\u2013", "\u2014"}
_TRUTHS = {"true": 1.0, "false": 0.0}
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
    text = " ".join(text.lower().replace("\N{MINUS SIGN}", "-").split())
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


def plain_numbers(texts: pd.Series) -> np.ndarray | None:
    """The quick way, for a column that is written as Python would read it."""
    try:
        return np.asarray(
            texts.mask(texts.isin(["", "NA"]))
            .astype("float64[pyarrow]")
            .to_numpy(float, na_value=np.nan)
        )
    except (ValueError, TypeError):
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
